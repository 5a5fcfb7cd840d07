# The folder with all objects cannot be listed, while a server's marker file beside it reads well.
# One check disables the mountpath.
mkdir "$m/data"; echo data | tee "$m/data/1" >"$m/format.json"; "${xh[@]}" attach "$m" || exit 9
with_faults -P "$m/data" -e trace=getdents64 -e inject=getdents64:error=EIO "${xh[@]}" fshc "$m"
"${xh[@]}" show | grep -q disabled
