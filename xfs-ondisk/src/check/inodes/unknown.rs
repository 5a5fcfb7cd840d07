//! The inodes that damage has made unknown.
//!
//! Nothing is blamed for disagreeing with one of these. Otherwise one bad block would be reported again
//! for every file that it touches.

use crate::check::context::Context;
use crate::check::report::unchecked::Unchecked;

use crate::format::inode::FileType;
use crate::format::{Geometry, Group, Ino};
use crate::inventory::inode_set::InodeSet;
use std::collections::BTreeSet;

#[derive(Default)]
pub(crate) struct UnknownInodes {
    /// The inodes that were not read whole.
    inodes: InodeSet,
    /// Those of them that may be directories.
    pub hiding_entries: InodeSet,
    /// Those of them that are directories with a sound inode. Some of their entries can perhaps be read.
    pub damaged_directories: InodeSet,
    /// AGs that may hold inodes which were not found.
    lost_groups: BTreeSet<u32>,
    /// The first AG that is past the end of the device.
    first_missing: Option<u32>,
}

impl UnknownInodes {
    /// `file_type` is `None` if the inode itself is damaged.
    #[cold]
    pub(crate) fn note_inode(&mut self, inode: Ino, file_type: Option<FileType>) {
        let is_directory = file_type == Some(FileType::Directory);
        self.inodes.insert(inode);
        self.hiding_entries.insert_bits(inode, (is_directory || file_type.is_none()).into());
        self.damaged_directories.insert_bits(inode, is_directory.into());
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.inodes.add_all(&other.inodes);
        self.hiding_entries.add_all(&other.hiding_entries);
        self.damaged_directories.add_all(&other.damaged_directories);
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

    /// Whether the cross-reference sums may hold entries of an unknown directory.
    pub(crate) fn has_partly_read_directories(&self) -> bool {
        !self.damaged_directories.is_empty() || self.has_lost_groups()
    }

    /// Whether every inode was found and read whole.
    pub(crate) fn is_empty(&self) -> bool {
        self.inodes.is_empty() && !self.has_lost_groups()
    }

    /// Whether nothing should be concluded about an inode.
    #[inline]
    pub(crate) fn covers(&self, geometry: &Geometry, inode: Ino) -> bool {
        let is_lost = |ag| {
            self.lost_groups.contains(&ag) || self.first_missing.is_some_and(|first| ag >= first)
        };
        self.was_not_read_whole(inode)
            || self.has_lost_groups() && is_lost(geometry.split_inode(inode).0)
    }

    /// Those of `inodes` that were read whole.
    pub(crate) fn whole_among(&self, inodes: &InodeSet) -> InodeSet {
        inodes.without(&self.inodes)
    }

    pub(crate) fn was_not_read_whole(&self, inode: Ino) -> bool {
        self.inodes.contains(inode)
    }
}
