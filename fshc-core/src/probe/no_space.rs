//! Says why a write got "No space left on device", where `df` would not show it.

use rustix::io::Errno;
use std::os::fd::OwnedFd;

/// With less than this free, or less than a hundredth, a file system is simply full.
const LEAST_FREE: u64 = 4 << 20;

/// What the file system had no room for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Refused {
    Inode,
    Data,
}

pub(super) fn explain(root: &OwnedFd, errno: Errno, refused: Refused) -> Option<String> {
    let space = rustix::fs::fstatvfs(root).ok().filter(|_| errno == Errno::NOSPC)?;
    let free = space.f_bavail.saturating_mul(space.f_frsize);
    if free < LEAST_FREE || space.f_bavail < space.f_blocks / 100 {
        return Some("the file system is full".into());
    }
    let cause = match refused {
        // A file system without a limit on inodes gives 0 for both counts.
        Refused::Inode if space.f_files > 0 && space.f_ffree == 0 => "it has no inodes left",
        Refused::Inode => "its free space is probably too fragmented to hold new inodes",
        Refused::Data => "the device beneath it probably has no space, as when a thin pool is full",
    };
    Some(format!("the file system has {} MiB free, but {cause}", free >> 20))
}
