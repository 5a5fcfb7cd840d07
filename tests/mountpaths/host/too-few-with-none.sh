# min_available is 1, and the state file is missing, so there are no mountpaths at all.
# watch raises the too-few alert.
echo '{"min_available": 1}' >c.json
timeout 2 "${xh[@]}" --config c.json watch >log 2>&1
grep -q 'only 0' log
