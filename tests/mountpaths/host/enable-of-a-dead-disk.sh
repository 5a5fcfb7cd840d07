# A disk that takes no writes is enabled, and later enabled again once it does.
# The first is refused and leaves it disabled; the second works.
"${xh[@]}" attach "$m" || exit 9
mount -o remount,ro "$m"; "${xh[@]}" fshc "$m"; "${xh[@]}" rescan-disks "$m"
"${xh[@]}" enable "$m" 2>out; [[ $? == 2 ]] && grep -q 'stays disabled' out && "${xh[@]}" show | grep -q disabled || exit 1
mount -o remount,rw "$m"; "${xh[@]}" enable "$m" | grep -q ': available'
