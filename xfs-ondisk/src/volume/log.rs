//! Finds the log's head and tail, and so whether it needs replay.

use super::{Device, Section, Volume};
use crate::format::clean_log::CleanLog;
use crate::format::fault::{Refine, at_most, equal};
use crate::format::log::{self, OperationHeader, RecordHeader, SECTOR, cycle_of};
use crate::format::stamp::same_uuid;
use crate::format::{Code, Fault, Features, Layout, Lsn, Uuid};
use crate::place::Locate;
use crate::{Place, Result, Structure};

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

struct Log<'a> {
    device: &'a dyn Device,
    start: u64,
    sectors: u32,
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
        let (section, start) = self.log_position();
        let log = Log { device: self.device(section)?, start, sectors: self.log_sectors() };
        let (head, record, at) = log.last_whole_record(log.head()?)?;
        same_uuid("fs_uuid", &record.uuid, &self.superblock().uuid).in_place(log.place(at))?;
        let operation = log.read((at + record.header_sectors()) % log.sectors, 1)?;
        let clean = record.operations.get() == 1
            && OperationHeader::view(&operation).is_ok_and(OperationHeader::is_unmount);
        let tail = if clean { head } else { Lsn(record.tail_lsn.get()) };
        Ok((LogState { head, tail, clean }, at, record))
    }
}

impl Log<'_> {
    fn place(&self, sector: u32) -> Place {
        Place::new(Structure::Log).at(self.start + u64::from(sector) * SECTOR as u64)
    }

    fn read(&self, sector: u32, count: u32) -> Result<Vec<u8>> {
        let (place, mut bytes) = (self.place(sector), vec![0; count as usize * SECTOR]);
        self.device.read_at(place.offset.unwrap_or(0), &mut bytes).in_place(place)?;
        Ok(bytes)
    }

    fn cycle(&self, sector: u32) -> Result<u32> {
        Ok(self.read(sector, 1)?.first_chunk().map_or(0, cycle_of))
    }

    /// Counts sectors from the start of the first pass, so that wrapping needs no thought.
    fn lsn(&self, position: u64) -> Lsn {
        Lsn::new(
            (position / u64::from(self.sectors)) as u32,
            (position % u64::from(self.sectors)) as u32,
        )
    }

    /// The sectors before `end`, oldest first, each with its position. None precede pass 1.
    fn before(&self, end: u64, count: u32) -> Result<(u64, Vec<u8>)> {
        let first =
            end.saturating_sub(count.min(self.sectors).into()).max(self.sectors.into()).min(end);
        let (sector, count) = (self.lsn(first).sector(), (end - first) as u32);
        let until_wrap = count.min(self.sectors - sector);
        Ok((first, [self.read(sector, until_wrap)?, self.read(0, count - until_wrap)?].concat()))
    }

    /// The position of the first sector that the latest pass has not written.
    fn head(&self) -> Result<u64> {
        let latest = self.cycle(0)?;
        let (mut written, mut unwritten) = (0, self.sectors);
        while unwritten - written > 1 {
            let middle = written.midpoint(unwritten);
            if self.cycle(middle)? == latest { written = middle } else { unwritten = middle }
        }
        let end = u64::from(latest) * u64::from(self.sectors) + u64::from(unwritten);
        let (first, bytes) = self.before(end, IN_FLIGHT)?;
        let mut sectors = bytes.as_chunks().0.iter().zip(first..);
        let hole = sectors.find(|&(sector, position)| {
            cycle_of(sector).wrapping_add(1) == self.lsn(position).cycle()
        });
        Ok(hole.map_or(end, |(_, position)| position))
    }

    /// The last record that was written whole before `head`: its end, its header and its sector.
    fn last_whole_record(&self, head: u64) -> Result<(Lsn, RecordHeader, u32)> {
        let (first, bytes) = self.before(head, 2 * (log::MAX_RECORD / SECTOR as u32 + 8))?;
        let mut end = head;
        for (index, sector) in bytes.chunks(SECTOR).enumerate().rev() {
            let Some(record) =
                RecordHeader::view(sector).ok().filter(|record| record.magic.get() == log::MAGIC)
            else {
                continue;
            };
            let position = first + index as u64;
            let at = self.lsn(position).sector();
            at_most("len", record.length, log::MAX_RECORD)
                .code(Code::BadLog)
                .in_place(self.place(at))?;
            let record_end = position + u64::from(record.sectors());
            // A record that a crash cut short counts as never written.
            if record_end > end && end == head {
                end = position;
                continue;
            }
            equal("len", record.sectors(), end - position)
                .code(Code::BadLog)
                .in_place(self.place(at))?;
            return Ok((self.lsn(end), *record, at));
        }
        let fault = Fault::text("head", "no record", "a record before it").code(Code::BadLog);
        Err(self.place(self.lsn(head).sector()).corrupt(fault))
    }
}
