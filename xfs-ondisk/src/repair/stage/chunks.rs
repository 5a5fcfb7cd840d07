//! Groups the inodes of an AG into chunks of 64, for its new inode btrees.
//!
//! An inode cannot move, since its number is its address. So each chunk is laid around the inodes that
//! are in use. Clusters without any are given back to the free space, unless a chunk needs them.

use crate::format::inode_chunk::{CHUNK_INODES, Chunk};
use crate::format::{Features, Geometry, Group, Ino};
use crate::inventory::inode_set::InodeSet;
use crate::inventory::slots::Slots;
use rangemap::RangeSet;
use std::ops::Range;

pub(super) struct Layout<'a> {
    pub geometry: &'a Geometry,
    pub slots: &'a Slots,
    pub in_use: &'a InodeSet,
    pub root: Ino,
    /// The blocks of files, of the headers and of the log.
    pub taken: &'a RangeSet<u64>,
}

impl Layout<'_> {
    /// `clusters` are those of one AG that have an inode in use, in order.
    pub(super) fn chunks(&self, clusters: &[Ino]) -> Vec<Chunk> {
        let mut chunks = Vec::new();
        let mut end = 0;
        for &cluster in clusters {
            if cluster.0 >= end {
                let inodes = self.place_around(cluster, end);
                end = inodes.end;
                chunks.extend(
                    inodes.step_by(CHUNK_INODES as usize).map(|first| self.chunk_at(Ino(first))),
                );
            }
        }
        chunks
    }

    fn clusters_in(&self, inodes: Range<u64>) -> impl Iterator<Item = Ino> + use<> {
        inodes.step_by(self.geometry.cluster_inodes() as usize).map(Ino)
    }

    fn has_files(&self, cluster: Ino) -> bool {
        self.in_use.bits_from(cluster) & self.geometry.cluster_mask() != 0
    }

    fn is_available(&self, cluster: Ino) -> bool {
        let blocks = self.geometry.blocks_of_cluster(cluster);
        self.has_files(cluster)
            || self.geometry.is_valid_inode(cluster)
                && (blocks.is_empty() || !self.taken.overlaps(&blocks))
    }

    fn is_known(&self, cluster: Ino) -> bool {
        self.slots.is_in_cluster(self.geometry, cluster)
    }

    /// Without sparse inodes, a chunk may start at any cluster. Only its neighbours show at which.
    fn place_around(&self, cluster: Ino, earliest: u64) -> Range<u64> {
        let geometry = self.geometry;
        // A large block holds several chunks, which come and go together.
        let length = u64::from(CHUNK_INODES).max(1 << geometry.inodes_per_block_log);
        let step = u64::from(geometry.inode_alignment) << geometry.inodes_per_block_log;
        let (ag, within) = geometry.split_inode(cluster);
        let ag_start = geometry.join_inode(ag, 0).0;
        let latest = cluster.0 - u64::from(within) % step;
        let ag_end =
            ag_start + (geometry.group_blocks(Group::Ag(ag)) << geometry.inodes_per_block_log);
        let starts = std::iter::successors(Some(latest), |start| start.checked_sub(step))
            .take_while(|&start| start >= earliest.max(ag_start) && start + length > cluster.0);
        // Chunks that touch each other form one run of clusters, and the first starts where that does.
        let before = std::iter::successors(Some(latest), |start| start.checked_sub(step))
            .take_while(|&it| it >= earliest && self.is_known(Ino(it)));
        let run_start = before.last().unwrap_or(latest);
        let merit = |&start: &u64| {
            let clusters = || self.clusters_in(start..start + length);
            let fits = start + length <= ag_end && clusters().all(|it| self.is_available(it));
            (
                start == self.root.0,
                fits,
                clusters().filter(|&it| self.is_known(it)).count(),
                start.abs_diff(run_start).is_multiple_of(length),
                start,
            )
        };
        let start = starts.max_by_key(merit).unwrap_or(latest);
        start..start + length
    }

    fn chunk_at(&self, first: Ino) -> Chunk {
        let geometry = self.geometry;
        let is_sparse = geometry.has(Features::SPARSE_INODES);
        // Tools expect the root's chunk to be whole.
        let may_have_holes =
            is_sparse && first != self.root && geometry.cluster_inodes() < CHUNK_INODES;
        let is_hole = |&it: &Ino| {
            may_have_holes && !self.has_files(it) && !(self.is_known(it) && self.is_available(it))
        };
        let holes = self
            .clusters_in(first.0..first.0 + u64::from(CHUNK_INODES))
            .filter(is_hole)
            .fold(0, |all, it| all | geometry.cluster_mask() << (it.0 - first.0));
        let free = !self.in_use.bits_from(first);
        Chunk {
            first: geometry.split_inode(first).1.into(),
            // One bit stands for four inodes.
            holes: (0..16)
                .fold(0u16, |all, bit| all | u16::from(holes >> (4 * bit) & 1 == 1) << bit)
                .into(),
            count: if is_sparse { holes.count_zeros() as u8 } else { 0 },
            free_count: (free & !holes).count_ones() as u8,
            free: free.into(),
        }
    }
}
