# probe_interval is typed beside the fshc section and not inside it.
# It takes effect, or a message names it; it is not dropped in silence.
echo '{"fshc": {"enabled": true}, "probe_interval": "200ms"}' >c.json
"${xh[@]}" attach "$m" || exit 9
timeout 2 "${xh[@]}" --config c.json watch >log 2>&1
grep -qE 'checked|probe_interval' log
