# An AIStore section has io_err_limit 0 and io_err_time 0s, which AIStore takes for its defaults.
# It loads.
echo '{"fshc": {"test_files": 4, "error_limit": 2, "io_err_limit": 0, "io_err_time": "0s", "enabled": true}}' >c.json
"${xh[@]}" --config c.json show
