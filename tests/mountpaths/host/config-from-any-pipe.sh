# The settings come from standard input, by three names, and from a named pipe.
# Each is read: the bad value in it is named.
bad='{"test_files": "many"}'; mkfifo fifo; echo "$bad" >fifo &
for name in - /dev/stdin /proc/self/fd/0 fifo; do
  echo "$bad" | "${xh[@]}" --config "$name" show 2>out; grep -q test_files out || exit 1
done
