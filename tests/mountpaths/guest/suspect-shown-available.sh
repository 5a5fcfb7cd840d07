# A disk hangs, and watch has withheld it as suspect.
# show, from another process, does not call it available.
modprobe dm-mod; name=hung$$; dmsetup create "$name" --table "0 $(blockdev --getsz "$disk") linear $disk 0"; dmsetup mknodes
mkfs.xfs -qf "/dev/mapper/$name"; mount "/dev/mapper/$name" "$m"; "${xh[@]}" attach "$m" || exit 9
echo '{"slow_after": "1s", "suspect_after": "2s", "probe_interval": "1s"}' >"$w/c.json"
"${xh[@]}" --config "$w/c.json" watch >"$w/log" & watcher=$!
sleep 2; dmsetup suspend --nolockfs "$name"
for _ in {1..20}; do grep -q suspect "$w/log" && break; sleep 1; done
"${xh[@]}" show | tee "$w/out"; dmsetup resume "$name"; kill $watcher; wait $watcher
grep -q suspect "$w/log" && ! grep -q ': available' "$w/out"
