//! What damage has made unknown, so that one cause is not also reported through its effects.

use super::context::Context;
use super::group::GroupState;
use crate::format::{Geometry, Group, Ino};
use std::collections::BTreeSet;

#[derive(Default)]
pub(super) struct Doubts {
    /// Inodes that were not read whole, and whether each may be a directory. Sorted after the scan.
    pub inodes: Vec<(Ino, bool)>,
    /// AGs that may hold inodes which were not found.
    lost_groups: BTreeSet<u32>,
    /// The first AG that is past the end of the device.
    first_missing: Option<u32>,
}

impl Doubts {
    pub(super) fn note_lost_groups(&mut self, context: &Context<'_>, groups: &[GroupState]) {
        self.lost_groups = groups
            .iter()
            .filter(|group| group.inode_counts.is_none())
            .map(|group| group.ag)
            .collect();
        for &ag in &self.lost_groups {
            context.unreachable(format!(
                "the inodes of {} that its inode btree no longer lists",
                Group::Ag(ag)
            ));
        }
        self.first_missing =
            Some(groups.len() as u32).filter(|&present| present < context.geometry.ag_count);
        if let Some(first) = self.first_missing {
            context.unreachable(format!(
                "AGs {first} to {}: they are past the end of the device",
                context.geometry.ag_count - 1
            ));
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

    /// Whether nothing should be concluded about an inode.
    pub(super) fn covers(&self, geometry: &Geometry, inode: Ino) -> bool {
        let ag = geometry.split_inode(inode).0;
        self.lost_groups.contains(&ag)
            || self.first_missing.is_some_and(|first| ag >= first)
            || self.inodes.binary_search_by_key(&inode, |&(inode, _)| inode).is_ok()
    }
}
