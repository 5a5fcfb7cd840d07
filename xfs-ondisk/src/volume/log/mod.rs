//! Finds the log's head and tail, and so whether it needs replay.

mod head;
mod ring;

pub(crate) use head::{LastRecord, RECORDS_IN_FLIGHT};
pub(crate) use ring::Ring;

use super::{Section, Volume};
use crate::Result;
use crate::format::log::SECTOR;
use crate::format::log::clean::CleanLog;
use crate::format::{Features, Lsn, Uuid};

/// Where the log stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogState {
    /// Where the next record goes.
    pub head: Lsn,
    /// The oldest record that replay needs. In a clean log, the head.
    pub tail: Lsn,
    /// Whether the last record marks an unmount. If not, the metadata on disk is incomplete.
    pub clean: bool,
}

impl Volume {
    /// Reads the log's state.
    pub fn log_state(&self) -> Result<LogState> {
        self.last_log_record().map(|(state, ..)| state)
    }

    /// The log's device, and where it starts there.
    pub(crate) fn log_position(&self) -> (Section, u64) {
        let internal = |block| (Section::Data, self.geometry().block_offset(block));
        self.geometry().log_start.map_or((Section::Log, 0), internal)
    }

    pub(crate) fn log_sectors(&self) -> u32 {
        (self.geometry().bytes(self.geometry().log_blocks.into()) / SECTOR as u64) as u32
    }

    /// A log for this file system that is in pass `cycle`, with as few records as can be.
    pub(crate) fn clean_log(&self, cycle: u32, uuid: Uuid) -> CleanLog {
        let v2 = self.geometry().has(Features::LOG_V2);
        let stripe_unit = if v2 { self.superblock().log_stripe_unit.get() } else { 0 };
        CleanLog {
            sectors: self.log_sectors(),
            cycle,
            uuid,
            version: if v2 { 2 } else { 1 },
            first_length: stripe_unit.div_ceil(SECTOR as u32).clamp(2, CleanLog::LONGEST_RECORD),
            filler_length: CleanLog::LONGEST_RECORD,
        }
    }

    /// The log's state, with the record before its head and the sector where that starts.
    pub(crate) fn last_log_record(&self) -> Result<(LogState, u32, LastRecord)> {
        let ring = self.log_ring()?;
        let last = ring.last_record(&self.superblock().uuid)?;
        if last.is_unmount {
            ring.verify_end(last.positions.end)?;
        }
        let head = ring.lsn(last.positions.end);
        let tail = if last.is_unmount { head } else { Lsn(last.header.tail_lsn.get()) };
        let state = LogState { head, tail, clean: last.is_unmount };
        Ok((state, ring.lsn(last.positions.start).sector(), last))
    }

    /// Whether the log starts and ends with zeroes, which the kernel takes for one that was never used.
    pub(crate) fn has_blank_log(&self) -> bool {
        let is_zero = |ring: &Ring, sector: u32| ring.cycle(sector).is_ok_and(|cycle| cycle == 0);
        self.log_ring().is_ok_and(|ring| is_zero(&ring, 0) && is_zero(&ring, ring.sectors - 1))
    }

    pub(crate) fn log_ring(&self) -> Result<Ring> {
        let (section, start) = self.log_position();
        Ok(Ring {
            device: self.device(section)?.clone(),
            section,
            start,
            sectors: self.log_sectors(),
        })
    }
}
