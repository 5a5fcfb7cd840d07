//! Extents, and the bmap btree that holds them when an inode cannot.
//!
//! ```text
//! | unwritten (1) | block in the file (54) | block on the disk (52) | length (21) |    128 bits
//! ```

use super::btree::{Key, Tree, tree};
use super::verify::fault::{Verified, at_most};
use super::{Be64, Field, FsBlock, Geometry, Group, Layout, Style};
use crate::format::basics::convert::{capped_u32, mask};

const UNWRITTEN: Field = Field::new("extentflag", 0, 1, Style::Decimal);
const FILE_BLOCK: Field = Field::new("startoff", 1, 54, Style::Decimal);
const START: Field = Field::new("startblock", 55, 52, Style::Pointer);
const BLOCKS: Field = Field::new("blockcount", 107, 21, Style::Decimal);

/// The most blocks in one extent.
pub(crate) const MAX_BLOCKS: u64 = (1 << BLOCKS.bits) - 1;

/// An extent as it is stored: four fields in 128 bits.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    zerocopy::FromBytes,
    zerocopy::IntoBytes,
    zerocopy::Unaligned,
    zerocopy::Immutable,
    zerocopy::KnownLayout,
)]
#[repr(transparent)]
#[doc(alias = "xfs_bmbt_rec")]
pub struct PackedExtent([u8; 16]);

impl Layout for PackedExtent {
    const FIELDS: &'static [Field] = &[UNWRITTEN, FILE_BLOCK, START, BLOCKS];
}

impl PackedExtent {
    /// The four fields.
    #[inline]
    pub fn unpack(&self) -> Extent {
        let bits = u128::from_be_bytes(self.0);
        Extent {
            file_block: FILE_BLOCK.extract(bits),
            start: FsBlock(START.extract(bits)),
            blocks: BLOCKS.extract(bits),
            unwritten: UNWRITTEN.extract(bits) != 0,
        }
    }
}

/// A run of a file's blocks that lies in one piece on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Extent {
    /// Where it starts in the file.
    pub file_block: u64,
    /// Where it starts on the data device, or on the realtime device for a realtime file's data.
    pub start: FsBlock,
    /// Its length.
    pub blocks: u64,
    /// Whether it is allocated but reads as zeroes.
    pub unwritten: bool,
}

impl Extent {
    /// The block of the file that follows it.
    #[inline]
    pub fn file_end(&self) -> u64 {
        self.file_block.saturating_add(self.blocks)
    }

    /// The blocks of the file that it maps.
    pub(crate) fn file_blocks(&self) -> core::ops::Range<u64> {
        self.file_block..self.file_end()
    }

    /// The part that maps these blocks of the file, which must lie within it.
    pub(crate) fn part(&self, blocks: core::ops::Range<u64>) -> Self {
        let start =
            FsBlock(self.start.0.saturating_add(blocks.start.saturating_sub(self.file_block)));
        Self {
            file_block: blocks.start,
            start,
            blocks: blocks.end.saturating_sub(blocks.start),
            ..*self
        }
    }
}

layout! {
    /// The key of an extent.
    ExtentKey (8) {
        file_block: Be64 = "startoff" Pointer,
    }
}

tree! {
    /// The extents of one fork.
    #[doc(alias = "bmbt")]
    BlockMap
}

impl Tree for BlockMap {
    type Record = PackedExtent;
    type Keys = ExtentKey;
    const MAGIC: [u32; 2] = [0x424d_4150, 0x424d_4133];
    const IN_INODE: bool = true;

    #[inline]
    fn record_key(record: &PackedExtent) -> Key {
        [record.unpack().file_block, 0, 0]
    }

    fn child_key(keys: &ExtentKey) -> Key {
        [keys.file_block.get(), 0, 0]
    }

    #[inline]
    fn next_key(record: &PackedExtent) -> Key {
        [record.unpack().file_end(), 0, 0]
    }

    #[inline]
    fn verify_record(record: &PackedExtent, geometry: &Geometry, group: Group) -> Verified {
        let extent = record.unpack();
        let (group, start) =
            geometry.split_block(extent.start, matches!(group, Group::Realtime(_)));
        geometry.verify_run(
            ["recs[].startblock", "recs[].blockcount"],
            group,
            start,
            extent.blocks,
        )?;
        // The extent must end below the largest file size, which is 2^63 bytes.
        at_most(
            "recs[].startoff",
            extent.file_block,
            (1u64 << 63 >> geometry.block_log).saturating_sub(extent.blocks),
        )
    }
}

impl PackedExtent {
    pub(crate) fn pack(extent: &Extent) -> Self {
        let fields = [
            (UNWRITTEN, extent.unwritten.into()),
            (FILE_BLOCK, extent.file_block),
            (START, extent.start.0),
            (BLOCKS, extent.blocks),
        ];
        let packed = fields.into_iter().fold(0u128, |packed, (field, value)| {
            packed << field.bits | u128::from(value & mask(capped_u32(field.bits)))
        });
        Self(packed.to_be_bytes())
    }
}
