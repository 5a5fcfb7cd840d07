//! What some piece of metadata says about a run of blocks.

use crate::format::extent::Extent;
use crate::format::inode::Fork;
use crate::format::reverse_map::{ATTR_FORK, MAP_BLOCK, OFFSET_MASK, UNWRITTEN, has_offset};
use crate::format::{FsBlock, Geometry, Group, Ino};
use crate::sorter::Batch;
use std::ops::Range;
use zerocopy::{Immutable, IntoBytes, TryFromBytes};

const REALTIME: u64 = 1 << 63;

/// One number for a block of either device, by which claims are sorted.
pub(crate) fn position(block: FsBlock, is_realtime: bool) -> u64 {
    block.0 | if is_realtime { REALTIME } else { 0 }
}

impl Geometry {
    pub(crate) fn split_position(&self, position: u64) -> (Group, u64) {
        self.split_block(FsBlock(position & !REALTIME), position & REALTIME != 0)
    }

    pub(crate) fn join_position(&self, group: Group, block: u64) -> u64 {
        position(self.join_block(group, block), matches!(group, Group::Realtime(_)))
    }

    pub(crate) fn positions_of(&self, group: Group) -> Range<u64> {
        let start = self.join_position(group, 0);
        start..start + self.group_blocks(group)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoBytes, Immutable, TryFromBytes)]
#[repr(u8)]
pub(crate) enum Kind {
    /// A group's headers, or the log.
    Fixed,
    /// A block of an AG's btree, or one on its free list.
    GroupBtree,
    /// Inodes, of which `owner` is the first.
    Cluster,
    Free,
    /// Set aside for a copy on write.
    Staging,
    /// A file's, and no other's.
    Exclusive,
    /// Written contents of a file that has the reflink flag.
    Shareable,
    /// What the reverse maps say of a file's blocks.
    ReverseMap,
    /// What the refcount btree says. `offset` has the count.
    Refcount,
}

#[derive(Clone, Copy, IntoBytes, Immutable, TryFromBytes)]
#[repr(C)]
pub(crate) struct Claim {
    /// A [`position`].
    pub start: u64,
    pub owner: u64,
    /// The block in the owner's fork, with the flags that a reverse map has.
    pub offset: u64,
    pub blocks: u32,
    /// How many of its sectors hold a regular file's contents, up to the file's end.
    pub content_sectors: u32,
    pub kind: Kind,
    /// Whether its owner has no links, and so is most likely about to be freed.
    pub is_unlinked: bool,
    /// Which reading of its owner it is from.
    pub revision: u8,
    /// Whether it also stands for its reverse map, which was not recorded.
    pub implies_reverse_map: bool,
    pub padding: [u8; 4],
}

impl Claim {
    pub(crate) fn new(kind: Kind, start: u64, blocks: u64) -> Self {
        let blocks = blocks as u32;
        Self {
            start,
            owner: 0,
            offset: 0,
            blocks,
            content_sectors: 0,
            kind,
            is_unlinked: false,
            revision: 0,
            implies_reverse_map: false,
            padding: [0; 4],
        }
    }

    pub(crate) fn of(self, owner: u64, offset: u64) -> Self {
        Self { owner, offset, ..self }
    }

    pub(crate) fn push_to(&self, batch: &mut Batch<'_>) {
        batch.push(self.start, |record| record.extend_from_slice(self.as_bytes()));
    }

    pub(crate) fn read(record: &[u8]) -> Option<Self> {
        Self::try_read_from_bytes(record).ok()
    }

    pub(crate) fn positions(&self) -> Range<u64> {
        self.start..self.start + u64::from(self.blocks)
    }

    pub(crate) fn is_of_file(&self) -> bool {
        matches!(self.kind, Kind::Exclusive | Kind::Shareable)
    }

    pub(crate) fn inode(&self) -> Ino {
        Ino(self.owner)
    }

    pub(crate) fn fork(&self) -> Fork {
        if self.offset & ATTR_FORK == 0 { Fork::Data } else { Fork::Attributes }
    }

    pub(crate) fn is_map_block(&self) -> bool {
        self.offset & MAP_BLOCK != 0
    }

    pub(crate) fn is_realtime(&self) -> bool {
        self.start & REALTIME != 0
    }

    /// What all parts of one extent have in common: the owner, the flags, and how far the offset is from the block.
    pub(crate) fn label(&self) -> (u64, u64, u64) {
        let shift = if has_offset(self.owner, self.offset) {
            self.offset.wrapping_sub(self.start) & OFFSET_MASK
        } else {
            0
        };
        (self.owner, self.offset & !OFFSET_MASK, shift)
    }

    pub(crate) fn with_label(
        (owner, flags, shift): (u64, u64, u64),
        kind: Kind,
        positions: Range<u64>,
    ) -> Self {
        let offset = if has_offset(owner, flags) {
            shift.wrapping_add(positions.start) & OFFSET_MASK
        } else {
            0
        };
        Self::new(kind, positions.start, positions.end - positions.start).of(owner, flags | offset)
    }

    pub(crate) fn extent(&self) -> Extent {
        Extent {
            file_block: self.offset & OFFSET_MASK,
            start: FsBlock(self.start & !REALTIME),
            blocks: self.blocks.into(),
            unwritten: self.offset & UNWRITTEN != 0,
        }
    }
}

/// The `offset` of a claim on an extent.
pub(crate) fn offset_of(fork: Fork, extent: &Extent) -> u64 {
    extent.file_block | fork_flag(fork) | if extent.unwritten { UNWRITTEN } else { 0 }
}

pub(crate) fn fork_flag(fork: Fork) -> u64 {
    if fork == Fork::Attributes { ATTR_FORK } else { 0 }
}
