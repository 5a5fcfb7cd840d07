//! The log of a crashed file system: what it holds, and what the disk is once it is replayed.
//!
//! XFS writes each change to its log first, and to the change's own place later. After a crash the
//! metadata is right only together with the log, which the kernel *replays* at the next mount.
//! [`Replay`] does the same in memory, and never writes to the disk.
//!
//! ```no_run
//! use xfs_ondisk::log::Replay;
//! use xfs_ondisk::{Devices, Volume};
//!
//! let replay = Replay::run(&Volume::open(Devices::open("crashed.img")?)?)?;
//! println!("{} transactions", replay.summary().transactions);
//! let size = replay.volume().lookup("/var/log/messages")?.inode().size();
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```
//!
//! [`Log`] gives the parts. The log is a ring of [`Record`]s, each one write with a checksum. They carry
//! [`Transaction`]s, which count only if their end was written. A transaction is a list of [`Item`]s.

mod fields;
mod intent;
mod item;
mod records;
mod replay;
mod summary;
mod transactions;

pub use intent::{AttributeChange, Blocks, Intent, IntentKind, MapChange, RefcountChange, Work};
pub use item::{BufferItem, ChunkItem, InodeItem, Item, QuotaItem};
pub use records::Record;
pub use replay::Replay;
pub use summary::{Obstacle, Summary, TouchedFile};
pub use transactions::Transaction;

use crate::format::fault::{Refine, at_most};
use crate::format::log::{MAGIC, MAX_RECORD, SECTOR};
use crate::format::stamp::same_uuid;
use crate::format::{Code, Lsn, Uuid};
use crate::place::Locate;
use crate::volume::log::{Ring, WholeRecord};
use crate::{Error, Result, Volume};
use records::Records;
use std::fmt;
use transactions::{Transactions, Trust};

/// The kernel writes up to so many records at once, so a crash can tear any of them.
const IN_FLIGHT: u32 = 8;

/// The part of the log that needs replay.
#[derive(Clone)]
pub struct Log {
    ring: Ring,
    uuid: Uuid,
    is_v5: bool,
    /// Positions in the ring. The records from `head` to `written` are torn, or follow one that is.
    tail: u64,
    head: u64,
    written: u64,
    torn_records: u64,
    was_unmounted: bool,
}

impl Log {
    /// Finds the head and the tail as the kernel does, and leaves out the writes that a crash tore.
    ///
    /// # Errors
    ///
    /// If the log has no head, cannot be read, or is an external one that is missing or another's.
    pub fn open(volume: &Volume) -> Result<Self> {
        let (ring, uuid) = (volume.log_ring()?, volume.superblock().uuid);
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

    /// Where the next record would go.
    pub fn head(&self) -> Lsn {
        self.ring.lsn(self.head)
    }

    /// The oldest record that replay needs.
    pub fn tail(&self) -> Lsn {
        self.ring.lsn(self.tail)
    }

    /// Whether the last record marks an unmount, so that there is nothing to replay.
    pub fn is_clean(&self) -> bool {
        self.was_unmounted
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
        let (mut records, mut tail, mut torn) =
            (Records::new(self, self.tail..self.head), self.tail, 0);
        while records.next_unsound(reach + 1)?.is_some() {
            (tail, torn) = (records.next_position(), torn + 1);
        }
        (self.tail, self.torn_records) = (tail, self.torn_records + torn);
        Ok(())
    }
}

/// The position of the tail, if `last` is the last record.
fn tail_after(ring: &Ring, last: &WholeRecord) -> Result<u64, Error> {
    let (head, length) = (last.positions.end, u64::from(ring.sectors));
    if last.is_unmount {
        return Ok(head);
    }
    let sector = Lsn(last.header.tail_lsn.get()).sector();
    at_most("tail_lsn", sector, ring.sectors - 1)
        .code(Code::BadLog)
        .in_place(ring.place(last.positions.start))?;
    Ok(head.saturating_sub((head + length - u64::from(sector)) % length))
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log")
            .field("tail", &self.tail())
            .field("head", &self.head())
            .finish_non_exhaustive()
    }
}
