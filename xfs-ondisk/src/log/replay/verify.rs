//! What the kernel verifies while it replays. A failure here fails the mount, even if the log would
//! have overwritten the wrong bytes.

use crate::format::agf::{self, Agf};
use crate::format::agi::{self, Agi};
use crate::format::inode::{self, Core};
use crate::format::quota::{self, QuotaRecord};
use crate::format::v5::checksum;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::verify::fault::{Refine, Verified, between, equal, magic, require};
use crate::format::{Code, Geometry, Group, Layout, NULL32};
use crate::locate::Locate;
use crate::{Place, Result, Structure};

/// The inodes at `start`. The kernel reads a whole cluster to change one, and looks at three fields of each.
pub(super) fn inodes(bytes: &[u8], start: u64, geometry: &Geometry) -> Result<()> {
    let size = geometry.inode_size as usize;
    for (inode, offset) in bytes.chunks_exact(size).zip((start..).step_by(size)) {
        let verify = || {
            let core = Core::view(inode)?;
            magic("magic", core.magic, inode::MAGIC)?;
            between(
                "version",
                core.version,
                geometry.by_version(1u8, 3),
                geometry.by_version(2u8, 3),
            )?;
            let next = core.next_unlinked.get();
            // The log may have added AGs, so the first AG's length stands for all.
            require(
                next == NULL32 || geometry.is_valid_ag_inode(0, next),
                "next_unlinked",
                next,
                "null, or an inode of this AG",
            )
        };
        if let Err(fault) = verify() {
            let number = geometry.inode_at(offset);
            return Err(Place::in_inode(Structure::Inode, number).at(offset).corrupt(fault));
        }
    }
    Ok(())
}

/// A block of quota records, all of which are verified to change one.
pub(super) fn quota_block(block: &[u8], start: u64, geometry: &Geometry) -> Result<()> {
    let verify = || -> Verified {
        let first_id = QuotaRecord::view(block)?.id.get();
        for (bytes, step) in block.chunks_exact(size_of::<QuotaRecord>()).zip(0..) {
            let record = QuotaRecord::view(bytes)?;
            magic("magic", record.magic, quota::MAGIC)?;
            if geometry.is_v5() {
                crate::format::v5::stamp::sealed(bytes, &record.crc, &record.uuid, geometry)?;
            }
            equal("version", record.version, 1u8)?;
            equal("id", record.id, first_id.wrapping_add(step)).code(Code::WrongAddress)?;
        }
        Ok(())
    };
    verify().in_place(Place::new(Structure::Quota).at(start))
}

/// A block that is newer than the log's change to it is left alone, but its checksum is verified.
pub(super) fn skipped_block(block: &[u8], offsets: V5FieldOffsets, place: Place) -> Result<()> {
    let stored = checksum::stored(block, offsets.crc).swap_bytes();
    let computed = checksum::compute(block, offsets.crc).swap_bytes();
    let verified = crate::format::verify::fault::equal_bits("crc", stored, computed);
    verified.code(Code::BadChecksum).in_place(Place { inode: offsets.owner(block), ..place })
}

/// An AG's header in the middle of replay, when the kernel writes it out. Its checksum is not made yet.
pub(super) fn ag_header(sector: &[u8], start: u64, geometry: &Geometry) -> Result<()> {
    let Some(offsets) = V5FieldOffsets::of_block(sector) else { return Ok(()) };
    let ag = geometry.split_offset(start).0;
    // An AG that the log adds is unknown to this geometry.
    if ag >= geometry.ag_count {
        return Ok(());
    }
    let mut sector = sector.to_vec();
    offsets.close(&mut sector, 0);
    let place = |structure| Place::in_group(structure, Group::Ag(ag)).at(start);
    if sector.starts_with(&agf::MAGIC.to_be_bytes()) {
        Agf::parse(&sector, geometry, ag).map(drop).in_place(place(Structure::Agf))
    } else if sector.starts_with(&agi::MAGIC.to_be_bytes()) {
        Agi::parse(&sector, geometry, ag)
            .and_then(|agi| agi.verify_details(geometry))
            .in_place(place(Structure::Agi))
    } else {
        Ok(())
    }
}
