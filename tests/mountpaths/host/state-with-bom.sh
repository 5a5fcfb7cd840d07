# An editor has saved the state file with a UTF-8 byte order mark.
# It loads, as the settings file does.
"${xh[@]}" attach "$m" || exit 9
sed -i '1s/^/\xef\xbb\xbf/' state/s.json
"${xh[@]}" show
