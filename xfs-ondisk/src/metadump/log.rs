//! What a dump holds of the log.

use super::{DirtyLog, Dump};
use crate::format::Layout;
use crate::format::log::clean::CleanLog;
use crate::format::log::{OperationHeader, RecordHeader, SECTOR, cycle_of};
use crate::{Error, Result};
use zerocopy::IntoBytes;

#[derive(Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "a dump has only one")]
pub(super) enum Plan {
    Omit,
    Copy {
        dirty: bool,
    },
    /// Each sector keeps only its cycle, so that the head stays where it was.
    /// So does the unmount record before the head, which starts at this sector.
    Blank {
        unmount: Option<(u32, RecordHeader)>,
    },
    Replace(CleanLog),
}

pub(super) fn plan(dump: &Dump<'_>, external: bool) -> Result<Plan> {
    let volume = dump.volume;
    if volume.geometry().log_start.is_none() && !external {
        return Ok(Plan::Omit);
    }
    let clean = |unmount| {
        if dump.keep_stale { Plan::Copy { dirty: false } } else { Plan::Blank { unmount } }
    };
    let cycle = match volume.last_log_record() {
        // The search for the head needs the dropped record's header too, as in a log that xfs_repair has written.
        Ok((state, _, last)) if state.clean && last.has_dropped_next && !dump.keep_stale => {
            let cycle = state.head.cycle().saturating_add((state.head.sector() > 0).into());
            return Ok(Plan::Replace(volume.clean_log(cycle, volume.superblock().uuid)));
        }
        Ok((state, at, last)) if state.clean => return Ok(clean(Some((at, last.header)))),
        // Nothing can be replayed from a log that is destroyed, and blank it stays so.
        Err(Error::Corrupt(_) | Error::NotCaptured(_)) => return Ok(clean(None)),
        Ok((state, ..)) => state.head.cycle(),
        Err(error) if dump.stop_on_read_error => return Err(error),
        Err(_) if dump.dirty_log.is_none() => return Ok(clean(None)),
        Err(_) => 1,
    };
    match dump.dirty_log {
        Some(DirtyLog::Drop) => {
            Ok(Plan::Replace(volume.clean_log(cycle.saturating_add(1), volume.superblock().uuid)))
        }
        None if dump.obfuscate => Err(Error::DirtyLog("its names cannot be hidden")),
        _ => Ok(Plan::Copy { dirty: true }),
    }
}

/// Blanks the sectors of a log of `sectors` from `first` on.
pub(super) fn blank(
    bytes: &mut [u8],
    first: u32,
    sectors: u32,
    unmount: Option<&(u32, RecordHeader)>,
) {
    for (sector, number) in bytes.as_chunks_mut::<SECTOR>().0.iter_mut().zip(first..) {
        let cycle = cycle_of(sector);
        let original = *sector;
        sector.fill(0);
        sector[..4].copy_from_slice(&cycle.to_be_bytes());
        let Some(&(at, mut header)) = unmount else { continue };
        if number == at {
            // The rest of the record is padding, in which the kernel leaves older records.
            header.displaced[1..].fill(0.into());
            header.crc = 0.into();
            sector[..size_of::<RecordHeader>()].copy_from_slice(header.as_bytes());
        } else if number == (at + header.header_sectors()) % sectors
            && OperationHeader::view(&original).is_ok()
        {
            let length = size_of::<OperationHeader>() + size_of::<u16>();
            sector[..length].copy_from_slice(&original[..length]);
        }
    }
}
