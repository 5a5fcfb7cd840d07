# shellcheck shell=bash
# What the scripts of this folder share. They run in a scratch folder, with `healthy.img` and `damaged.img`.
set -euo pipefail
repository=$(realpath "$(dirname "$0")/../..")
scratch=$(mktemp -d)
trap 'jobs -p | xargs -r kill; wait; rm -rf "$scratch"' EXIT
cd "$scratch"
zstd -qd --sparse "$repository/tests/images/default.img.zst" -o healthy.img
cp --sparse=always healthy.img damaged.img
# A byte of the attribute block of /attr-leaf.
printf X | dd of=damaged.img bs=1 seek=$((96 * 512 + 2000)) conv=notrunc status=none

# usage: expect STATUS TEXT COMMAND...
expect() {
  local status=0 output
  output=$("${@:3}" 2>&1) || status=$?
  if [[ $status != "$1" || $output != *"$2"* ]]; then
    printf '%s\nexited with %s, not %s with "%s":\n%s\n' "${*:3}" "$status" "$1" "$2" "$output" >&2
    exit 1
  fi
}
