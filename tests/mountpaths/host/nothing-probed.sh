# The checker's user may neither write to the disk nor read any file on it, so nothing is tested.
# The check is inconclusive: exit 2, not 0.
echo data >"$m/object"; chmod 600 "$m/object"; chown 65534 state
"${user[@]}" "${xh[@]}" attach "$m" || exit 9
"${user[@]}" "${xh[@]}" fshc "$m"; [[ $? == 2 ]]
