# A disk is full of preallocated files, and then its device fails all I/O.
# The check must not exit 0: no read or write has reached the device.
modprobe dm-mod; size=$(blockdev --getsz "$disk"); name=dead$$
dmsetup create "$name" --table "0 $size linear $disk 0"; dmsetup mknodes
mkfs.xfs -qf "/dev/mapper/$name"; mount "/dev/mapper/$name" "$m"; "${xh[@]}" attach "$m" || exit 9
for length in 32M 4M 256K 16K; do while fallocate -l $length "$m/$((++n))" 2>/dev/null; do :; done; done; sync -f "$m"
dmsetup load "$name" --table "0 $size error"; dmsetup suspend --nolockfs "$name"; dmsetup resume "$name"
! "${xh[@]}" fshc "$m"
