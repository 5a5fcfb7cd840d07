//! Searches the blocks that nothing claims, for inodes and for the blocks of lost or damaged files.
//!
//! Where an AG's free space is known, those are only the blocks that damage has cut off. Where it is
//! not, they include all freed blocks, which keep their headers. So a find counts only as far as
//! nothing else contradicts it.

use crate::device::Device;
use crate::format::btree::{Node, Tree};
use crate::format::extent::{BlockMap, Extent};
use crate::format::inode::{self, Inode};
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::{FsBlock, Group, Ino, Lsn, Origin, Sector};
use crate::inventory::inode_set::InodeSet;
use crate::inventory::progress::{Progress, Step};
use crate::{Error, Result, Volume};
use std::cmp::Reverse;
use std::ops::Range;

const WINDOW: u64 = 1 << 20;

#[derive(Default)]
pub(crate) struct Finds {
    /// Inodes that are in use.
    pub inodes: InodeSet,
    /// The leaves of bmap btrees, newest first, each with its owner and its extents.
    pub leaves: Vec<(Reverse<Lsn>, Ino, Vec<Extent>)>,
    /// Directory, attribute and symlink blocks, each with its owner.
    pub blocks: Vec<(Ino, FsBlock)>,
}

/// `gaps` are blocks of the data device. Only the blocks whose owner `is_wanted` are kept.
pub(crate) fn run(
    volume: &Volume,
    gaps: &[Range<u64>],
    is_wanted: impl Fn(Ino) -> bool,
    progress: &dyn Fn(Progress),
) -> Result<Finds> {
    let geometry = volume.geometry();
    let device = volume.data();
    let block_size = geometry.bytes(1);
    let total = gaps.iter().map(|gap| geometry.bytes(gap.end - gap.start)).sum();
    let mut before = 0;
    let mut finds = Finds::default();
    for gap in gaps {
        let first = geometry.block_offset(FsBlock(gap.start));
        let end = device.size().min(first + geometry.bytes(gap.end - gap.start));
        let mut start = first;
        loop {
            // The holes of a sparse image hold nothing.
            start = start.max(device.next_data(start) / block_size * block_size);
            if start >= end {
                break;
            }
            let window = start..end.min(start + WINDOW);
            device.read_around_damage(window.clone(), |range, read| {
                let skipped = range.start.next_multiple_of(block_size) - range.start;
                let bytes = read.unwrap_or_default();
                let blocks = bytes
                    .get(skipped as usize..)
                    .unwrap_or_default()
                    .chunks_exact(block_size as usize);
                for (number, block) in
                    (gap.start + (range.start + skipped - first) / block_size..).zip(blocks)
                {
                    finds.consider(volume, FsBlock(number), block, &is_wanted);
                }
                if device.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
            })?;
            start = window.end;
            progress(Progress { step: Step::Search, done: before + start - first, total });
        }
        before += geometry.bytes(gap.end - gap.start);
    }
    finds.leaves.sort_by_key(|(age, ..)| *age);
    Ok(finds)
}

impl Finds {
    fn consider(
        &mut self,
        volume: &Volume,
        number: FsBlock,
        block: &[u8],
        is_wanted: impl Fn(Ino) -> bool,
    ) {
        let geometry = volume.geometry();
        for (slot, inode) in block
            .chunks_exact(geometry.inode_size as usize)
            .zip(number.0 << geometry.inodes_per_block_log..)
        {
            let is_in_use = slot.starts_with(&inode::MAGIC.to_be_bytes())
                && Inode::parse(slot, geometry, Ino(inode))
                    .is_ok_and(|it| it.verify_shape(geometry).is_ok());
            if is_in_use {
                self.inodes.insert(Ino(inode));
            }
        }
        let sector = Sector::containing(geometry.block_offset(number));
        let is_ours = |it: &V5FieldOffsets| {
            it.uuid(block) == geometry.metadata_uuid && it.address(block) == Some(sector)
        };
        let owner = V5FieldOffsets::of_block(block).filter(is_ours).and_then(|it| it.owner(block));
        let Some(owner) = owner.filter(|&owner| is_wanted(owner)) else { return };
        if !block.starts_with(b"BMA3") {
            return self.blocks.push((owner, number));
        }
        if let Ok(node) = Node::<BlockMap>::parse(block, geometry, Origin::new(sector, owner.0)) {
            let valid = node
                .records
                .iter()
                .filter(|it| BlockMap::verify_record(it, geometry, Group::Ag(0)).is_ok());
            self.leaves.push((Reverse(node.lsn), owner, valid.map(|it| it.unpack()).collect()));
        }
    }
}
