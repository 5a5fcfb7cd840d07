//! The leaves of the AGs' reverse-map btrees.
//!
//! They are many, and lie scattered among the inodes. Nothing waits for them, so they are read in the
//! same sweep as the inodes, which spares a hard disk one pass over its platters.

use crate::check::context::Context;
use crate::check::crossref::claims::Claim;
use crate::check::crossref::recorder::SumRecorder;
use crate::device::Blocks;
use crate::format::Group;
use crate::format::reverse_map::{Owner, ReverseMaps};
use crate::volume::walk::btree::{Leaves, Walked};

#[derive(Clone, Copy)]
pub(crate) struct RmapLeaf {
    /// Where it is on the device, in bytes.
    pub offset: u64,
    pub ag: u32,
    /// Its place among the leaves of its tree.
    position: u32,
}

/// For each AG, what its tree says of its leaves.
pub(crate) struct RmapTrees(pub Vec<Option<Leaves>>);

impl RmapTrees {
    /// All leaves, in the order of the disk.
    pub(crate) fn leaves(&self, context: &Context<'_>) -> Vec<RmapLeaf> {
        let mut all = Vec::new();
        for (ag, leaves) in (0..).zip(&self.0) {
            let offsets = leaves.iter().flat_map(|leaves| leaves.offsets(context.volume));
            all.extend(offsets.map(|(position, offset)| RmapLeaf {
                offset,
                ag,
                position: position as u32,
            }));
        }
        all.sort_unstable_by_key(|leaf| leaf.offset);
        all
    }

    /// Visits a leaf's records.
    pub(crate) fn walk(
        &self,
        context: &Context<'_>,
        leaf: &RmapLeaf,
        blocks: &mut Blocks,
        mut visit: impl FnMut(Claim),
    ) -> Option<Walked> {
        let leaves = self.0[leaf.ag as usize].as_ref()?;
        let visit = |mapping: &_| visit(Claim::of(mapping));
        context
            .volume
            .walk_leaf::<ReverseMaps>(leaves, leaf.position as usize, blocks, context, visit)
            .ok()
    }

    /// Enters a leaf's block and its records, and says whether it is sound.
    pub(crate) fn check(
        &self,
        context: &Context<'_>,
        leaf: &RmapLeaf,
        blocks: &mut Blocks,
        recorder: &mut SumRecorder<'_>,
    ) -> bool {
        let enter = |mapping| recorder.mapping(Group::Ag(leaf.ag), mapping);
        let Some(walked) = self.walk(context, leaf, blocks, enter) else { return false };
        for block in walked.blocks {
            let (group, block) = context.geometry.split_block(block, false);
            recorder.claim(group, Claim::new(Owner::SpaceBtrees.encode(), block..block + 1));
        }
        walked.sound
    }
}
