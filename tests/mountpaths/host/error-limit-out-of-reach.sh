# error_limit is higher than the number of probes in a check, and every probe write fails.
# Either the settings are refused or the mountpath is disabled.
echo '{"error_limit": 20}' >c.json
"${xh[@]}" --config c.json attach "$m" || exit 0
mount -o remount,ro "$m"; "${xh[@]}" --config c.json fshc "$m"
"${xh[@]}" show | grep -q disabled
