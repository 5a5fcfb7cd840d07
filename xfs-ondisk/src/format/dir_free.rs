//! The blocks that tell a large directory which of its data blocks have room.

use super::basics::field::array;
use super::verify::fault::{Verified, counted};
use super::{Be16, Be32, Geometry, Layout, Lsn, Origin, dir};
use crate::format::basics::convert::quotient;

/// `XD2F` and `XDF3`.
pub const MAGIC: [u32; 2] = [0x5844_3246, 0x5844_4633];
/// Stands for a data block that does not exist.
pub const NO_BLOCK: u16 = 0xffff;

layout! {
    /// What follows the common header.
    #[doc(alias = "xfs_dir2_free_hdr")]
    Header (12) {
        first_block: Be32 = "firstdb" Signed,
        valid: Be32 = "nvalid" Signed,
        used: Be32 = "nused" Signed,
    }
}

pub(crate) fn table_offset(geometry: &Geometry) -> usize {
    dir::header_size(geometry).saturating_add(size_of::<Header>()).next_multiple_of(8)
}

/// How many data blocks one such block covers.
pub(crate) fn capacity(geometry: &Geometry) -> usize {
    quotient(
        (geometry.dir_block_size as usize).saturating_sub(table_offset(geometry)),
        size_of::<Be16>(),
    )
}

/// A verified free-index block.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FreeBlock<'a> {
    /// The first data block that it covers, counted in directory blocks.
    pub first_block: u32,
    /// The largest gap of each data block, or [`NO_BLOCK`].
    pub largest_gaps: &'a [Be16],
    /// When it was last logged.
    pub lsn: Lsn,
}

impl<'a> FreeBlock<'a> {
    /// Verifies a free-index block.
    pub fn parse(block: &'a [u8], geometry: &Geometry, origin: Origin) -> Verified<Self> {
        let lsn = dir::verify_header(block, geometry, origin, MAGIC)?;
        let header = Header::view(&block[dir::header_size(geometry)..])?;
        let largest_gaps: &[Be16] =
            array("nvalid", &block[table_offset(geometry)..], header.valid.get() as usize)?;
        counted(
            "nused",
            header.used,
            largest_gaps.iter().filter(|gap| gap.get() != NO_BLOCK).count(),
        )?;
        Ok(Self { first_block: header.first_block.get(), largest_gaps, lsn })
    }
}
