//! What the scan of the inodes learns, besides what goes into the cross-reference sums.

use super::unknown::UnknownInodes;
use crate::format::Ino;
use crate::format::inode::Inode;
use std::collections::BTreeSet;

#[derive(Default)]
pub(crate) struct InodeTotals {
    pub inodes: u64,
    /// Each linked directory, and what its `..` leads to.
    pub directories: Vec<(Ino, Ino)>,
    pub unlinked: Vec<Unlinked>,
    pub usage: Usage,
    pub unknown: UnknownInodes,
    /// The AGs whose reverse maps have a damaged leaf.
    pub unsound_maps: BTreeSet<u32>,
}

impl InodeTotals {
    /// Joins those of all threads, and sorts their lists.
    pub(crate) fn of_all(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Self::default();
        for part in parts {
            all.inodes += part.inodes;
            all.directories.extend(part.directories);
            all.unlinked.extend(part.unlinked);
            all.usage.absorb(part.usage);
            all.unknown.absorb(part.unknown);
            all.unsound_maps.extend(part.unsound_maps);
        }
        all.directories.sort_unstable();
        all.unlinked.sort_unstable_by_key(|inode| inode.inode);
        all
    }
}

/// An inode that has no links, or says that it is on a list.
pub(crate) struct Unlinked {
    pub inode: Ino,
    pub next: u32,
    pub links: u32,
    pub listed: bool,
}

/// Blocks, inodes and realtime blocks.
type Counts = [u64; 3];

/// The real usage of each ID, for users, groups and projects.
#[derive(Default)]
pub(crate) struct Usage(pub [foldhash::HashMap<u32, Counts>; 3]);

fn add(total: &mut Counts, part: Counts) {
    total.iter_mut().zip(part).for_each(|(total, part)| *total = total.saturating_add(part));
}

impl Usage {
    #[inline]
    pub(crate) fn add(&mut self, inode: &Inode<'_>, blocks: u64, realtime_blocks: u64) {
        let ids = [inode.core().uid.get(), inode.core().gid.get(), inode.project()];
        for (by_id, id) in self.0.iter_mut().zip(ids) {
            add(by_id.entry(id).or_default(), [blocks, 1, realtime_blocks]);
        }
    }

    fn absorb(&mut self, other: Self) {
        for (by_id, parts) in self.0.iter_mut().zip(other.0) {
            for (id, part) in parts {
                add(by_id.entry(id).or_default(), part);
            }
        }
    }
}
