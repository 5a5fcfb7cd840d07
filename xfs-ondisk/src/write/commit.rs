//! Writes the staged blocks, so that a crash at any moment leaves nothing that only looks sound.
//!
//! The superblock is marked first and cleared last, with a sync after each of the three steps.

use super::transaction::{Transaction, put};
use crate::device::WritableDevice;
use crate::format::Features;
use crate::format::superblock::Superblock;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::locate::Locate;
use crate::{Error, Place, Result, Structure};

const LONGEST_WRITE: u64 = 1 << 20;

pub(super) fn write(
    transaction: &Transaction,
    device: &dyn WritableDevice,
    stays_marked: bool,
) -> Result<()> {
    if transaction.changed.is_empty() {
        return Ok(());
    }
    let first = superblock_sector(transaction, marked(*transaction.volume.superblock()))?;
    let last = superblock_sector(
        transaction,
        if stays_marked { marked(transaction.superblock) } else { transaction.superblock },
    )?;
    let cut_short = |error: std::io::Error| {
        let what =
            format!("{error}; the change may be half made, and is then marked as needing repair");
        Error::Write(std::io::Error::new(error.kind(), what))
    };

    device.write_at(0, &first).and_then(|()| device.sync()).map_err(cut_short)?;
    for run in transaction.changed.iter() {
        for start in run.clone().step_by(LONGEST_WRITE as usize) {
            let bytes = transaction.read(
                start..run.end.min(start + LONGEST_WRITE),
                Place::new(Structure::DataDevice),
            )?;
            device.write_at(start, &bytes).map_err(cut_short)?;
        }
    }
    device.sync().map_err(cut_short)?;
    device.write_at(0, &last).and_then(|()| device.sync()).map_err(cut_short)
}

/// The kernel refuses to mount a file system with this mark.
pub(crate) fn marked(mut superblock: Superblock) -> Superblock {
    if superblock.is_v5() {
        superblock.set_feature(Features::NEEDS_REPAIR, true);
    } else {
        superblock.in_progress = 1;
    }
    superblock
}

fn superblock_sector(transaction: &Transaction, superblock: Superblock) -> Result<Vec<u8>> {
    let (place, mut sector) = transaction.header_sector(Structure::Superblock, 0)?;
    put(&mut sector, 0, &superblock);
    if superblock.is_v5() {
        V5FieldOffsets::SUPERBLOCK.close(&mut sector, 0);
    }
    Superblock::parse(&sector).in_place(place)?;
    Ok(sector)
}
