# The root cannot be opened when watch starts, for lack of permission, which is then granted.
# The mountpath becomes available again, at the latest after a healthy check.
chown 65534 state "$m"; "${user[@]}" "${xh[@]}" attach "$m" || exit 9
chown 0 "$m"; chmod 700 "$m"
"${user[@]}" "${xh[@]}" watch --probe-interval 1s & watcher=$!
sleep 0.5; chown 65534 "$m"; sleep 5; kill $watcher; wait $watcher
