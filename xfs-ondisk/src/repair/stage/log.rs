//! Leaves the log clean, and ahead of every LSN in the metadata.

use super::base::Base;
use crate::format::Lsn;
use crate::format::log::{MAX_RECORD, SECTOR, cycle_of};
use crate::log::Obstacle;
use crate::repair::disk::changes::{Changes, NewLog};
use crate::repair::scope::Scope;
use crate::{Error, Result};

/// The kernel has up to eight records in flight. Twice that covers torn ones before them too.
const STALE_SECTORS: u64 = 2 * 8 * MAX_RECORD as u64 / SECTOR as u64;
/// A block that was written just before the crash can be a pass ahead of what is left of the log.
const SPARE_CYCLES: u32 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Kept,
    KeptBlank,
    Closed,
    Reset,
}

pub(super) fn stage(base: &Base<'_>, scope: &Scope, changes: &mut Changes) -> Result<Outcome> {
    let (opened, volume) = (&base.start.opened, base.inventory.volume());
    let (section, start) = volume.log_position();
    let bytes = start..start + u64::from(volume.log_sectors()) * SECTOR as u64;
    let has_gaps = opened
        .on_disk
        .readers
        .devices
        .known_bad(section)
        .iter()
        .any(|it| it.start < bytes.end && bytes.start < it.end);
    let replay = opened.replay.as_ref();
    let is_damaged = replay.is_some_and(|it| {
        it.notes.corrected_records > 0
            || matches!(it.summary().obstacle, Some(Obstacle::DamagedLog(_)))
    });
    let head = replay.map(|it| it.summary().head).or(opened.head.as_ref().ok().copied());
    match head {
        _ if scope.log || scope.newest_lsn.is_some() || is_damaged || has_gaps => {}
        None if !volume.geometry().is_v5() && volume.has_blank_log() => {
            return Ok(Outcome::KeptBlank);
        }
        Some(_) if replay.is_none() => return Ok(Outcome::Kept),
        Some(head) if close(base, head, changes)? => return Ok(Outcome::Closed),
        _ => {}
    }
    let of_superblock = Some(Lsn(volume.superblock().lsn.get())).filter(|it| {
        volume.geometry().is_v5() && it.cycle() < crate::check::report::collector::Blame::WILD_CYCLE
    });
    let newest =
        [head, scope.newest_lsn, of_superblock].into_iter().flatten().max().map_or(0, Lsn::cycle);
    changes.new_log = Some(NewLog {
        section,
        start,
        log: volume.clean_log(newest.saturating_add(SPARE_CYCLES), volume.superblock().uuid),
    });
    Ok(Outcome::Reset)
}

/// Adds an unmount record at the head, as the kernel would. Returns false if that would cross the end of the ring.
fn close(base: &Base<'_>, head: Lsn, changes: &Changes) -> Result<bool> {
    let volume = base.inventory.volume();
    let (section, _) = volume.log_position();
    let (log, ring) = (
        volume.clean_log(head.cycle(), volume.superblock().uuid),
        base.start.opened.on_disk.log_ring()?,
    );
    if head.sector() + log.first_length >= log.sectors {
        return Ok(false);
    }
    let overlay = changes.overlay(section)?;
    let write = |position: u64, bytes: &[u8]| {
        overlay.write_at(ring.place(position).offset.unwrap_or(0), bytes).map_err(Error::Write)
    };
    let mut record = vec![0; log.first_length as usize * SECTOR];
    log.fill_unmount(head, &mut record);
    write(ring.position_of(head), &record)?;

    // Torn writes lie behind the head. With their cycle, the search for the head would find them.
    let first = ring.position_of(head) + u64::from(log.first_length);
    let mut behind = Vec::new();
    ring.read(
        first..first + STALE_SECTORS.min((log.sectors - log.first_length).into()),
        &mut behind,
    )?;
    for (sector, position) in behind.as_chunks().0.iter().zip(first..) {
        let previous = ring.lsn(position).cycle().saturating_sub(1);
        if cycle_of(sector) != previous {
            let mut stamped = [0; SECTOR];
            stamped[..4].copy_from_slice(&previous.to_be_bytes());
            write(position, &stamped)?;
        }
    }
    Ok(true)
}
