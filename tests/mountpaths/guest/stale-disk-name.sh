# A disk comes back under another name, as after a reboot, and later a check disables it.
# show names the disk that it is on now, so that the right one is pulled.
modprobe loop; truncate -s 320M "$w/image"; mkfs.xfs -q "$w/image"; truncate -s 1M "$w/stranger"
old=$(losetup -f --show "$w/image"); mount "$old" "$m"; "${xh[@]}" attach "$m" || exit 9
umount "$m"; losetup -d "$old"; sleep 1; losetup "$old" "$w/stranger"; new=$(losetup -f --show "$w/image")
mount "$new" "$m"; mount -o remount,ro "$m"; "${xh[@]}" fshc "$m"
"${xh[@]}" show | tee "$w/out"; grep -q "on ${new#/dev/})" "$w/out"
