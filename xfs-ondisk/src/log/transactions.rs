//! Puts transactions together from the operations that the records hold of them.

use super::item::{self, Item};
use super::records::Records;
use super::{Log, Record};
use crate::format::log::{LITTLE_ENDIAN_HOST, OperationHeader};
use crate::format::verify::fault::{Refine, Verified, require};
use crate::format::{Code, Lsn};
use crate::locate::Locate;
use crate::{Place, Result};
use std::collections::{HashMap, VecDeque};

/// "TRAN", as a little-endian host stores it.
const MAGIC: &[u8] = b"NART";

/// How far a transaction can be believed. Those that cannot still tell what is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    Sound,
    /// A record that it lies in is damaged.
    Spoiled,
    /// It ends among the writes that the crash tore, so it never happened.
    Torn,
}

/// Changes that reach the disk all together or not at all.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transaction {
    /// The record in which it starts. The blocks that it changes are stamped with this.
    pub lsn: Lsn,
    pub(super) trust: Trust,
    pub(super) place: Place,
    /// Whether a record is missing from it. Then only the regions before that are kept.
    has_gap: bool,
    /// Its *regions*, end to end. The first is a header, and each item has one or more.
    bytes: Vec<u8>,
    region_starts: Vec<usize>,
}

impl Transaction {
    /// Its items, in order. One of an unknown kind is the last, as the rest may mean something else.
    ///
    /// # Errors
    ///
    /// If an item is malformed.
    pub fn items(&self) -> Result<Vec<Item<'_>>> {
        let mut items = Vec::new();
        self.parse_into(&mut items).map(|()| items)
    }

    /// On an error, `items` has those before it.
    pub(super) fn parse_into<'a>(&'a self, items: &mut Vec<Item<'a>>) -> Result<()> {
        let ends = self.region_starts.iter().skip(1).copied().chain([self.bytes.len()]);
        let regions: Vec<&[u8]> = self
            .region_starts
            .iter()
            .zip(ends)
            .map(|(&start, end)| &self.bytes[start..end])
            .collect();
        let Some((header, rest)) = regions.split_first() else { return Ok(()) };
        require(header.starts_with(MAGIC), "th_magic", header[0], "a transaction's header")
            .and_then(|()| item::parse_all(rest, items))
            .code(Code::BadLog)
            .in_place(self.place)
    }
}

pub(super) struct Transactions<'a> {
    log: &'a Log,
    records: Records<'a>,
    /// By their IDs.
    open: HashMap<u32, Transaction>,
    ready: VecDeque<Result<Transaction>>,
    /// Not counting the torn ones.
    pub records_read: u64,
    /// How many records say that their items are not little-endian, and whether one of those is sound.
    foreign_records: u64,
    has_sound_foreign_record: bool,
    little_endian_records: u64,
}

impl<'a> Transactions<'a> {
    /// Those from the tail to the position `end`.
    pub(super) fn new(log: &'a Log, end: u64) -> Self {
        Self {
            log,
            records: Records::new(log, log.tail..end),
            open: HashMap::new(),
            ready: VecDeque::new(),
            records_read: 0,
            foreign_records: 0,
            has_sound_foreign_record: false,
            little_endian_records: 0,
        }
    }

    /// Whether a machine of the other byte order wrote the log. One record that says so under a wrong
    /// checksum is only damaged.
    pub(super) fn has_other_byte_order(&self) -> bool {
        self.has_sound_foreign_record || self.foreign_records > 1 && self.little_endian_records == 0
    }

    pub(super) fn corrected_records(&self) -> u64 {
        self.records.corrected
    }

    /// How many have begun and not ended.
    pub(super) fn unfinished(&self) -> u64 {
        self.open.len() as u64
    }

    fn take_in(&mut self, record: &Record) -> Result<()> {
        let place = self.log.ring.place(record.position);
        let is_torn = record.position >= self.log.head;
        self.records_read += u64::from(!is_torn);
        if record.header.format == LITTLE_ENDIAN_HOST {
            self.little_endian_records += 1;
        } else {
            self.foreign_records += 1;
            self.has_sound_foreign_record |= record.fault.is_none() && !is_torn;
        }
        let damage = record.fault.filter(|fault| !is_torn || fault.code == Code::WrongUuid);
        self.ready.extend(damage.map(|fault| Err(place.corrupt(fault))));
        let trust = match damage {
            _ if is_torn => Trust::Torn,
            Some(_) => Trust::Spoiled,
            None => Trust::Sound,
        };
        for (header, bytes) in record.operations().in_place(place)? {
            if header.flags & OperationHeader::START != 0 {
                self.start(header, record.lsn, place, trust).in_place(place)?;
            } else {
                self.add(header, bytes, trust);
            }
        }
        Ok(())
    }

    fn start(
        &mut self,
        header: &OperationHeader,
        lsn: Lsn,
        place: Place,
        trust: Trust,
    ) -> Verified {
        let started = Transaction {
            lsn,
            trust,
            place,
            has_gap: false,
            bytes: Vec::new(),
            region_starts: Vec::new(),
        };
        let is_new = self.open.insert(header.transaction.get(), started).is_none();
        require(is_new, "tid", header.transaction, "a transaction that has not begun")
            .code(Code::BadLog)
    }

    fn add(&mut self, header: &OperationHeader, bytes: &[u8], trust: Trust) {
        // One that began before the tail is on the disk already.
        let Some(transaction) = self.open.get_mut(&header.transaction.get()) else { return };
        transaction.trust = transaction.trust.max(trust);
        if header.flags & OperationHeader::COMMIT != 0 {
            self.ready.extend(self.open.remove(&header.transaction.get()).map(Ok));
        } else if !bytes.is_empty() && !transaction.has_gap {
            // A region that does not fit in one record goes on in the next.
            if header.flags & OperationHeader::RESUMES == 0 {
                transaction.region_starts.push(transaction.bytes.len());
            }
            transaction.bytes.extend_from_slice(bytes);
        }
    }
}

impl Iterator for Transactions<'_> {
    type Item = Result<Transaction>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() {
            let is_torn = self.records.next_position() >= self.log.head;
            if let Err(error) = self.records.next()?.and_then(|record| self.take_in(&record)) {
                // What is lost may have been a part of any of them.
                let spoiled = if is_torn { Trust::Torn } else { Trust::Spoiled };
                for transaction in self.open.values_mut() {
                    transaction.trust = transaction.trust.max(spoiled);
                    transaction.has_gap = true;
                }
                self.ready.extend((!is_torn).then_some(Err(error)));
            }
        }
        self.ready.pop_front()
    }
}
