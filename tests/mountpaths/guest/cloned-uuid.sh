# Two disks were cloned from one image, so they share a UUID, and both are mounted.
# They are different file systems, so both attach without allow_shared_fs.
modprobe loop; mkfs.xfs -qf "$disk"; mount "$disk" "$m"; mkdir "$w/twin"
truncate -s 320M "$w/image"; mkfs.xfs -q -m uuid="$(blkid -p -s UUID -o value "$disk")" "$w/image"
mount -o loop,nouuid "$w/image" "$w/twin"; "${xh[@]}" attach "$m" || exit 9
"${xh[@]}" attach "$w/twin"
