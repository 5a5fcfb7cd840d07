//! The AGFL: blocks set aside for an allocation group's own btrees, listed in its fourth sector.
//!
//! Allocating a block can split a free-space btree, which needs a block itself. The AGFL ends that
//! circle: those btrees take their blocks from this list, and never from themselves.
//!
//! ```text
//! +--------+--------+--------+--------+--------+--
//! | header | slot 0 | slot 1 | slot 2 | slot 3 | ..    a ring; the header exists on v5 only
//! +--------+--------+--------+--------+--------+--
//!                     ^ AGF flfirst     ^ AGF fllast
//! ```

use super::agf::Agf;
use super::basics::field::array;
use super::v5::stamp::sealed;
use super::verify::fault::{Refine, Verified, equal, magic};
use super::{Be32, Be64, Code, Geometry, Group, Layout, Le32, Lsn, NULL32, Uuid};
use crate::format::basics::convert::index;

/// `XAFL`.
pub const MAGIC: u32 = 0x5841_464c;

layout! {
    /// What precedes the slots on v5.
    #[doc(alias = "xfs_agfl")]
    Header (36) {
        magic: Be32 = "magicnum" Hex,
        ag: Be32 = "seqno" Pointer,
        uuid: Uuid = "uuid" Uuid,
        lsn: Be64 = "lsn" Hex,
        crc: Le32 = "crc" Checksum,
    }
}

const _: () = assert!(size_of::<Header>() == Geometry::AGFL_HEADER);

/// A ring of block numbers. The AGF says which of them count.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Agfl<'a> {
    /// Every slot, in use or not.
    pub slots: &'a [Be32],
    /// When it was last logged.
    pub lsn: Lsn,
}

impl<'a> Agfl<'a> {
    /// Verifies the free list that `agf` describes, in its whole sector.
    pub fn parse(sector: &'a [u8], geometry: &Geometry, agf: &Agf) -> Verified<Self> {
        let header = Header::view(sector)?;
        if geometry.is_v5() {
            magic("magicnum", header.magic, MAGIC)?;
            sealed(sector, &header.crc, &header.uuid, geometry)?;
            equal("seqno", header.ag, agf.ag).code(Code::WrongOwner)?;
        }
        let slots = array("bno", &sector[geometry.agfl_header_size()..], geometry.agfl_slots())?;
        let list = Self { slots, lsn: geometry.by_version(Lsn::NONE, Lsn(header.lsn.get())) };
        let group = Group::Ag(agf.ag.get());
        for slot in list.active_slots(agf) {
            geometry.verify_block("bno[]", group, slots[slot].get().into()).at(slot)?;
        }
        if geometry.is_v5() {
            // The kernel holds the idle slots to this too. Shrinking leaves them alone, hence the full size.
            for (slot, &block) in
                slots.iter().enumerate().filter(|(_, block)| block.get() != NULL32)
            {
                super::verify::fault::at_most("bno[]", block, geometry.ag_blocks.saturating_sub(1))
                    .at(slot)?;
            }
        }
        Ok(list)
    }

    fn active_slots(&self, agf: &Agf) -> impl Iterator<Item = usize> + use<> {
        let slots = self.slots.len();
        let first = index(agf.list_first).checked_rem(slots).unwrap_or(0);
        (first..slots).chain(0..first).take(index(agf.list_count))
    }

    /// The blocks that are on the list.
    pub fn blocks(&self, agf: &Agf) -> impl Iterator<Item = u32> + use<'a> {
        let slots = self.slots;
        self.active_slots(agf).map(|slot| slots[slot].get())
    }
}
