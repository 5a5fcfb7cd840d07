# root, with umask 077, changes the state file of a server's user, and a crash of root's left a draft.
# That user can still read and change it.
chown 65534 state "$m"; (umask 077; "${xh[@]}" attach "$m" && touch state/s.json.new) || exit 9
"${user[@]}" "${xh[@]}" disable "$m" && "${user[@]}" "${xh[@]}" enable "$m"
