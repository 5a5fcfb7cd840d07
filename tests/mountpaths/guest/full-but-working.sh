# A disk is full of preallocated files, and works.
# A read of its device shows that, so the check exits 0.
mkfs.xfs -qf "$disk"; mount "$disk" "$m"; "${xh[@]}" attach "$m" || exit 9
for length in 32M 4M 256K 16K; do while fallocate -l $length "$m/$((++n))" 2>/dev/null; do :; done; done
cat /dev/zero >>"$m/1" 2>/dev/null; sync "$m/1"
"${xh[@]}" fshc "$m" | tee out && grep -q 'No space' out
