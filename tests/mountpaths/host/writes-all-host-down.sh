# Every probe write fails with an errno that the checker has no rule for, here EHOSTDOWN as SMB gives it.
# No write succeeded, and neither space nor permission is the cause, so the exit is not 0.
"${xh[@]}" attach "$m" || exit 9
! with_faults -e trace=fsync -e inject=fsync:error=EHOSTDOWN "${xh[@]}" fshc "$m"
