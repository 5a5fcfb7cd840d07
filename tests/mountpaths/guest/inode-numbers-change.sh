# FAT gives a folder a new inode number at each mount.
# It is still the same mountpath.
modprobe vfat; dd if=/job/fat.img of=blank bs=1M conv=notrunc,sparse; mount "$disk" "$m" && mkdir "$m/a" "$m/b" || exit 9
"${xh[@]}" attach "$m/b"; before=$(stat -c %i "$m/b"); umount "$m"; mount "$disk" "$m"
[[ $(stat -c %i "$m/b") != "$before" ]] || exit 9
"${xh[@]}" fshc "$m/b"
