# root attaches a disk in a state folder that the server's user owns; that user's check then fails the disk.
# The disable is saved.
chown 65534 state "$m"; "${xh[@]}" attach "$m" || exit 9
mount -o remount,ro "$m"; "${user[@]}" "${xh[@]}" fshc "$m"
"${xh[@]}" show | grep -q disabled
