# A disk is remounted read-only while watch runs with the unit's hourly probes.
# The change of the mount starts a check, which disables it within seconds.
"${xh[@]}" attach "$m" || exit 9
"${xh[@]}" watch --probe-interval 1h & watcher=$!
sleep 1; mount -o remount,ro "$m"; sleep 4; kill $watcher; wait $watcher; [[ $? == 1 ]]
