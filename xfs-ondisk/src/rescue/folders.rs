//! The directories of the destination. Each is reached from the top, name by name and never through
//! a symlink, so that no name on the disk can lead outside.

use super::journal::Journal;
use super::tree::{Link, Tree};
use crate::format::Ino;
use foldhash::HashMap;
use rustix::fd::OwnedFd;
use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;
use std::io;
use std::sync::Arc;

const MOST_OPEN: usize = 128;

pub(super) fn open_directory(parent: &OwnedFd, name: &[u8]) -> io::Result<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(fs::openat(parent, name, flags, Mode::empty())?)
}

pub(super) struct Folders {
    pub top: Arc<OwnedFd>,
    open: HashMap<Ino, Arc<OwnedFd>>,
}

impl Folders {
    pub(super) fn new(top: OwnedFd) -> Self {
        Self { top: top.into(), open: HashMap::default() }
    }

    pub(super) fn open(&mut self, tree: &Tree, directory: Ino) -> io::Result<Arc<OwnedFd>> {
        let mut way = Vec::new();
        let mut here = directory;
        let mut folder = loop {
            match (self.open.get(&here), tree.links_to(here).first()) {
                (Some(folder), _) => break folder.clone(),
                (None, Some(link)) => {
                    way.push(link);
                    here = link.directory;
                }
                (None, None) => break self.top.clone(),
            }
        };
        for link in way.into_iter().rev() {
            folder = open_directory(&folder, link.name.as_bytes())?.into();
            if self.open.len() >= MOST_OPEN {
                self.open.clear();
            }
            self.open.insert(link.inode, folder.clone());
        }
        Ok(folder)
    }

    /// A directory that is there already is used as it is. Ours stay writable until the end.
    pub(super) fn make(
        &mut self,
        tree: &Tree,
        link: &Link,
        journal: &mut Journal,
    ) -> io::Result<()> {
        let parent = self.open(tree, link.directory)?;
        let name = link.name.as_bytes();
        match fs::statat(&parent, name, AtFlags::SYMLINK_NOFOLLOW) {
            Err(Errno::NOENT) => {
                journal.claim_folder(link.inode)?;
                fs::mkdirat(&parent, name, Mode::RWXU)?;
            }
            Ok(it) if FileType::from_raw_mode(it.st_mode) != FileType::Directory => {
                return Err(Errno::EXIST.into());
            }
            Ok(_) if journal.folders.contains(&link.inode) => {
                // Some file systems have no modes.
                _ = fs::chmodat(&parent, name, Mode::RWXU, AtFlags::empty());
            }
            found => _ = found?,
        }
        Ok(())
    }
}
