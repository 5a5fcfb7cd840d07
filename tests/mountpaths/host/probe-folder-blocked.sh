# A file has the name of the probe folder.
# The check is inconclusive, and leaves that file alone.
echo mine >"$m/.fshc-probe"; "${xh[@]}" attach "$m" || exit 9
"${xh[@]}" fshc "$m"; [[ $? == 2 && $(cat "$m/.fshc-probe") == mine ]]
