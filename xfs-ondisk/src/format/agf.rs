//! The AGF: an allocation group's free-space header, in its second sector.
//!
//! It holds the root block and the height of each btree that describes the AG's blocks, and counters
//! that let the allocator choose an AG without reading those btrees.

use super::btree::MAX_LEVELS;
use super::v5::stamp::sealed;
use super::verify::fault::{Refine, Rule, Verified, at_most, between, counted, equal, magic};
use super::{Be32, Be64, Code, Features, Geometry, Group, Layout, Le32, Uuid};
use crate::format::basics::convert::index;

/// `XAGF`.
pub const MAGIC: u32 = 0x5841_4746;

layout! {
    /// The roots of an AG's space btrees, its free list's bounds, and its counters.
    #[doc(alias = "xfs_agf")]
    Agf (224) {
        magic: Be32 = "magicnum" Hex,
        version: Be32 = "versionnum" Decimal,
        ag: Be32 = "seqno" Pointer,
        length: Be32 = "length" Pointer,
        by_block_root: Be32 = "bnoroot" Pointer,
        by_size_root: Be32 = "cntroot" Pointer,
        rmap_root: Be32 = "rmaproot" Pointer,
        by_block_levels: Be32 = "bnolevel" Decimal,
        by_size_levels: Be32 = "cntlevel" Decimal,
        rmap_levels: Be32 = "rmaplevel" Decimal,
        list_first: Be32 = "flfirst" Decimal,
        list_last: Be32 = "fllast" Decimal,
        list_count: Be32 = "flcount" Decimal,
        free_blocks: Be32 = "freeblks" Decimal,
        longest: Be32 = "longest" Decimal,
        /// Blocks of the free-space and reverse-map btrees, less their roots.
        btree_blocks: Be32 = "btreeblks" Decimal,
        uuid: Uuid = "uuid" Uuid,
        rmap_blocks: Be32 = "rmapblocks" Decimal,
        refcount_blocks: Be32 = "refcntblocks" Decimal,
        refcount_root: Be32 = "refcntroot" Pointer,
        refcount_levels: Be32 = "refcntlevel" Decimal,
        spare: [u8; 112] = "spare64" Padding,
        lsn: Be64 = "lsn" Hex,
        crc: Le32 = "crc" Checksum,
        spare2: Be32 = "spare2" Padding,
    }
}

impl Agf {
    /// Verifies the AGF of `ag` in its whole sector.
    pub fn parse<'a>(sector: &'a [u8], geometry: &Geometry, ag: u32) -> Verified<&'a Self> {
        let agf = Self::view(sector)?;
        // The magic number and the checksum come first. If either is wrong, the other fields mean nothing.
        magic("magicnum", agf.magic, MAGIC)?;
        if geometry.is_v5() {
            sealed(sector, &agf.crc, &agf.uuid, geometry)?;
        }
        verify_identity(geometry, ag, [agf.version, agf.ag, agf.length])?;
        verify_root(
            geometry,
            ag,
            ("bnoroot", agf.by_block_root),
            ("bnolevel", agf.by_block_levels),
        )?;
        verify_root(geometry, ag, ("cntroot", agf.by_size_root), ("cntlevel", agf.by_size_levels))?;
        if geometry.has(Features::REVERSE_MAP) {
            verify_root(geometry, ag, ("rmaproot", agf.rmap_root), ("rmaplevel", agf.rmap_levels))?;
        }
        if geometry.has(Features::REFLINK) {
            verify_root(
                geometry,
                ag,
                ("refcntroot", agf.refcount_root),
                ("refcntlevel", agf.refcount_levels),
            )?;
        }
        // The AGFL is a ring, so its first and last slot together say how many are in use.
        let last_slot = geometry.agfl_slots().saturating_sub(1);
        at_most("flfirst", agf.list_first, last_slot)?;
        at_most("fllast", agf.list_last, last_slot)?;
        if agf.list_count.get() != 0 {
            let [first, last] = [agf.list_first, agf.list_last].map(index);
            let span = if first <= last {
                (first..=last).count()
            } else {
                (first..=last_slot).chain(0..=last).count()
            };
            counted("flcount", agf.list_count, span).breaks(Rule::FreeListCount)?;
        }
        Ok(agf)
    }
}

/// The fields that the AGF and the AGI both start with.
pub(super) fn verify_identity(
    geometry: &Geometry,
    ag: u32,
    [version, number, length]: [Be32; 3],
) -> Verified {
    equal("versionnum", version, 1u8)?;
    equal("seqno", number, ag).code(Code::WrongOwner)?;
    equal("length", length, geometry.group_blocks(Group::Ag(ag)))
}

pub(super) fn verify_root(
    geometry: &Geometry,
    ag: u32,
    root: (&'static str, Be32),
    levels: (&'static str, Be32),
) -> Verified {
    geometry.verify_block(root.0, Group::Ag(ag), root.1.get().into())?;
    between(levels.0, levels.1, 1u8, MAX_LEVELS)
}
