//! What damage has made unknown, so that one cause is not also reported through its effects.

use super::context::Context;
use crate::format::inode_chunk::runs_of;
use crate::format::{Geometry, Group, Ino};
use std::collections::{BTreeMap, BTreeSet};

/// A bit for each of 64 inodes.
#[derive(Clone, Copy, Default)]
struct Marks {
    doubted: u64,
    may_be_directory: u64,
}

#[derive(Default)]
pub(super) struct Doubts {
    /// The inodes that were not read whole, by their number over 64.
    inodes: BTreeMap<u64, Marks>,
    /// AGs that may hold inodes which were not found.
    lost_groups: BTreeSet<u32>,
    /// The first AG that is past the end of the device.
    first_missing: Option<u32>,
}

impl Doubts {
    #[cold]
    pub(super) fn note_inode(&mut self, inode: Ino, may_be_directory: bool) {
        let marks = self.inodes.entry(inode.0 / 64).or_default();
        marks.doubted |= 1 << (inode.0 % 64);
        marks.may_be_directory |= u64::from(may_be_directory) << (inode.0 % 64);
    }

    pub(super) fn absorb(&mut self, other: Self) {
        for (key, part) in other.inodes {
            let marks = self.inodes.entry(key).or_default();
            marks.doubted |= part.doubted;
            marks.may_be_directory |= part.may_be_directory;
        }
    }

    /// Notes the AGs whose inodes are not all known, and reports all doubts as gaps.
    pub(super) fn conclude(&mut self, context: &Context<'_>, lost_groups: BTreeSet<u32>) {
        self.lost_groups = lost_groups;
        for &ag in &self.lost_groups {
            context.unreachable(format!(
                "the inodes of {} that its inode btree no longer lists",
                Group::Ag(ag)
            ));
        }
        self.first_missing = Some(context.volume.ags_present())
            .filter(|&present| present < context.geometry.ag_count);
        if let Some(first) = self.first_missing {
            let last = context.geometry.ag_count - 1;
            context.unreachable(if first == last {
                format!("AG {last}: it is past the end of the device")
            } else {
                format!("AGs {first} to {last}: they are past the end of the device")
            });
        }
        if !self.inodes.is_empty() {
            context.unreachable("the rest of each damaged inode, and what refers to it");
        }
    }

    pub(super) fn has_lost_groups(&self) -> bool {
        !self.lost_groups.is_empty() || self.first_missing.is_some()
    }

    /// Whether every inode was found and read whole.
    pub(super) fn is_empty(&self) -> bool {
        self.inodes.is_empty() && !self.has_lost_groups()
    }

    fn marks(&self, inode: Ino) -> Marks {
        self.inodes.get(&(inode.0 / 64)).copied().unwrap_or_default()
    }

    /// Whether nothing should be concluded about an inode.
    pub(super) fn covers(&self, geometry: &Geometry, inode: Ino) -> bool {
        let ag = geometry.split_inode(inode).0;
        self.lost_groups.contains(&ag)
            || self.first_missing.is_some_and(|first| ag >= first)
            || self.was_not_read_whole(inode)
    }

    pub(super) fn was_not_read_whole(&self, inode: Ino) -> bool {
        self.marks(inode).doubted >> (inode.0 % 64) & 1 == 1
    }

    /// Whether it was not read whole, and may be a directory.
    pub(super) fn may_hide_entries(&self, inode: Ino) -> bool {
        self.marks(inode).may_be_directory >> (inode.0 % 64) & 1 == 1
    }

    /// All inodes that [may hide entries](Self::may_hide_entries), in order.
    pub(super) fn hiding_entries(&self) -> impl Iterator<Item = Ino> {
        self.inodes.iter().flat_map(|(key, marks)| {
            let indexes =
                runs_of(marks.may_be_directory).flat_map(|(start, count)| start..start + count);
            indexes.map(move |index| Ino(key * 64 + u64::from(index)))
        })
    }
}
