//! Reading a file from the disk, and not from the page cache.

use super::tally::Tally;
use rustix::fd::OwnedFd;
use rustix::fs::{Advice, OFlags};
use rustix::io::{Errno, Result};
use std::ops::Range;

pub(super) const CHUNK: usize = 256 << 10;
const ALIGNMENT: usize = 64 << 10;

/// Passes `bytes` of the file, which start at a multiple of [`CHUNK`], to `consume`.
pub(super) fn uncached(
    file: &OwnedFd,
    bytes: Range<u64>,
    tally: &mut Tally<'_>,
    mut consume: impl FnMut(&[u8]),
) -> Result<()> {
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
            ended => return ended.map(drop),
        };
        result = rustix::io::pread(file, &mut *buffer, offset).map(|length| {
            consume(&buffer[..length]);
            // A short read is the end of the file, and an offset after it would not be aligned.
            if length < CHUNK { bytes.end } else { offset + CHUNK as u64 }
        });
        tally.context.keep_alive();
    }
}
