# The state path is a symlink to a file that does not exist yet.
# The file is made at the link's target, and the link stays.
mkdir lasting; ln -s "$w/lasting/s.json" state/s.json
"${xh[@]}" attach "$m" || exit 9
[[ -L state/s.json && -s lasting/s.json ]]
