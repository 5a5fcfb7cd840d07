# The first pass is clean, and two reads of the second fail.
# A third pass runs and is clean, so the mountpath stays in use, with a warning.
for i in {1..20}; do echo data >"$m/$i"; only+=(-P "$m/$i"); done
"${xh[@]}" attach "$m" || exit 9
with_faults "${only[@]}" -e trace=pread64 -e inject=pread64:error=EIO:when=6..7 "${xh[@]}" fshc "$m" >out
grep -q 'warning: .*did not come again' out && "${xh[@]}" show | grep -q ': available'
