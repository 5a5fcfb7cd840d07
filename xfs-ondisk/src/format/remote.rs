//! The blocks that hold a long symlink target or a large attribute value.
//!
//! On v4 they hold the bare bytes. On v5 a header comes first, which says which part of the value follows.

use super::basics::field::split;
use super::v5::stamp::Stamp;
use super::verify::fault::{Verified, equal, magic};
use super::{Be32, Be64, Geometry, Le32, Lsn, Origin, Uuid};

/// `XSLM`. A symlink has one header for each extent.
pub const SYMLINK_MAGIC: u32 = 0x5853_4c4d;
/// `XARM`. An attribute value has one header for each block.
pub const ATTR_MAGIC: u32 = 0x5841_524d;
/// The longest symlink target.
pub(crate) const MAX_SYMLINK: usize = 1023;

layout! {
    /// What precedes each piece on v5.
    #[doc(alias("xfs_dsymlink_hdr", "xfs_attr3_rmt_hdr"))]
    Header (56) {
        magic: Be32 = "magic" Hex,
        offset: Be32 = "offset" Decimal,
        bytes: Be32 = "bytes" Decimal,
        crc: Le32 = "crc" Checksum,
        uuid: Uuid = "uuid" Uuid,
        owner: Be64 = "owner" Pointer,
        sector: Be64 = "bno" Pointer,
        lsn: Be64 = "lsn" Hex,
    }
}

/// The blocks that a value of `length` bytes is given.
pub(crate) fn blocks_for(geometry: &Geometry, length: usize) -> u64 {
    length.div_ceil(
        (geometry.block_size as usize).saturating_sub(geometry.by_version(0, size_of::<Header>())),
    ) as u64
}

/// A verified piece of a value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Piece<'a> {
    /// Its part of the value.
    pub bytes: &'a [u8],
    /// When it was last logged. Attribute values never are.
    pub lsn: Lsn,
}

impl<'a> Piece<'a> {
    /// Verifies the piece that starts the part `wanted` of a value.
    pub fn parse(
        buffer: &'a [u8],
        geometry: &Geometry,
        origin: Origin,
        kind: u32,
        wanted: core::ops::Range<usize>,
    ) -> Verified<Self> {
        if !geometry.is_v5() {
            return Ok(Self { bytes: &buffer[..wanted.len().min(buffer.len())], lsn: Lsn::NONE });
        }
        let (header, rest) = split::<Header>(buffer)?;
        magic("magic", header.magic, kind)?;
        let stamp = Stamp {
            crc: &header.crc,
            uuid: &header.uuid,
            sector: header.sector,
            owner: header.owner.get(),
        };
        stamp.verify(buffer, geometry, origin)?;
        let bytes = &rest[..wanted.len().min(rest.len())];
        equal("offset", header.offset, wanted.start)?;
        equal("bytes", header.bytes, bytes.len())?;
        Ok(Self { bytes, lsn: if kind == ATTR_MAGIC { Lsn::NONE } else { Lsn(header.lsn.get()) } })
    }
}
