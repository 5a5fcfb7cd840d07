//! Finds the ends of the log, and reads what lies between them.

use super::records::{Records, newest_sound_record};
use super::transactions::{Transactions, Trust};
use super::{Log, Record, Transaction};
use crate::format::log::{MAGIC, MAX_RECORD, SECTOR, cycle_of};
use crate::format::verify::fault::{Refine, at_most};
use crate::format::{Code, Lsn};
use crate::locate::Locate;
use crate::volume::log::{LastRecord, RECORDS_IN_FLIGHT, Ring};
use crate::{Error, Result, Volume};

impl Log {
    /// Finds the head and the tail as the kernel does, and leaves out the writes that a crash tore.
    ///
    /// # Errors
    ///
    /// If the log has no head, goes on behind a gap, cannot be read, or is an external one that is missing or another's.
    pub fn open(volume: &Volume) -> Result<Self> {
        let ring = volume.log_ring()?;
        let last = ring.last_record(&volume.superblock().uuid)?;
        ring.verify_end(last.positions.end)?;
        let mut log = Self::ending_with(volume, ring, &last);
        if !log.was_unmounted {
            let last = log.drop_torn_head(last)?;
            log.tail = tail_after(&log.ring, &last)?;
            log.drop_overwritten_tail(last.header.buffer_size.get())?;
        }
        Ok(log)
    }

    /// A last record that is torn may give any tail, so until that is known, a wrong one stands for the whole ring.
    fn ending_with(volume: &Volume, ring: Ring, last: &LastRecord) -> Self {
        let head = last.positions.end;
        Self {
            tail: tail_after(&ring, last).unwrap_or(head.saturating_sub(ring.sectors.into())),
            head,
            written: head,
            torn_records: last.has_dropped_next.into(),
            was_unmounted: last.is_unmount,
            is_v5: volume.geometry().is_v5(),
            corrects_bits: false,
            uuid: volume.superblock().uuid,
            ring,
        }
    }

    /// For a log in which the kernel's search fails: reads all of it, and takes the newest sound record
    /// for the last. Also says whether that is certain, because the sector behind it was never written since.
    pub(crate) fn salvage(volume: &Volume) -> Result<Option<(Self, bool)>> {
        let ring = volume.log_ring()?;
        let Some(positions) = newest_sound_record(&ring, volume)? else { return Ok(None) };
        let last = ring.record_before(positions.end)?;
        let mut next = Vec::new();
        let is_certain = ring.read(positions.end..positions.end + 1, &mut next).is_ok()
            && next.first_chunk().map(cycle_of) == ring.lsn(positions.end).cycle().checked_sub(1);
        Ok(Some((Self::ending_with(volume, ring, &last), is_certain)))
    }

    /// The same log, in which a record with a single flipped bit is put right, and is then not torn.
    pub(crate) fn with_bits_corrected(&self) -> Result<Self> {
        let mut log =
            Self { head: self.written, torn_records: 0, corrects_bits: true, ..self.clone() };
        if !log.was_unmounted {
            let last = log.drop_torn_head(log.ring.record_before(log.head)?)?;
            // The tail in a corrected header is read from the disk, so the one that is known stays.
            log.tail = tail_after(&log.ring, &last).unwrap_or(self.tail).clamp(self.tail, log.head);
        }
        Ok(log)
    }

    /// The records from the tail to the head. After an error it goes on with the next that it finds.
    pub fn records(&self) -> impl Iterator<Item = Result<Record>> + '_ {
        Records::new(self, self.tail..self.head)
    }

    /// The transactions that were written whole, in the order of their commits. Damage gives an error,
    /// and the transactions that it touches are left out.
    pub fn transactions(&self) -> impl Iterator<Item = Result<Transaction>> + '_ {
        Transactions::new(self, self.head)
            .filter(|found| found.as_ref().map_or(true, |found| found.trust == Trust::Sound))
    }

    /// Moves the head back to the first of the last writes that is not sound, and returns the record
    /// that is then the last.
    fn drop_torn_head(&mut self, last: LastRecord) -> Result<LastRecord> {
        let longest = MAX_RECORD / SECTOR as u32 + 8;
        let (first, bytes) = self.ring.before(self.head, RECORDS_IN_FLIGHT * longest)?;
        let sectors = bytes.chunks(SECTOR).zip(first..);
        let starts: Vec<u64> = sectors
            .filter(|(sector, at)| *at >= self.tail && sector.starts_with(&MAGIC.to_be_bytes()))
            .map(|(_, at)| at)
            .collect();
        let last_writes = &starts[starts.len().saturating_sub(RECORDS_IN_FLIGHT as usize)..];
        let Some(&oldest) = last_writes.first() else { return Ok(last) };
        let Some(torn) = Records::new(self, oldest..self.head).next_unsound(self.head)? else {
            return Ok(last);
        };
        self.torn_records += (last_writes.iter().filter(|&&at| at >= torn).count() as u64).max(1);
        self.head = torn;
        self.ring.record_before(torn)
    }

    /// In a full log, the lost writes may have landed on the tail, which they had just made needless.
    fn drop_overwritten_tail(&mut self, buffer_size: u32) -> Result<()> {
        let in_flight = RECORDS_IN_FLIGHT * buffer_size.min(MAX_RECORD) / SECTOR as u32;
        let reach = (self.head + u64::from(in_flight)).saturating_sub(self.ring.sectors.into());
        let mut records = Records::new(self, self.tail..self.head);
        let mut tail = self.tail;
        let mut torn = 0;
        while records.next_unsound(reach + 1)?.is_some() {
            (tail, torn) = (records.next_position(), torn + 1);
        }
        (self.tail, self.torn_records) = (tail, self.torn_records + torn);
        Ok(())
    }
}

/// The position of the tail, if `last` is the last record.
fn tail_after(ring: &Ring, last: &LastRecord) -> Result<u64, Error> {
    let head = last.positions.end;
    let length = u64::from(ring.sectors);
    if last.is_unmount {
        return Ok(head);
    }
    let sector = Lsn(last.header.tail_lsn.get()).sector();
    at_most("tail_lsn", sector, ring.sectors - 1)
        .code(Code::BadLog)
        .in_place(ring.place(last.positions.start))?;
    Ok(head.saturating_sub((head + length - u64::from(sector)) % length))
}
