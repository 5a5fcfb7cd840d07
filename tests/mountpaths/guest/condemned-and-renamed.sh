# A disk is disabled, and then unmounted; another takes its name; then it is mounted under a new one.
# show never sends the operator to the other disk.
mkfs.xfs -qf "$disk"; mount "$disk" "$m"; "${xh[@]}" attach "$m" && "${xh[@]}" disable "$m" || exit 9
umount "$m"; losetup -d "$disk"; sleep 1; truncate -s 1M stranger; losetup "$disk" stranger
"${xh[@]}" show | grep 'may be another disk' || exit 1
new=$(losetup -f --show blank); mount "$new" "$m"; "${xh[@]}" show | grep "on ${new#/dev/})"
