# The settings are given by process substitution.
# They are read.
timeout 10 "${xh[@]}" --config <(echo '{"test_files": 8}') show
