//! The directories of the destination. Each is reached from the top, name by name and never through
//! a symlink, so that no name on the disk can lead outside.

use super::journal::{HexName, Journal, Place};
use super::layout::{TOP, safe_name};
use super::properties::unlock;
use super::refusals::{ends_the_rescue, is_accepted};
use super::staging_dir::{StagingDir, exists, open_directory};
use crate::format::Ino;
use foldhash::{HashMap, HashSet};
use rustix::fd::OwnedFd;
use rustix::fs::{self, AtFlags, FileType, Mode};
use rustix::io::Errno;
use std::io;
use std::sync::Arc;

const MOST_OPEN: usize = 128;

pub(super) struct Folders {
    pub top: Arc<OwnedFd>,
    /// Where each one is now.
    pub places: HashMap<Ino, Place>,
    /// Those that a rescue has made. Any other was there before, and is used as it is.
    pub ours: HashSet<Ino>,
    open: HashMap<Ino, Arc<OwnedFd>>,
}

impl Folders {
    pub(super) fn new(top: OwnedFd) -> Self {
        Self {
            top: top.into(),
            places: HashMap::default(),
            ours: HashSet::default(),
            open: HashMap::default(),
        }
    }

    pub(super) fn open(&mut self, directory: Ino) -> io::Result<Arc<OwnedFd>> {
        let mut way = Vec::new();
        let mut here = directory;
        let mut folder = loop {
            match (self.open.get(&here), self.places.get(&here)) {
                _ if here == TOP => break self.top.clone(),
                (Some(folder), _) => break folder.clone(),
                // Someone may have edited the journal into a circle.
                (None, Some((parent, name))) if way.len() <= self.places.len() => {
                    way.push((here, name));
                    here = *parent;
                }
                (None, _) => return Err(Errno::NOENT.into()),
            }
        };
        for (inode, name) in way.into_iter().rev() {
            folder = open_directory(&folder, name)?.into();
            if self.open.len() >= MOST_OPEN {
                self.open.clear();
            }
            self.open.insert(inode, folder.clone());
        }
        Ok(folder)
    }

    /// `None` if it is not there.
    pub(super) fn open_if_there(&mut self, directory: Ino) -> io::Result<Option<Arc<OwnedFd>>> {
        match self.open(directory) {
            Err(error) if !ends_the_rescue(&error) => Ok(None),
            opened => opened.map(Some),
        }
    }

    /// Makes a directory of an earlier run writable again.
    pub(super) fn reopen_for_writing(&mut self, directory: Ino) -> io::Result<()> {
        if let Some((parent, name)) = self.places.get(&directory).cloned()
            && let Some(parent) = self.open_if_there(parent)?
        {
            let is_directory = fs::statat(&parent, &name[..], AtFlags::SYMLINK_NOFOLLOW)
                .is_ok_and(|it| FileType::from_raw_mode(it.st_mode) == FileType::Directory);
            if is_directory {
                is_accepted(fs::chmodat(&parent, &name[..], Mode::RWXU, AtFlags::empty()))?;
            }
        }
        match self.open_if_there(directory)? {
            Some(folder) => unlock(&folder)
                .and_then(|()| is_accepted(fs::fchmod(&folder, Mode::RWXU)))
                .map(drop),
            None => Ok(()),
        }
    }

    /// Takes a directory of an earlier run out of its place: into the staging folder if it will get another, or else away if it is empty.
    pub(super) fn withdraw(
        &mut self,
        directory: Ino,
        staging: Option<&StagingDir>,
    ) -> io::Result<()> {
        let Some((parent, name)) = self.places.remove(&directory) else { return Ok(()) };
        self.open.clear();
        let Some(parent) = self.open_if_there(parent)? else { return Ok(()) };
        match staging {
            Some(staging) => {
                let staged = staging.entry(directory)?;
                is_accepted(fs::renameat(&parent, &name[..], staged.shelf, &staged.name))
            }
            None => is_accepted(fs::unlinkat(&parent, &name[..], AtFlags::REMOVEDIR)),
        }
        .map(drop)
    }

    /// Under a safe name, if the destination refuses the one in `place`. Ours stay writable until the end.
    pub(super) fn make(
        &mut self,
        inode: Ino,
        (parent, name): Place,
        staging: &StagingDir,
        journal: &mut Journal,
    ) -> io::Result<()> {
        let safe = safe_name(inode, &name);
        let is_in_ours = self.ours.contains(&parent);
        if self.places.get(&inode).is_some_and(|known| *known == (parent, safe.clone()))
            && self.open_if_there(inode)?.is_some()
        {
            return Ok(());
        }
        match self.make_named(inode, (parent, name), staging, journal) {
            Err(error)
                if !ends_the_rescue(&error)
                    && (is_in_ours || error.kind() != io::ErrorKind::AlreadyExists) =>
            {
                self.make_named(inode, (parent, safe), staging, journal)
            }
            made => made,
        }
    }

    fn make_named(
        &mut self,
        inode: Ino,
        place: Place,
        staging: &StagingDir,
        journal: &mut Journal,
    ) -> io::Result<()> {
        let (parent, name) = (self.open(place.0)?, &place.1[..]);
        let was_ours = self.ours.contains(&inode);
        if exists(&parent, name)? {
            // In a directory of ours, it can only be another file whose name the destination takes for this one.
            let may_use = was_ours && self.places.get(&inode) == Some(&place)
                || !self.ours.contains(&place.0);
            if !may_use || !is_accepted(open_directory(&parent, name))? {
                return Err(Errno::EXIST.into());
            }
        } else {
            journal.append(format_args!("folder {inode} {} {}", place.0, HexName(name)))?;
            self.ours.insert(inode);
            match was_ours.then(|| staging.entry(inode)).transpose()? {
                Some(moved) if moved.exists()? => moved.move_to(&parent, name)?,
                _ => fs::mkdirat(&parent, name, Mode::RWXU)?,
            }
        }
        self.places.insert(inode, place);
        Ok(())
    }
}
