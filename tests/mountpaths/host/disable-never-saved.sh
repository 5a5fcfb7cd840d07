# watch disables a disk while the state file's disk is full; space is freed, and later watch is stopped.
# The disable has reached the state file.
mount -t tmpfs -o size=64k none state; "${xh[@]}" attach "$m" || exit 9
cat /dev/zero >state/fill 2>/dev/null; mount -o remount,ro "$m"
"${xh[@]}" watch --probe-interval 500ms & watcher=$!
sleep 2; rm state/fill; sleep 3; kill $watcher; wait $watcher
"${xh[@]}" show | grep -q disabled
