//! What is known of each place on the disk where an inode may be.
//!
//! Inodes are read and written in *clusters*, usually of 16 KiB. A chunk of 64 has one or more.

use super::inode_set::InodeSet;
use crate::format::inode::FileType;
use crate::format::{Geometry, Ino};
use std::ops::Range;

#[derive(Default)]
pub(crate) struct Slots {
    /// Those that the inode btrees or the reverse maps have, free ones too.
    pub listed: InodeSet,
    pub listed_in_use: InodeSet,
    /// Those that a sound entry, a `..` or a parent pointer leads to, although they are not listed as in use.
    pub referenced: InodeSet,
    pub called_directory: InodeSet,
    pub called_symlink: InodeSet,
    pub visited: InodeSet,
    /// Those that hold an inode of this file system, in any state.
    pub recognised: InodeSet,
    pub in_use: InodeSet,
    /// Those of them that have no record, because a [`Proof`](super::proof::Proof) says that they are sound.
    pub unrecorded: InodeSet,
    /// Those that hold nothing that can be used, and those of them that cannot be read.
    pub ruined: InodeSet,
    pub unreadable: InodeSet,
    /// Free ones that are not as a free inode must be.
    pub malformed: InodeSet,
    /// The first inodes of the clusters that other metadata has shown to be none.
    pub false_clusters: InodeSet,
}

impl Geometry {
    /// At most a chunk, even where one block holds several.
    pub(crate) fn cluster_inodes(&self) -> u32 {
        (self.cluster_blocks() << self.inodes_per_block_log).min(64) as u32
    }

    pub(crate) fn cluster_of(&self, inode: Ino) -> Ino {
        Ino(inode.0 - inode.0 % u64::from(self.cluster_inodes()))
    }

    /// A bit for each inode of a cluster.
    pub(crate) fn cluster_mask(&self) -> u64 {
        u64::MAX >> (64 - self.cluster_inodes())
    }

    /// As file system blocks. A block with several clusters counts with the first.
    pub(crate) fn blocks_of_cluster(&self, first: Ino) -> Range<u64> {
        let block = |inode: u64| inode.div_ceil(1 << self.inodes_per_block_log);
        block(first.0)..block(first.0 + u64::from(self.cluster_inodes()))
    }
}

impl Slots {
    /// The type that entries or parent pointers give an inode, if that is a directory or a symlink.
    pub(crate) fn called_type(&self, inode: Ino) -> Option<FileType> {
        let types = [
            (&self.called_directory, FileType::Directory),
            (&self.called_symlink, FileType::Symlink),
        ];
        types.into_iter().find(|(set, _)| set.contains(inode)).map(|(_, file_type)| file_type)
    }

    pub(super) fn add_all(&mut self, other: &Self) {
        for (own, other) in [
            (&mut self.listed, &other.listed),
            (&mut self.referenced, &other.referenced),
            (&mut self.called_directory, &other.called_directory),
            (&mut self.called_symlink, &other.called_symlink),
            (&mut self.recognised, &other.recognised),
            (&mut self.in_use, &other.in_use),
            (&mut self.unrecorded, &other.unrecorded),
            (&mut self.ruined, &other.ruined),
            (&mut self.unreadable, &other.unreadable),
            (&mut self.malformed, &other.malformed),
        ] {
            own.add_all(other);
        }
    }

    /// Whether anything but its own bytes says that this inode is in use.
    pub(super) fn is_vouched_for(&self, inode: Ino) -> bool {
        self.listed_in_use.contains(inode) || self.referenced.contains(inode)
    }

    /// Whether its bytes and the other metadata agree that there is a cluster. A freed one keeps its bytes.
    pub(super) fn is_certain_cluster(&self, geometry: &Geometry, first: Ino) -> bool {
        let vouched = self.listed.bits_from(first)
            | self.referenced.bits_from(first) & self.in_use.bits_from(first);
        vouched & self.recognised.bits_from(first) & geometry.cluster_mask() != 0
    }

    pub(crate) fn is_in_cluster(&self, geometry: &Geometry, inode: Ino) -> bool {
        let first = geometry.cluster_of(inode);
        let signs = [&self.listed, &self.recognised, &self.referenced];
        signs.iter().any(|set| set.bits_from(first) & geometry.cluster_mask() != 0)
            && self.visited.contains(inode)
            && !self.false_clusters.contains(first)
    }

    /// The first inode of each cluster, in order.
    pub(crate) fn clusters(&self, geometry: &Geometry) -> impl Iterator<Item = Ino> {
        self.visited
            .groups_of(geometry.cluster_inodes())
            .filter(|&first| self.is_in_cluster(geometry, first))
    }

    /// The inodes that should be in use, and are not there.
    pub(super) fn lost(&self) -> InodeSet {
        let mut lost = self.listed_in_use.without(&self.in_use);
        lost.add_all(&self.referenced.without(&self.in_use));
        lost
    }

    /// Whether a lost inode was really here, so that a new one can take its place.
    pub(super) fn has_place_for(&self, geometry: &Geometry, inode: Ino) -> bool {
        self.is_in_cluster(geometry, inode)
            && (self.ruined.contains(inode) || self.listed_in_use.contains(inode))
    }

    /// The bytes of the device where an inode should be, and something else is.
    pub(super) fn overwritten(&self, geometry: &Geometry) -> impl Iterator<Item = Range<u64>> {
        let foreign = self.ruined.without(&self.recognised).without(&self.unreadable).iter();
        let starts = foreign
            .filter(|&inode| self.is_in_cluster(geometry, inode))
            .map(|inode| geometry.inode_offset(inode));
        starts.map(|start| start..start + u64::from(geometry.inode_size))
    }
}
