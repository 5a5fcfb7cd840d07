//! The realtime superblock, and the blocks of the realtime bitmap and summary.
//!
//! A realtime device holds only the contents of files. Its free space is a bitmap with a bit for each
//! *realtime extent*, kept in a file on the data device. The summary is an index into that bitmap.

use super::basics::field::split;
use super::superblock::Superblock;
use super::v5::checksum;
use super::v5::stamp::{Stamp, same_uuid};
use super::verify::fault::{Fault, Verified, magic, zero};
use super::{Be32, Be64, Code, Features, Geometry, Layout, Le32, Lsn, Origin, Uuid};

/// `Frog`.
pub const SUPERBLOCK_MAGIC: u32 = 0x4672_6f67;
/// `BMPZ`.
pub const BITMAP_MAGIC: u32 = 0x424d_505a;
/// `SUMY`.
pub const SUMMARY_MAGIC: u32 = 0x5355_4d59;

layout! {
    /// The first block of a realtime device that has groups and no zones.
    #[doc(alias = "xfs_rtsb")]
    RealtimeSuperblock (56) {
        magic: Be32 = "magicnum" Hex,
        crc: Le32 = "crc" Checksum,
        pad: Be32 = "pad" Hex,
        label: [u8; 12] = "fname" Text,
        uuid: Uuid = "uuid" Uuid,
        meta_uuid: Uuid = "meta_uuid" Uuid,
    }
}

const _: () = assert!(size_of::<BlockHeader>() == super::superblock::rules::REALTIME_HEADER);

impl RealtimeSuperblock {
    /// Verifies the whole block, against the superblock of the data device.
    pub fn parse<'a>(block: &'a [u8], sb: &Superblock) -> Verified<&'a Self> {
        let own = Self::view(block)?;
        magic("magicnum", own.magic, SUPERBLOCK_MAGIC)?;
        checksum::verify(block, &own.crc)?;
        zero("pad", own.pad)?;
        same_uuid("uuid", &own.uuid, &sb.uuid)?;
        same_uuid("meta_uuid", &own.meta_uuid, &sb.metadata_uuid())?;
        if own.label != sb.label {
            return Err(Fault::text("fname", "another label", "the data device's")
                .code(Code::SuperblockMismatch));
        }
        Ok(own)
    }
}

layout! {
    /// What precedes the words of a bitmap or summary block, where there are groups.
    #[doc(alias = "xfs_rtbuf_blkinfo")]
    BlockHeader (48) {
        magic: Be32 = "magicnum" Hex,
        crc: Le32 = "crc" Checksum,
        owner: Be64 = "owner" Pointer,
        sector: Be64 = "bno" Pointer,
        lsn: Be64 = "lsn" Hex,
        uuid: Uuid = "uuid" Uuid,
    }
}

impl Geometry {
    /// The 32-bit words in a block of the realtime bitmap or summary.
    pub fn realtime_words_per_block(&self) -> u64 {
        let header = if self.has(Features::METADIR) { size_of::<BlockHeader>() as u64 } else { 0 };
        u64::from(self.block_size).saturating_sub(header) / 4
    }

    /// The blocks in a group's summary, which counts the free runs of each power of two in length
    /// by the bitmap block where they start.
    pub fn realtime_summary_blocks(&self) -> u64 {
        let levels = self.realtime.group_extents.checked_ilog2().unwrap_or(0).saturating_add(1);
        u64::from(levels)
            .saturating_mul(u64::from(self.realtime.bitmap_blocks))
            .div_ceil(self.realtime_words_per_block())
    }
}

/// A verified block of the bitmap, where a set bit is a free extent, or of the summary.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Words<'a> {
    /// When it was last logged.
    pub lsn: Lsn,
    bytes: &'a [u8],
    big_endian: bool,
}

impl<'a> Words<'a> {
    /// Verifies a block. `kind` is [`BITMAP_MAGIC`] or [`SUMMARY_MAGIC`].
    pub fn parse(
        block: &'a [u8],
        geometry: &Geometry,
        origin: Origin,
        kind: u32,
    ) -> Verified<Self> {
        if !geometry.has(Features::METADIR) {
            return Ok(Self { lsn: Lsn::NONE, bytes: block, big_endian: false });
        }
        let (header, bytes) = split::<BlockHeader>(block)?;
        magic("magicnum", header.magic, kind)?;
        let stamp = Stamp {
            crc: &header.crc,
            uuid: &header.uuid,
            sector: header.sector,
            owner: header.owner.get(),
        };
        stamp.verify(block, geometry, origin)?;
        Ok(Self { lsn: Lsn(header.lsn.get()), bytes, big_endian: true })
    }

    /// The words. Without groups they are in the writer's byte order, taken to be this machine's.
    pub fn iter(&self) -> impl Iterator<Item = u32> + use<'a> {
        let decode = if self.big_endian { u32::from_be_bytes } else { u32::from_ne_bytes };
        self.bytes.as_chunks().0.iter().map(move |&word| decode(word))
    }
}
