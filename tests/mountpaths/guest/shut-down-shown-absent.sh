# An XFS has shut down and is still mounted.
# show does not call it absent, which is documented as not mounted and as returning by itself.
mkfs.xfs -qf "$disk"; mount "$disk" "$m"; "${xh[@]}" attach "$m" || exit 9
xfs_io -x -c shutdown "$m"
"${xh[@]}" show | tee "$w/out"; ! grep -qE ': (absent|available)' "$w/out"
