# A disk with no device is attached read-only, so nothing can show that it works.
# The check is inconclusive and says why, and the disk stays in use.
echo data >"$m/object"; mount -o remount,ro "$m"; "${xh[@]}" attach "$m" || exit 9
"${xh[@]}" fshc "$m" >out; [[ $? == 2 ]] && grep -q 'it is read-only' out && "${xh[@]}" show | grep -q ': available'
