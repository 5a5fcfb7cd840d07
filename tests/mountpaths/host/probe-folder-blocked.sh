# A file has the name of the folder that earlier versions probed in.
# The check needs no folder, so it passes, and leaves that file alone.
echo mine >"$m/.fshc-probe"; "${xh[@]}" attach "$m" || exit 9
"${xh[@]}" fshc "$m" && [[ $(cat "$m/.fshc-probe") == mine ]]
