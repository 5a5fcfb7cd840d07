//! Finds the head of the log as the kernel does.
//!
//! Whether a file system mounts depends on which sectors the kernel's search happens to read. Garbage
//! on its path fails the mount even of a clean log, and garbage anywhere else does no harm. So this
//! search reads the same sectors, and draws the same conclusions.

use super::ring::Ring;
use crate::format::log::{
    MAGIC, MAX_RECORD, OperationHeader, RecordHeader, SECTOR, SECTOR_BYTES, cycle_of,
};
use crate::format::v5::stamp::same_uuid;
use crate::format::{Code, Fault, Layout, Lsn, Uuid};
use crate::locate::Locate;
use crate::{Error, Result};
use std::ops::Range;

/// The most sectors in a record, without its headers.
const LONGEST_RECORD: u32 = MAX_RECORD / SECTOR_BYTES;
/// The kernel writes up to so many records at once, so a crash can tear any of them.
pub(crate) const RECORDS_IN_FLIGHT: u32 = 8;
/// Holes can therefore lie this many sectors before the last write.
const IN_FLIGHT: u32 = RECORDS_IN_FLIGHT * LONGEST_RECORD;

/// The last record that replay may use.
pub(crate) struct LastRecord {
    pub header: RecordHeader,
    /// From its header to the head of the log.
    pub positions: Range<u64>,
    pub is_unmount: bool,
    /// Whether a complete record behind it was dropped, because garbage follows that one.
    pub has_dropped_next: bool,
}

impl Ring {
    /// Finds the head, and the record before it.
    pub(crate) fn last_record(&self, uuid: &Uuid) -> Result<LastRecord> {
        let (end, reach) = self.end_of_latest_pass()?;
        let (start, header) = self.header_before(end, reach)?;
        // Tools of the last century left the UUID out.
        if header.uuid != Uuid::default() {
            same_uuid("fs_uuid", &header.uuid, uuid).in_place(self.place(start))?;
        }
        let record_end = start + u64::from(header.sectors());
        // A record that does not end just there counts as never written.
        let mut last = self.record_before(if record_end == end { end } else { start })?;
        last.has_dropped_next = record_end < end;
        let shift = self.true_position(last.positions.start)?.wrapping_sub(last.positions.start);
        last.positions =
            last.positions.start.wrapping_add(shift)..last.positions.end.wrapping_add(shift);
        Ok(last)
    }

    /// Fails if more records lie behind `head` than a crash can leave there. Zeroes or old sectors in the
    /// middle of the log then look like its end, and a mount would drop all that follows without an error.
    ///
    /// The kernel does not read these sectors, so one that cannot be read is passed over.
    pub(crate) fn verify_end(&self, head: u64) -> Result<()> {
        let is_newer = |&position: &u64| {
            let lsn = self.lsn(position);
            self.cycle(lsn.sector()).is_ok_and(|cycle| cycle == lsn.cycle())
        };
        // The samples lie ever further apart, which finds a gap unless it is longer than what follows it.
        let distances = (2..self.sectors.ilog2()).map(|power| 1 << power);
        let Some(found) = distances.map(|distance| head + distance).rfind(is_newer) else {
            return Ok(());
        };
        let start = head.max(found.saturating_sub(2 * u64::from(IN_FLIGHT)));
        let end = (found + 2 * u64::from(IN_FLIGHT)).min(head + u64::from(self.sectors));
        let mut bytes = Vec::new();
        _ = self.read(start..end, &mut bytes);
        let starts_record = |&(sector, position): &(&[u8], u64)| {
            RecordHeader::view(sector)
                .is_ok_and(|it| it.magic == MAGIC && Lsn(it.lsn.get()) == self.lsn(position))
        };
        if bytes.chunks(SECTOR).zip(start..).filter(starts_record).count()
            <= RECORDS_IN_FLIGHT as usize
        {
            return Ok(());
        }
        let fault = Fault::text("head", "more records", "the end of the log").says(
            "the log has a gap here, and a mount would drop the records behind it without an error",
        );
        Err(self.place(head).corrupt(fault.code(Code::BadLog)))
    }

    /// The record whose header is the last before `head`.
    pub(crate) fn record_before(&self, head: u64) -> Result<LastRecord> {
        let (start, header) = self.header_before(head, 2 * (LONGEST_RECORD + 8))?;
        let is_unmount = start + u64::from(header.sectors()) == head
            && header.operations.get() == 1
            && OperationHeader::view(&self.sector(start + u64::from(header.header_sectors()))?)
                .is_ok_and(OperationHeader::is_unmount);
        Ok(LastRecord { header, positions: start..head, is_unmount, has_dropped_next: false })
    }

    /// Where the newest writes end, and how far before that a record's header may lie.
    ///
    /// Any sector may be garbage, so the cycles are not trusted to number the passes yet. The position
    /// is in pass 1 if the log has never been filled, and otherwise in pass 2.
    fn end_of_latest_pass(&self) -> Result<(u64, u32)> {
        let length = u64::from(self.sectors);
        let (first, last) = (self.cycle(0)?, self.cycle(self.sectors - 1)?);
        if first == 0 {
            return Err(self.no_record(0));
        }
        // The head is at the first sector that still has the cycle of the ring's last one. If the
        // first has that too, the latest pass has just filled the ring.
        let (end, old_cycle) = match last {
            _ if first == last => (self.sectors, last.wrapping_sub(1)),
            _ => (self.first_with_cycle(last)?, last),
        };
        let pass_start = if last == 0 { length } else { 2 * length };
        let end = pass_start + u64::from(end);
        // Writes can finish out of order, so the head is at the first old sector among the last writes.
        let (start, bytes) = self.before(end, IN_FLIGHT)?;
        let is_hole = |&(sector, position): &(&[u8; SECTOR], u64)| {
            cycle_of(sector) == old_cycle.wrapping_sub((position < pass_start).into())
        };
        let hole = bytes.as_chunks().0.iter().zip(start..).find(is_hole);
        let end = hole.map_or(end, |(_, position)| position);
        // In a log that has never been filled, the kernel looks for a header in just those last writes.
        Ok((end, if last == 0 { (end - start) as u32 } else { LONGEST_RECORD }))
    }

    /// A binary search, which takes every other cycle for that of the latest pass.
    fn first_with_cycle(&self, cycle: u32) -> Result<u32> {
        let (mut newer, mut older) = (0, self.sectors - 1);
        while older - newer > 1 {
            let middle = newer.midpoint(older);
            if self.cycle(middle)? == cycle { older = middle } else { newer = middle }
        }
        Ok(older)
    }

    fn header_before(&self, end: u64, reach: u32) -> Result<(u64, RecordHeader)> {
        // A header is nearly always close, and most of the reach need not be read.
        for reach in [reach.min(2 * LONGEST_RECORD), reach] {
            let (start, bytes) = self.before(end, reach)?;
            let found = bytes.chunks(SECTOR).enumerate().rev().find_map(|(index, sector)| {
                let header = RecordHeader::view(sector).ok().filter(|it| it.magic == MAGIC)?;
                Some((start + index as u64, *header))
            });
            if let Some(found) = found {
                return Ok(found);
            }
        }
        Err(self.no_record(end))
    }

    /// Numbers the pass of the record at `position`, by the nearest header that agrees with its own place.
    fn true_position(&self, position: u64) -> Result<u64> {
        let mut end = position + 1;
        for _ in 0..8 {
            let (start, header) = self.header_before(end, 2 * (LONGEST_RECORD + 8))?;
            let lsn = Lsn(header.lsn.get());
            if lsn.cycle() > 0 && lsn == Lsn::new(header.cycle.get(), self.lsn(start).sector()) {
                return Ok(self.position_of(lsn) + (position - start));
            }
            end = start;
        }
        Err(self.no_record(position))
    }

    fn no_record(&self, position: u64) -> Error {
        let fault = Fault::text("head", "no record", "a record before it")
            .says("the search for the head of the log ends here, and finds no record");
        self.place(position).corrupt(fault.code(Code::BadLog))
    }
}
