//! Where each kind of v5 structure keeps its checksum, its last LSN and the file system's UUID.
//!
//! The kernel sets the first two as it writes a block, so the log does not have them. Whoever changes
//! a block has to compute its checksum again.

use super::checksum;
use crate::format::basics::convert::span;
use crate::format::basics::field::big_endian;
use crate::format::inode::{Core, Extension};
use crate::format::quota::QuotaRecord;
use crate::format::superblock::Superblock;
use crate::format::{Ino, Lsn, Sector, Uuid, attr_leaf, dir_leaf, hash_tree};
use core::mem::offset_of;

/// The magic numbers, on v4 and on v5, of the blocks that keep theirs at byte 8.
pub(crate) const IN_HASH_TREES: [[u16; 2]; 4] =
    [dir_leaf::SINGLE_MAGIC, dir_leaf::MAGIC, hash_tree::MAGIC, attr_leaf::MAGIC];

/// Offsets in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct V5FieldOffsets {
    pub crc: usize,
    lsn: usize,
    uuid: usize,
}

impl V5FieldOffsets {
    pub(crate) const INODE: Self = Self {
        crc: size_of::<Core>() + offset_of!(Extension, crc),
        lsn: const { size_of::<Core>() + offset_of!(Extension, lsn) },
        uuid: const { size_of::<Core>() + offset_of!(Extension, uuid) },
    };
    /// One of each layout that a block, or a header of an AG, can have.
    pub(crate) fn of_all_blocks() -> impl Iterator<Item = Self> {
        let starts: [&[u8]; 10] = [
            b"XFSB",
            b"XAGF",
            b"XAGI",
            b"XAFL",
            b"AB3B",
            b"BMA3",
            b"XDD3",
            b"XSLM",
            b"BMPZ",
            b"\0\0\0\0\0\0\0\0\x3e\xbe",
        ];
        starts.into_iter().filter_map(|start| {
            let mut sector = [0; Sector::LEN];
            sector[..start.len()].copy_from_slice(start);
            Self::of_block(&sector)
        })
    }

    pub(crate) const QUOTA_RECORD: Self = Self {
        crc: offset_of!(QuotaRecord, crc),
        lsn: offset_of!(QuotaRecord, lsn),
        uuid: offset_of!(QuotaRecord, uuid),
    };
    pub(crate) const SUPERBLOCK: Self = Self {
        crc: offset_of!(Superblock, crc),
        lsn: offset_of!(Superblock, lsn),
        uuid: offset_of!(Superblock, uuid),
    };

    /// The seal of a block that is logged as a whole, by the magic number in its first sector.
    pub(crate) fn of_block(block: &[u8]) -> Option<Self> {
        let at = |crc, lsn, uuid| Some(Self { crc, lsn, uuid });
        let sector = block.get(..Sector::LEN)?;
        match &sector[..4] {
            b"XFSB" => Some(Self::SUPERBLOCK),
            b"XAGF" => at(216, 208, 64),
            b"XAGI" => at(312, 320, 296),
            b"XAFL" => at(32, 24, 8),
            // The btrees of an AG, and those that have their root in an inode.
            b"AB3B" | b"AB3C" | b"IAB3" | b"FIB3" | b"RMB3" | b"R3FC" => at(52, 24, 32),
            b"BMA3" | b"MAPR" | b"RCNT" => at(64, 32, 40),
            // Directory entries and their free space; a symlink; the realtime bitmap and summary.
            b"XDB3" | b"XDD3" | b"XDF3" => at(4, 16, 24),
            b"XSLM" => at(12, 48, 16),
            b"BMPZ" | b"SUMY" => at(4, 24, 32),
            _ if IN_HASH_TREES.iter().any(|[_, v5]| sector[8..10] == v5.to_be_bytes()) => {
                at(12, 24, 32)
            }
            _ => None,
        }
    }

    /// The sector at which a block says that it is. Only an AG's headers do not say.
    pub(crate) fn address(&self, block: &[u8]) -> Option<Sector> {
        let is_header =
            block.starts_with(b"XA") && !block.starts_with(b"XARM") || *self == Self::SUPERBLOCK;
        (!is_header).then(|| Sector(big_endian(&block[self.lsn.saturating_sub(8)..self.lsn])))
    }

    /// As [`of_block`](Self::of_block), and for an attribute's value too, which is never in the log.
    pub(crate) fn of_any_block(block: &[u8]) -> Option<Self> {
        let value = Self { crc: 12, lsn: 48, uuid: 16 };
        Self::of_block(block)
            .or((block.len() >= Sector::LEN && block.starts_with(b"XARM")).then_some(value))
    }

    /// The inode that a block says it belongs to. The blocks of an AG belong to none.
    pub(crate) fn owner(&self, block: &[u8]) -> Option<Ino> {
        let at = match (self.crc, self.lsn) {
            // The btrees in an inode, and the blocks of a hash tree; directory entries; symlinks and values.
            (64, _) => 56,
            (12, 24) => 48,
            (4, 16) => 40,
            (12, 48) => 32,
            // The realtime bitmap and summary.
            (4, 24) => 8,
            _ if *self == Self::INODE => const { size_of::<Core>() + offset_of!(Extension, inode) },
            _ => return None,
        };
        Some(Ino(big_endian(block.get(span(at, 8))?)))
    }

    pub(crate) fn uuid(&self, bytes: &[u8]) -> Uuid {
        Uuid(core::array::from_fn(|index| bytes[self.uuid..][index]))
    }

    /// The transaction whose changes were the last that it was written with, if it says.
    pub(crate) fn lsn(&self, bytes: &[u8]) -> Option<Lsn> {
        Some(Lsn(big_endian(&bytes[self.lsn..][..8]))).filter(|&lsn| lsn.0 != 0 && lsn != Lsn::NONE)
    }

    pub(crate) fn set_lsn(&self, bytes: &mut [u8], lsn: Lsn) {
        bytes[self.lsn..][..8].copy_from_slice(&lsn.0.to_be_bytes());
    }

    /// The bytes that sealing overwrites.
    pub(crate) fn rewritten(&self) -> [core::ops::Range<usize>; 2] {
        [span(self.crc, 4), span(self.lsn, 8)]
    }

    /// The bits in which the checksum is wrong: 0 if it is right.
    pub(crate) fn error(&self, bytes: &[u8]) -> u32 {
        checksum::error(bytes, self.crc)
    }

    /// Stores the checksum, wrong in the bits of `error`.
    pub(crate) fn close(&self, bytes: &mut [u8], error: u32) {
        checksum::store(bytes, self.crc, checksum::compute(bytes, self.crc) ^ error);
    }
}
