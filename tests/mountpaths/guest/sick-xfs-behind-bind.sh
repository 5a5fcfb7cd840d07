# As in a container, only a bind mount of a subfolder is visible, and the kernel has marked that XFS sick.
# The verdict is DEGRADED, as with the root in sight, or says that the XFS checks could not run.
mkfs.xfs -qf "$disk"; mkdir "$w/top"; mount "$disk" "$w/top"; mkdir "$w/top"/{volume,other}
echo data >"$w/top/volume/object"; echo data >"$w/top/other/file"; inode=$(stat -c %i "$w/top/other/file"); umount "$w/top"
xfs_db -x -c "inode $inode" -c 'write -d core.format 0' "$disk" >/dev/null
mount "$disk" "$w/top"; stat "$w/top/other/file" 2>/dev/null; mount --bind "$w/top/volume" "$m"
"${xh[@]}" attach "$m" || exit 9
"${xh[@]}" fshc "$m" | grep DEGRADED || exit 9
"${xh[@]}" enable "$m"; umount "$w/top"
"${xh[@]}" fshc "$m" >"$w/out"; cat "$w/out"; ! grep -q ': healthy' "$w/out"
