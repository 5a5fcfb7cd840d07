//! Who says that it owns which blocks.

use crate::format::Ino;
use crate::format::refcount::Refcount;
use crate::format::reverse_map::{MAP_BLOCK, Mapping, OFFSET_MASK, Owner, has_offset};
use std::ops::Range;

/// What stays the same along a run: the owner, the flags, and the file's offset less the block.
pub(crate) type ExtentKey = (u64, u64, u64);

/// Stands as the owner of free space, which has no reverse map.
pub(crate) const FREE: u64 = u64::MAX;

/// A run of blocks in a group. `owner` and `offset` are as in a reverse map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Claim {
    pub start: u64,
    pub owner: u64,
    pub offset: u64,
    pub blocks: u32,
    /// Whether other such claims may overlap it.
    pub shareable: bool,
}

impl Claim {
    pub(crate) fn new(owner: u64, blocks: Range<u64>) -> Self {
        Self {
            start: blocks.start,
            owner,
            offset: 0,
            blocks: (blocks.end - blocks.start) as u32,
            shareable: false,
        }
    }

    /// A block of a btree that has its root in an inode. `flags` gives the fork.
    pub(crate) fn map_block(inode: Ino, block: u64, flags: u64) -> Self {
        Self { offset: MAP_BLOCK | flags, ..Self::new(inode.0, block..block + 1) }
    }

    #[inline]
    pub(crate) fn of(mapping: &Mapping) -> Self {
        Self {
            start: mapping.start.get().into(),
            owner: mapping.owner.get(),
            offset: mapping.offset.get(),
            blocks: mapping.blocks.get(),
            shareable: false,
        }
    }

    /// The inverse of [`extent_key`](Self::extent_key).
    pub(crate) fn with_key((owner, flags, shift): ExtentKey, blocks: Range<u64>) -> Self {
        let offset = if has_offset(owner, flags) { shift.wrapping_add(blocks.start) } else { 0 };
        Self { offset: flags | offset & OFFSET_MASK, ..Self::new(owner, blocks) }
    }

    #[inline]
    pub(crate) fn end(&self) -> u64 {
        self.start + u64::from(self.blocks)
    }

    #[inline]
    pub(crate) fn blocks(&self) -> Range<u64> {
        self.start..self.end()
    }

    #[inline]
    pub(crate) fn extent_key(&self) -> ExtentKey {
        let shift = if has_offset(self.owner, self.offset) {
            (self.offset & OFFSET_MASK).wrapping_sub(self.start)
        } else {
            0
        };
        (self.owner, self.offset & !OFFSET_MASK, shift)
    }
}

pub(crate) fn inode_of(owner: u64) -> Option<Ino> {
    match Owner::decode(owner)? {
        Owner::Inode(inode) => Some(inode),
        _ => None,
    }
}

pub(crate) fn owner_name(owner: u64) -> String {
    Owner::decode(owner).map_or_else(|| "free space".into(), |owner| owner.to_string())
}

pub(crate) fn run_of(record: &Refcount) -> Range<u64> {
    u64::from(record.start())..u64::from(record.start()) + u64::from(record.blocks.get())
}
