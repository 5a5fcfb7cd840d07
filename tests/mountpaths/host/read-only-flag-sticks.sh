# A disk is attached while read-only, made writable, rescanned and enabled, and then fails every write.
# The check must write to it, and so must not exit 0.
mount -o remount,ro "$m"; "${xh[@]}" attach "$m" || exit 9
mount -o remount,rw "$m"; "${xh[@]}" rescan-disks "$m"; "${xh[@]}" enable "$m"
! with_faults -e trace=fsync -e inject=fsync:error=EIO:when=1..2 "${xh[@]}" fshc "$m" >out && grep -q "write.*os error 5" out
