# Two reads in a row fail with EIO, as in a path failover, and all I/O after them works.
# The second pass runs and is clean, so the mountpath stays in use, as in AIStore.
for i in {1..20}; do echo data >"$m/$i"; only+=(-P "$m/$i"); done
"${xh[@]}" attach "$m" || exit 9
with_faults "${only[@]}" -e trace=pread64 -e inject=pread64:error=EIO:when=1..2 "${xh[@]}" fshc "$m"
"${xh[@]}" show | grep -q ': available'
