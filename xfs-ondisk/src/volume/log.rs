//! Finds the log's head and tail, and so whether it needs replay.

use super::{Device, Section, Volume};
use crate::device::Scheduler;
use crate::format::log::clean::CleanLog;
use crate::format::log::{self, OperationHeader, RecordHeader, SECTOR, cycle_of};
use crate::format::v5::stamp::same_uuid;
use crate::format::verify::fault::{Refine, at_most, equal};
use crate::format::{Code, Fault, Features, Layout, Lsn, Uuid};
use crate::locate::Locate;
use crate::{Place, Result, Structure};
use std::ops::Range;

/// Up to eight records can be in flight, so holes can lie this many sectors before the last write.
const IN_FLIGHT: u32 = 8 * log::MAX_RECORD / SECTOR as u32;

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

/// The log's sectors. They are written round and round, and each holds the number of its pass.
///
/// A *position* counts sectors from the start of pass 0, so that going round needs no thought.
#[derive(Clone)]
pub(crate) struct Ring {
    device: Scheduler,
    section: Section,
    start: u64,
    pub sectors: u32,
}

/// A record that all its sectors were written for.
pub(crate) struct WholeRecord {
    pub header: RecordHeader,
    pub positions: Range<u64>,
    pub is_unmount: bool,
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

    /// The log's state, with the sector and the header of the record before its head.
    pub(crate) fn last_log_record(&self) -> Result<(LogState, u32, RecordHeader)> {
        let ring = self.log_ring()?;
        let last = ring.last_whole_record(ring.head()?)?;
        same_uuid("fs_uuid", &last.header.uuid, &self.superblock().uuid)
            .in_place(ring.place(last.positions.start))?;
        let head = ring.lsn(last.positions.end);
        let tail = if last.is_unmount { head } else { Lsn(last.header.tail_lsn.get()) };
        let state = LogState { head, tail, clean: last.is_unmount };
        Ok((state, ring.lsn(last.positions.start).sector(), last.header))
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

impl Ring {
    pub(crate) fn place(&self, position: u64) -> Place {
        let sector = self.lsn(position).sector();
        Place::new(Structure::Log)
            .on(self.section)
            .at(self.start + u64::from(sector) * SECTOR as u64)
    }

    /// Adds the sectors at `positions` to `bytes`.
    pub(crate) fn read(&self, mut positions: Range<u64>, bytes: &mut Vec<u8>) -> Result<()> {
        while !positions.is_empty() {
            let until_wrap = self.sectors - self.lsn(positions.start).sector();
            let count = (positions.end - positions.start).min(until_wrap.into());
            let place = self.place(positions.start);
            let old_length = bytes.len();
            bytes.resize(old_length + count as usize * SECTOR, 0);
            let read = self.device.read_at(place.offset.unwrap_or(0), &mut bytes[old_length..]);
            read.inspect_err(|_| bytes.truncate(old_length)).in_place(place)?;
            positions.start += count;
        }
        Ok(())
    }

    fn sector(&self, position: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read(position..position + 1, &mut bytes).map(|()| bytes)
    }

    fn cycle(&self, sector: u32) -> Result<u32> {
        Ok(self.sector(sector.into())?.first_chunk().map_or(0, cycle_of))
    }

    pub(crate) fn lsn(&self, position: u64) -> Lsn {
        Lsn::new(
            (position / u64::from(self.sectors)) as u32,
            (position % u64::from(self.sectors)) as u32,
        )
    }

    /// The sectors before `end`, and the position of the first. None precede pass 1.
    pub(crate) fn before(&self, end: u64, count: u32) -> Result<(u64, Vec<u8>)> {
        let first =
            end.saturating_sub(count.min(self.sectors).into()).max(self.sectors.into()).min(end);
        let mut bytes = Vec::new();
        self.read(first..end, &mut bytes).map(|()| (first, bytes))
    }

    /// The position of the first sector that the latest pass has not written.
    pub(crate) fn head(&self) -> Result<u64> {
        // Sector 0 has the latest cycle. A binary search finds the first sector that still has the one before.
        let latest = self.cycle(0)?;
        let mut written = 0;
        let mut unwritten = self.sectors;
        while unwritten - written > 1 {
            let middle = written.midpoint(unwritten);
            if self.cycle(middle)? == latest { written = middle } else { unwritten = middle }
        }
        let end = u64::from(latest) * u64::from(self.sectors) + u64::from(unwritten);
        // Writes can finish out of order, so the head is at the first old sector among the last writes.
        let (first, bytes) = self.before(end, IN_FLIGHT)?;
        let mut sectors = bytes.as_chunks().0.iter().zip(first..);
        let hole = sectors.find(|&(sector, position)| {
            cycle_of(sector).wrapping_add(1) == self.lsn(position).cycle()
        });
        Ok(hole.map_or(end, |(_, position)| position))
    }

    /// The last record that was written whole before `head`.
    pub(crate) fn last_whole_record(&self, head: u64) -> Result<WholeRecord> {
        let (first, bytes) = self.before(head, 2 * (log::MAX_RECORD / SECTOR as u32 + 8))?;
        let mut end = head;
        for (index, sector) in bytes.chunks(SECTOR).enumerate().rev() {
            let Some(record) =
                RecordHeader::view(sector).ok().filter(|record| record.magic.get() == log::MAGIC)
            else {
                continue;
            };
            let position = first + index as u64;
            at_most("len", record.length, log::MAX_RECORD)
                .code(Code::BadLog)
                .in_place(self.place(position))?;
            let record_end = position + u64::from(record.sectors());
            // A record that a crash cut short counts as never written.
            if record_end > end && end == head {
                end = position;
                continue;
            }
            equal("len", record.sectors(), end - position)
                .code(Code::BadLog)
                .in_place(self.place(position))?;
            let first_operation = self.sector(position + u64::from(record.header_sectors()))?;
            let is_unmount = record.operations.get() == 1
                && OperationHeader::view(&first_operation).is_ok_and(OperationHeader::is_unmount);
            return Ok(WholeRecord { header: *record, positions: position..end, is_unmount });
        }
        let fault = Fault::text("head", "no record", "a record before it")
            .says("no log record was found before the head of the log")
            .code(Code::BadLog);
        Err(self.place(head).corrupt(fault))
    }
}
