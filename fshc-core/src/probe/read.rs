//! Reading a file from the disk, and not from the page cache.

use super::tally::Tally;
use rustix::fd::OwnedFd;
use rustix::fs::{Advice, Mode, OFlags};
use rustix::io::{Errno, Result};
use std::ops::Range;

pub(super) const CHUNK: usize = 256 << 10;
const ALIGNMENT: usize = 64 << 10;
const LARGEST_INLINE: usize = 4096;

/// How much the kernel has asked storage for on behalf of this thread, if it keeps count.
fn fetched_bytes() -> Option<u64> {
    let counts = std::fs::read_to_string("/proc/thread-self/io").ok()?;
    counts.lines().find_map(|line| line.strip_prefix("read_bytes: ")?.parse().ok())
}

/// Passes `bytes` of the file, which start at a multiple of [`CHUNK`], to `consume`. Says whether a
/// device gave any of them: a hole, unwritten space and a cached page all read well on a dead disk.
pub(super) fn uncached(
    file: &OwnedFd,
    bytes: Range<u64>,
    tally: &mut Tally<'_>,
    mut consume: impl FnMut(&[u8]),
) -> Result<bool> {
    let fetched_before = fetched_bytes();
    let mut has_contents = false;
    let mut space = vec![0; CHUNK + ALIGNMENT];
    let aligned = space.as_ptr().addr().wrapping_neg() % ALIGNMENT;
    let buffer = &mut space[aligned..][..CHUNK];
    let mut direct = true;
    let mut result = rustix::fs::fcntl_setfl(file, OFlags::DIRECT | rustix::fs::fcntl_getfl(file)?)
        .map(|()| bytes.start);
    loop {
        let offset = match result {
            Ok(offset) if offset < bytes.end => offset,
            Err(Errno::INVAL) if std::mem::take(&mut direct) => {
                tally.note(
                    "O_DIRECT does not work here, so reads may have come from the page cache",
                );
                rustix::fs::fcntl_setfl(file, rustix::fs::fcntl_getfl(file)? - OFlags::DIRECT)?;
                _ = rustix::fs::fadvise(
                    file,
                    bytes.start,
                    (bytes.end - bytes.start).try_into().ok(),
                    Advice::DontNeed,
                );
                bytes.start
            }
            ended => {
                ended?;
                return Ok(match fetched_before.zip(fetched_bytes()) {
                    Some((before, after)) => after > before,
                    // Holes read as zeroes, and only a very small file lives in its cached inode.
                    None => direct && has_contents && tally.has_device,
                });
            }
        };
        result = rustix::io::pread(file, &mut *buffer, offset).map(|length| {
            consume(&buffer[..length]);
            has_contents |=
                length >= LARGEST_INLINE && buffer[..length].iter().any(|&byte| byte != 0);
            // A short read is the end of the file, and an offset after it would not be aligned.
            if length < CHUNK { bytes.end } else { offset + CHUNK as u64 }
        });
        tally.failed_read = result.is_err().then(|| offset..bytes.end.min(offset + CHUNK as u64));
        tally.context.keep_alive();
    }
}

/// Reads the start of the block device, for a disk that has no room to write and nothing to read.
/// Without the right to open it, the check stays inconclusive, and says so.
pub(super) fn device(device: u64, tally: &mut Tally<'_>) {
    let open = |node| rustix::fs::open(node, OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()).ok();
    let Some(file) = crate::mounts::disks::node(device).and_then(open) else { return };
    for start in (0..u64::from(tally.context.config().test_files)).map(|turn| turn * CHUNK as u64) {
        match uncached(&file, start..start + 1, tally, |_| {}) {
            Ok(from_device) => tally.reached_device(from_device),
            Err(errno) if crate::kind::is_io_error(errno) => {
                tally.count(format_args!("cannot read its device: {errno}"))
            }
            Err(_) => {}
        }
    }
}
