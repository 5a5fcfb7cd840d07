//! Finds the ends of the log, and reads what lies between them.

use super::records::Records;
use super::transactions::{Transactions, Trust};
use super::{Log, Record, Transaction};
use crate::format::log::{MAGIC, MAX_RECORD, SECTOR};
use crate::format::v5::stamp::same_uuid;
use crate::format::verify::fault::{Refine, at_most};
use crate::format::{Code, Lsn};
use crate::locate::Locate;
use crate::volume::log::{Ring, WholeRecord};
use crate::{Error, Result, Volume};

/// The kernel writes up to so many records at once, so a crash can tear any of them.
const IN_FLIGHT: u32 = 8;

impl Log {
    /// Finds the head and the tail as the kernel does, and leaves out the writes that a crash tore.
    ///
    /// # Errors
    ///
    /// If the log has no head, cannot be read, or is an external one that is missing or another's.
    pub fn open(volume: &Volume) -> Result<Self> {
        let ring = volume.log_ring()?;
        let uuid = volume.superblock().uuid;
        let last = ring.last_whole_record(ring.head()?)?;
        if last.is_unmount || volume.geometry().log_start.is_none() {
            same_uuid("fs_uuid", &last.header.uuid, &uuid)
                .in_place(ring.place(last.positions.start))?;
        }
        let head = last.positions.end;
        let mut log = Self {
            tail: tail_after(&ring, &last)?,
            head,
            written: head,
            torn_records: 0,
            was_unmounted: last.is_unmount,
            is_v5: volume.geometry().is_v5(),
            uuid,
            ring,
        };
        if !log.was_unmounted {
            log.drop_torn_head()?;
            log.drop_overwritten_tail(last.header.buffer_size.get())?;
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

    /// Moves the head back to the first of the last writes that is not sound.
    fn drop_torn_head(&mut self) -> Result<()> {
        let longest = MAX_RECORD / SECTOR as u32 + 8;
        let (first, bytes) = self.ring.before(self.head, IN_FLIGHT * longest)?;
        let sectors = bytes.chunks(SECTOR).zip(first..);
        let starts: Vec<u64> = sectors
            .filter(|(sector, at)| *at >= self.tail && sector.starts_with(&MAGIC.to_be_bytes()))
            .map(|(_, at)| at)
            .collect();
        let last_writes = &starts[starts.len().saturating_sub(IN_FLIGHT as usize)..];
        let Some(&oldest) = last_writes.first() else { return Ok(()) };
        if let Some(torn) = Records::new(self, oldest..self.head).next_unsound(self.head)? {
            self.torn_records = last_writes.iter().filter(|&&at| at >= torn).count() as u64;
            self.head = torn;
            self.tail = tail_after(&self.ring, &self.ring.last_whole_record(torn)?)?;
        }
        Ok(())
    }

    /// In a full log, the lost writes may have landed on the tail, which they had just made needless.
    fn drop_overwritten_tail(&mut self, buffer_size: u32) -> Result<()> {
        let in_flight = IN_FLIGHT * buffer_size.min(MAX_RECORD) / SECTOR as u32;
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
fn tail_after(ring: &Ring, last: &WholeRecord) -> Result<u64, Error> {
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
