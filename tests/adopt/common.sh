# shellcheck shell=bash
# What the scripts of this folder share. They run in a scratch folder, with `source`, `healthy.img` and `damaged.img`.
set -euo pipefail
repository=$(realpath "$(dirname "$0")/../..")
scratch=$(mktemp -d)
trap 'jobs -p | xargs -r kill; wait; rm -rf "$scratch"' EXIT
cd "$scratch"
# The files as they are now, committed or not, in a repository of their own. They build without optimising.
export CARGO_TARGET_DIR=$repository/target/adopt CARGO_PROFILE_DEV_DEBUG=false CARGO_INCREMENTAL=0 PROFILE=dev
mkdir source
git -C "$repository" ls-files -coz --exclude-standard | tar -C "$repository" --null --ignore-failed-read -cT - | tar -xmC source
sed -i 's/^opt-level = .*/opt-level = 0/' source/Cargo.toml
git -C source init -q
git -C source add -A
git -C source -c user.name=test -c user.email=test@example.invalid commit -qm snapshot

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
