# A check finds the disk DEGRADED while the state file's own disk is full.
# The command prints that verdict and exits 1, besides saying that it could not save.
mount -t tmpfs -o size=64k none state; "${xh[@]}" attach "$m" || exit 9
cat /dev/zero >state/fill 2>/dev/null; mount -o remount,ro "$m"
"${xh[@]}" fshc "$m" >out 2>&1; status=$?; cat out
[[ $status == 1 ]] && grep -q DEGRADED out
