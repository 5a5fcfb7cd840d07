# An empty disk is attached read-only, and then its device fails all I/O.
# It is healthy before, and disabled after.
size=$(blockdev --getsz "$disk"); name=empty$$
dmsetup create "$name" --table "0 $size linear $disk 0"; dmsetup mknodes
mkfs.xfs -qf "/dev/mapper/$name"; mount -o ro "/dev/mapper/$name" "$m"; "${xh[@]}" attach "$m" && "${xh[@]}" fshc "$m" || exit 9
dmsetup load "$name" --table "0 $size error"; dmsetup suspend --nolockfs "$name"; dmsetup resume "$name"
"${xh[@]}" fshc "$m"; [[ $? == 1 ]]
