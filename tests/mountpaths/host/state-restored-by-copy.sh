# A backup in which the disk is disabled is copied over the state file while watch runs.
# watch takes it in, and says disabled.
"${xh[@]}" attach "$m" || exit 9
"${xh[@]}" disable "$m"; cp state/s.json backup; "${xh[@]}" enable "$m"
"${xh[@]}" watch >log & watcher=$!
sleep 1; cp backup state/s.json; sleep 3; kill $watcher; wait $watcher
grep -q disabled log
