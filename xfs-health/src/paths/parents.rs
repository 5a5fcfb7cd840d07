//! Paths by parent pointers.

use crate::kernel::xfs::{self, Parents};
use crate::mount::Root;
use crate::{Ino, Inode, Result};
use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use xfs_health_sys::{xfs_fid, xfs_handle};

/// The most hard links that are listed for one file.
pub(super) const MOST_LINKS: usize = 4096;

/// Climbs to the top of the mount, and remembers the directories where it started.
pub(super) struct Climber<'a> {
    root: &'a Root,
    top: Ino,
    directories: HashMap<Inode, Climb>,
}

#[derive(Clone)]
enum Climb {
    Path(PathBuf),
    /// It led to the root of the file system, past the folder that is mounted.
    OutOfSight,
}

impl<'a> Climber<'a> {
    pub(super) fn new(root: &'a Root) -> Result<Self> {
        Ok(Self { root, top: root.inode_number()?, directories: HashMap::new() })
    }

    /// `None` if they cannot be read.
    fn parents(&self, inode: Inode) -> Option<Parents> {
        let ha_fid = xfs_fid {
            fid_len: (size_of::<xfs_fid>() - size_of::<u16>()) as u16,
            fid_pad: 0,
            fid_gen: inode.generation?,
            fid_ino: inode.number.0,
        };
        let ha_fsid = u64::from_ne_bytes(*self.root.geometry.uuid.0.first_chunk()?);
        xfs::parents(self.root.fd(), xfs_handle { ha_fsid, ha_fid }, MOST_LINKS).ok()
    }

    /// `None` if a pointer on the way cannot be followed. The walk of the directories then tries.
    pub(super) fn paths(&mut self, inode: Inode) -> Option<Vec<PathBuf>> {
        if inode.number == self.top {
            return Some(vec![self.root.path.clone()]);
        }
        let links = match self.parents(inode)? {
            Parents::IsRoot => return Some(Vec::new()),
            // With no pointer it is most likely unlinked, but may be damaged; the walk can tell.
            Parents::Links(links) if links.is_empty() => return None,
            Parents::Links(links) => links,
        };
        let mut paths = Vec::new();
        for (directory, name) in links {
            if let Climb::Path(path) = self.directory(directory)? {
                paths.push(path.join(OsStr::from_bytes(&name)));
            }
        }
        Some(paths)
    }

    fn directory(&mut self, start: Inode) -> Option<Climb> {
        let mut names = Vec::new();
        let mut seen = HashSet::new();
        let mut at = start;
        let mut climb = loop {
            if at.number == self.top {
                break Climb::Path(self.root.path.clone());
            }
            if let Some(known) = self.directories.get(&at) {
                break known.clone();
            }
            let Parents::Links(links) = self.parents(at)? else { break Climb::OutOfSight };
            // Damaged pointers can run in a circle.
            let (parent, name) = links.into_iter().next().filter(|_| seen.insert(at))?;
            names.push(name);
            at = parent;
        };
        if let Climb::Path(path) = &mut climb {
            path.extend(names.iter().rev().map(|name| OsStr::from_bytes(name)));
        }
        self.directories.insert(start, climb.clone());
        Some(climb)
    }
}
