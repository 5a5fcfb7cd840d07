//! Paths by parent pointers.

use super::MOST_LINKS;
use crate::Inode;
use crate::kernel::xfs;
use crate::mount::Root;
use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use xfs_health_sys::{xfs_fid, xfs_handle};

/// Climbs to the root, and remembers the directories where it started.
pub(super) struct Climber<'a> {
    root: &'a Root,
    directories: HashMap<Inode, PathBuf>,
}

impl<'a> Climber<'a> {
    pub(super) fn new(root: &'a Root) -> Self {
        Self { root, directories: HashMap::new() }
    }

    /// The outer `None` is a failure; the inner, the root.
    fn parents(&self, inode: Inode) -> Option<Option<Vec<xfs::Link>>> {
        let ha_fid = xfs_fid {
            fid_len: (size_of::<xfs_fid>() - size_of::<u16>()) as u16,
            fid_pad: 0,
            fid_gen: inode.generation?,
            fid_ino: inode.number.0,
        };
        let ha_fsid = u64::from_ne_bytes(*self.root.geometry.uuid.0.first_chunk()?);
        xfs::parents(self.root.fd(), xfs_handle { ha_fsid, ha_fid }, MOST_LINKS).ok()
    }

    /// `None` if a pointer on the way cannot be followed.
    pub(super) fn paths(&mut self, inode: Inode) -> Option<Vec<PathBuf>> {
        let Some(parents) = self.parents(inode)? else { return Some(vec![self.root.path.clone()]) };
        // With no pointer it is most likely unlinked, but may be damaged; the walk can tell.
        if parents.is_empty() {
            return None;
        }
        parents
            .into_iter()
            .map(|(directory, name)| {
                Some(self.directory(directory)?.join(OsStr::from_bytes(&name)))
            })
            .collect()
    }

    fn directory(&mut self, start: Inode) -> Option<PathBuf> {
        let (mut names, mut seen, mut at) = (Vec::new(), HashSet::new(), start);
        let mut path = loop {
            if let Some(known) = self.directories.get(&at) {
                break known.clone();
            }
            let Some(parents) = self.parents(at)? else { break self.root.path.clone() };
            let (parent, name) = parents.into_iter().next().filter(|_| seen.insert(at))?;
            names.push(name);
            at = parent;
        };
        path.extend(names.iter().rev().map(|name| OsStr::from_bytes(name)));
        self.directories.insert(start, path.clone());
        Some(path)
    }
}
