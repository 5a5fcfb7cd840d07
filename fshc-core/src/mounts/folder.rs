//! Which folder of its file system a mountpath is.
//!
//! The file system alone does not say: when a bind mount goes, the bare mount point can be on the
//! same one, and so can a folder that was made in the place of another.

use super::changes::Mount;
use rustix::fd::AsFd;
use rustix::fs::{AtFlags, StatxFlags};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// The kinds that keep an inode's number for life. FAT, FUSE, overlays and network file systems
/// may hand out others after each mount, or whenever memory is short.
const STABLE_INODES: [&str; 10] =
    ["xfs", "ext2", "ext3", "ext4", "btrfs", "zfs", "f2fs", "bcachefs", "tmpfs", "ramfs"];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Folder {
    /// Its path from the root of its file system.
    #[serde(with = "crate::path_text")]
    place: PathBuf,
    pub is_mount_point: bool,
    /// Only where it is stable.
    inode: Option<u64>,
    /// When the inode was made, in seconds and nanoseconds. A number alone is soon used again.
    born: Option<(i64, u32)>,
}

impl Folder {
    pub(crate) fn of(directory: impl AsFd, path: &Path, mount: &Mount) -> rustix::io::Result<Self> {
        let mut folder = Self {
            place: mount.place_of(path),
            is_mount_point: mount.point == path,
            inode: None,
            born: None,
        };
        if STABLE_INODES.contains(&mount.kind.as_str()) {
            folder.inode = Some(rustix::fs::fstat(&directory)?.st_ino);
            // Not all kernels and file systems know the time.
            let times =
                rustix::fs::statx(&directory, "", AtFlags::EMPTY_PATH, StatxFlags::BTIME).ok();
            let times = times.filter(|times| times.stx_mask & StatxFlags::BTIME.bits() != 0);
            folder.born = times.map(|times| (times.stx_btime.tv_sec, times.stx_btime.tv_nsec));
        }
        Ok(folder)
    }

    /// Whether both are the same folder, given that they are on the same file system.
    pub(crate) fn matches(&self, other: &Self) -> bool {
        // The root is the root, whatever a repair has done to its inode.
        if self.place == Path::new("/") && other.place == self.place {
            return true;
        }
        match (self.inode, other.inode) {
            (Some(own), Some(others)) => {
                own == others && self.born.zip(other.born).is_none_or(|(own, others)| own == others)
            }
            _ => self.place == other.place,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_count_only_where_they_are_stable() {
        let folder = |place: &str, inode, born| Folder {
            place: place.into(),
            is_mount_point: false,
            inode,
            born,
        };
        let stable = folder("/a", Some(7), Some((1, 0)));
        assert!(stable.matches(&folder("/renamed", Some(7), None)));
        assert!(!stable.matches(&folder("/a", Some(8), Some((1, 0)))));
        assert!(!stable.matches(&folder("/a", Some(7), Some((2, 0)))));
        assert!(folder("/a", None, None).matches(&folder("/a", None, None)));
        assert!(!folder("/a", None, None).matches(&folder("/b", None, None)));
    }
}
