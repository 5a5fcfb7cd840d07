# Btrfs gives its files a device number that is no disk's.
# Its disk is still named, and it is healthy.
modprobe btrfs; dd if=/job/btrfs.img of=blank bs=1M conv=notrunc,sparse; mount "$disk" "$m" || exit 9
"${xh[@]}" attach "$m" | grep "on ${disk#/dev/})" && "${xh[@]}" fshc "$m"
