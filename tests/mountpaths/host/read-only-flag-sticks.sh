# A disk is attached while read-only, made writable, rescanned and enabled, and then fails every write.
# The check must write to it, and so must not exit 0.
mount -o remount,ro "$m"; "${xh[@]}" attach "$m" || exit 9
mount -o remount,rw "$m"; "${xh[@]}" rescan-disks "$m"; "${xh[@]}" enable "$m"
! with_faults -P "$m" -e trace=mkdirat -e inject=mkdirat:error=EIO "${xh[@]}" fshc "$m"
