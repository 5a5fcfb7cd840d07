//! What the steps of an inventory gather.
//!
//! Whatever every file has goes into one of three sorters: its record, its names, and its claims on
//! blocks. Memory holds only the directories, a few bits for each inode, and the files that damage has touched.

use super::blocks::claim::Claim;
use super::file::{Faulty, FileRecord};
use super::found::Found;
use super::link::{Link, unpack_links};
use super::loss::{HarmKind, Harms};
use super::proof::Proof;
use super::slots::Slots;
use crate::format::Geometry;
use crate::format::inode::FileType;
use crate::format::{Group, Ino};
use crate::sorter::Sorter;
use crate::volume::MetadataFile;
use crate::{Error, Result};
use foldhash::{HashMap, HashSet};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

pub(crate) struct Facts {
    pub records: Records,
    pub slots: Slots,
    pub groups: BTreeMap<Group, GroupState>,
    pub directories: HashMap<Ino, Directory>,
    /// These are met in the order of their numbers, in which a tree is quicker than a hash table.
    pub irregular: BTreeMap<Ino, Irregular>,
    /// Boxed, because a table with room for thousands of these would be mostly unused memory.
    pub found: HashMap<Ino, Box<Found>>,
    /// The quota and realtime files. The metadata directory's own directories are among them.
    pub internal: Vec<MetadataFile>,
    /// The bytes of the data device where metadata should be, and something else is.
    pub(super) ruins: Vec<Range<u64>>,
    /// Fingerprints of the names that a directory may have twice.
    pub(super) contested_names: HashSet<u64>,
}

/// Which of a group's own records can be believed.
#[derive(Clone, Copy, Default)]
pub(crate) struct GroupState {
    pub has_free_space: bool,
    pub has_reverse_maps: bool,
    pub has_refcounts: bool,
    pub lists_all_inodes: bool,
    /// Whether all of them are sound, and agree with the files.
    pub is_consistent: bool,
}

#[derive(Default)]
pub(crate) struct Directory {
    pub generation: u32,
    /// What its inode says.
    pub links: u32,
    pub dot_dot: Option<Ino>,
    /// Whether it has entries that could not be read.
    pub is_hurt: bool,
    /// Whether the kernel would fail to read it, or one of those above it.
    pub is_blocked: bool,
    pub is_lost: bool,
    pub is_internal: bool,
    /// Its place in the tree. Only the roots have none in the end.
    pub link: Option<Link<'static>>,
    pub depth: u32,
    pub subdirectories: u32,
}

/// A file about which there is something to say.
#[derive(Default)]
pub(crate) struct Irregular {
    pub harms: Harms,
    pub faulty: Faulty,
    pub lost_maps: Faulty,
    /// Its names, unless these are just the entries that lead to it.
    pub names: Option<Vec<Link<'static>>>,
    pub role: Role,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Role {
    /// A user's file.
    #[default]
    Kept,
    /// It was deleted while it was open.
    Deleted,
    /// It holds quotas or realtime metadata, or leads to such files.
    Internal,
    /// Something has named it, but there never was such a file.
    Absent,
}

/// One inode, as [`Facts::each`] gives it.
pub(crate) struct Item<'a> {
    pub inode: Ino,
    pub record: FileRecord<'a>,
    pub links: Vec<Link<'a>>,
    pub irregular: Option<&'a Irregular>,
}

impl<'a> Item<'a> {
    /// Whether it is a user's file, even if nothing of it is left.
    pub(crate) fn is_kept(&self) -> bool {
        self.irregular.is_none_or(|it| it.role == Role::Kept)
    }

    pub(crate) fn harms(&self) -> Option<&'a Harms> {
        self.irregular.map(|it| &it.harms).filter(|it| !it.is_empty())
    }
}

pub(crate) struct Records {
    /// By inode. Each record starts with its revision.
    pub(super) files: Sorter,
    /// By the inode that they lead to. Each starts with the revision of its directory.
    pub(super) links: Sorter,
    pub(super) claims: Sorter,
    /// How often an inode has been read again. Only the records of the last reading count.
    revisions: HashMap<Ino, u8>,
    pub(super) proof: Proof,
}

impl Facts {
    pub(super) fn new(temporary_folder: &Path, proof: Proof) -> Self {
        let [files, links, claims] = [(); 3].map(|()| Sorter::new(temporary_folder));
        Self {
            records: Records { files, links, claims, revisions: HashMap::default(), proof },
            slots: Slots::default(),
            groups: BTreeMap::new(),
            directories: HashMap::default(),
            irregular: BTreeMap::new(),
            found: HashMap::default(),
            internal: Vec::new(),
            ruins: Vec::new(),
            contested_names: HashSet::default(),
        }
    }

    pub(crate) fn harm(
        &mut self,
        inode: Ino,
        kind: HarmKind,
        reason: impl Into<Cow<'static, str>>,
    ) {
        self.irregular.entry(inode).or_default().harms.add(kind, reason);
    }

    pub(crate) fn mark_faulty(&mut self, inode: Ino, parts: Faulty) {
        self.irregular.entry(inode).or_default().faulty |= parts;
    }

    /// Visits each inode in the order of the numbers, with the names that have been decided for it.
    pub(crate) fn each(&self, mut visit: impl FnMut(Item<'_>) -> Result<()>) -> Result<()> {
        self.records.each_file(|inode, record, packed| {
            let irregular = self.irregular.get(&inode);
            let directory =
                record.stat.is(FileType::Directory).then(|| self.directories.get(&inode)).flatten();
            let links: Vec<Link<'_>> = match (irregular.and_then(|it| it.names.as_ref()), directory)
            {
                (Some(names), _) => names.iter().map(Link::borrowed).collect(),
                (None, Some(directory)) => directory.link.iter().map(Link::borrowed).collect(),
                (None, None) => {
                    let mut links: Vec<_> = unpack_links(packed).collect();
                    links.sort_unstable_by(|one, other| one.key().cmp(&other.key()));
                    links
                }
            };
            visit(Item { inode, record, links, irregular })
        })
    }

    /// The type that entries give a lost inode, and the blocks that were found for it. Neither counts unless it was really there.
    pub(crate) fn clues_to_lost(
        &self,
        geometry: &Geometry,
        inode: Ino,
    ) -> (Option<FileType>, Option<&Found>) {
        if self.slots.has_place_for(geometry, inode) {
            (self.slots.called_type(inode), self.found.get(&inode).map(Box::as_ref))
        } else {
            (None, None)
        }
    }

    pub(crate) fn group(&self, group: Group) -> GroupState {
        self.groups.get(&group).copied().unwrap_or_default()
    }

    /// Takes back all that the last reading of an inode has said.
    pub(super) fn forget(&mut self, inode: Ino) {
        *self.records.revisions.entry(inode).or_default() += 1;
        self.directories.remove(&inode);
        self.irregular.remove(&inode);
        self.slots.in_use.remove(inode);
        self.slots.unrecorded.remove(inode);
    }
}

impl Records {
    #[inline]
    pub(crate) fn revision(&self, inode: Ino) -> u8 {
        if self.revisions.is_empty() { 0 } else { self.revisions.get(&inode).copied().unwrap_or(0) }
    }

    /// The packed link of a record, unless its directory has been read again since.
    #[inline]
    fn current_link<'a>(&self, record: &'a [u8]) -> Option<&'a [u8]> {
        let (&revision, link) = record.split_first()?;
        (revision == self.revision(Ino(u64::from_le_bytes(*link.first_chunk()?)))).then_some(link)
    }

    /// Visits each file in the order of the inode numbers, with the entries that lead to it, packed.
    pub(super) fn each_file(
        &self,
        mut visit: impl FnMut(Ino, FileRecord<'_>, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut files = self.files.cursor().map_err(Error::Write)?;
        let mut links = self.links.cursor().map_err(Error::Write)?;
        let mut packed = Vec::new();
        while let Some((number, record)) = files.current() {
            if let Some((_, record)) = record
                .split_first()
                .filter(|(revision, _)| **revision == self.revision(Ino(number)))
            {
                packed.clear();
                let gather = |target, link: &[u8]| {
                    packed.extend_from_slice(
                        self.current_link(link).filter(|_| target == number).unwrap_or_default(),
                    )
                };
                links.visit_through(number, gather).map_err(Error::Write)?;
                let record = FileRecord::read(record);
                self.proof.entries_of(Ino(number), &record).for_each(|link| link.pack(&mut packed));
                visit(Ino(number), record, &packed)?;
            }
            files.advance().map_err(Error::Write)?;
        }
        Ok(())
    }

    /// Visits each entry as it was read, with the inode that it leads to.
    pub(super) fn each_entry(&self, mut visit: impl FnMut(Ino, Link<'_>)) -> Result<()> {
        let mut links = self.links.cursor().map_err(Error::Write)?;
        let read = |target, record: &[u8]| {
            unpack_links(self.current_link(record).unwrap_or_default())
                .for_each(|link| visit(Ino(target), link))
        };
        links.visit_through(u64::MAX, read).map_err(Error::Write)
    }

    /// Visits each claim, by where it starts.
    pub(crate) fn each_claim(&self, mut visit: impl FnMut(Claim)) -> Result<()> {
        let is_current =
            |claim: &Claim| !claim.is_of_file() || claim.revision == self.revision(claim.inode());
        let mut claims = self.claims.cursor().map_err(Error::Write)?;
        let read = |_, record: &[u8]| {
            Claim::read(record).filter(is_current).into_iter().for_each(&mut visit)
        };
        claims.visit_through(u64::MAX, read).map_err(Error::Write)
    }
}
