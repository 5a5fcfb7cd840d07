# All objects lie under one folder, and listing that folder gives EIO every time.
# No object can be reached, so the mountpath is disabled.
mkdir "$m/data"; for i in {1..20}; do echo data >"$m/data/$i"; done
"${xh[@]}" attach "$m" || exit 9
for _ in 1 2 3; do with_faults -P "$m/data" -e trace=getdents64 -e inject=getdents64:error=EIO "${xh[@]}" fshc "$m"; done
"${xh[@]}" show | grep -q disabled
