//! The inodes that damage has made unknown.
//!
//! Nothing is blamed for disagreeing with one of these. Otherwise one bad block would be reported again
//! for every file that it touches.

use crate::check::context::Context;
use crate::check::report::unchecked::Unchecked;
use crate::format::inode_chunk::runs_of;
use crate::format::{Geometry, Group, Ino};
use std::collections::{BTreeMap, BTreeSet};

/// A bit for each of 64 inodes.
#[derive(Clone, Copy, Default)]
struct Marks {
    unknown: u64,
    may_be_directory: u64,
}

#[derive(Default)]
pub(crate) struct UnknownInodes {
    /// The inodes that were not read whole, by their number over 64.
    inodes: BTreeMap<u64, Marks>,
    /// AGs that may hold inodes which were not found.
    lost_groups: BTreeSet<u32>,
    /// The first AG that is past the end of the device.
    first_missing: Option<u32>,
}

impl UnknownInodes {
    #[cold]
    pub(crate) fn note_inode(&mut self, inode: Ino, may_be_directory: bool) {
        let marks = self.inodes.entry(inode.0 / 64).or_default();
        marks.unknown |= 1 << (inode.0 % 64);
        marks.may_be_directory |= u64::from(may_be_directory) << (inode.0 % 64);
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        for (key, part) in other.inodes {
            let marks = self.inodes.entry(key).or_default();
            marks.unknown |= part.unknown;
            marks.may_be_directory |= part.may_be_directory;
        }
    }

    /// Notes the AGs whose inodes are not all known, and lists all that is unknown as not checked.
    pub(crate) fn conclude(&mut self, context: &Context<'_>, lost_groups: BTreeSet<u32>) {
        self.lost_groups = lost_groups;
        for &ag in &self.lost_groups {
            context.skip(Unchecked::UnlistedInodes(Group::Ag(ag)));
        }
        self.first_missing = Some(context.volume.ags_present())
            .filter(|&present| present < context.geometry.ag_count);
        if let Some(first) = self.first_missing {
            context.skip(Unchecked::AgsPastEnd(first..context.geometry.ag_count));
        }
        if !self.inodes.is_empty() {
            context.skip(Unchecked::DamagedInodes);
        }
    }

    pub(crate) fn has_lost_groups(&self) -> bool {
        !self.lost_groups.is_empty() || self.first_missing.is_some()
    }

    /// Whether every inode was found and read whole.
    pub(crate) fn is_empty(&self) -> bool {
        self.inodes.is_empty() && !self.has_lost_groups()
    }

    fn marks(&self, inode: Ino) -> Marks {
        self.inodes.get(&(inode.0 / 64)).copied().unwrap_or_default()
    }

    /// Whether nothing should be concluded about an inode.
    pub(crate) fn covers(&self, geometry: &Geometry, inode: Ino) -> bool {
        let ag = geometry.split_inode(inode).0;
        self.lost_groups.contains(&ag)
            || self.first_missing.is_some_and(|first| ag >= first)
            || self.was_not_read_whole(inode)
    }

    pub(crate) fn was_not_read_whole(&self, inode: Ino) -> bool {
        self.marks(inode).unknown >> (inode.0 % 64) & 1 == 1
    }

    /// Whether it was not read whole, and may be a directory.
    pub(crate) fn may_hide_entries(&self, inode: Ino) -> bool {
        self.marks(inode).may_be_directory >> (inode.0 % 64) & 1 == 1
    }

    /// All inodes that [may hide entries](Self::may_hide_entries), in order.
    pub(crate) fn hiding_entries(&self) -> impl Iterator<Item = Ino> {
        self.inodes.iter().flat_map(|(key, marks)| {
            let indexes =
                runs_of(marks.may_be_directory).flat_map(|(start, count)| start..start + count);
            indexes.map(move |index| Ino(key * 64 + u64::from(index)))
        })
    }
}
