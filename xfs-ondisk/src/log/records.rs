//! Reads the log's records in order, in large reads, and verifies each.

use super::Log;
use crate::device::{Device, read_vec};
use crate::format::log::{
    BYTES_PER_HEADER, MAGIC, MAX_RECORD, OperationHeader, RecordHeader, SECTOR,
};
use crate::format::v5::checksum;
use crate::format::v5::checksum::crc_append;
use crate::format::v5::stamp::same_uuid;
use crate::format::verify::fault::{Refine, Verified, between, equal_bits, require};
use crate::format::{Code, Fault, Layout, Lsn};
use crate::locate::Locate;
use crate::volume::log::Ring;
use crate::{Error, Result, Volume};
use std::mem::offset_of;
use std::ops::Range;
use zerocopy::IntoBytes;

const SECTORS_PER_READ: u64 = 8192;
/// The sectors whose first words one header keeps.
const SECTORS_PER_HEADER: usize = BYTES_PER_HEADER as usize / SECTOR;
/// A further header has its own cycle, and then those words.
const FURTHER_HEADER: usize = 4 + 4 * SECTORS_PER_HEADER;
/// The C structure is padded to 8 bytes, except on 32-bit x86.
const PADDED_HEADER: usize = size_of::<RecordHeader>().next_multiple_of(8);

/// One write to the log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// Where it is.
    pub lsn: Lsn,
    /// Its first sector.
    pub header: RecordHeader,
    /// What is wrong with its checksum or its UUID. The kernel would not replay such a record.
    pub fault: Option<Fault>,
    pub(super) position: u64,
    body: Vec<u8>,
}

impl Record {
    /// Its operations, each with its bytes: the pieces of one or more transactions.
    pub fn operations(&self) -> Result<Vec<(&OperationHeader, &[u8])>, Fault> {
        let mut operations = Vec::new();
        let mut rest = &self.body[..];
        while !rest.is_empty() && operations.len() < self.header.operations.get() as usize {
            let header = OperationHeader::view(rest).code(Code::BadLog)?;
            let clients = [OperationHeader::TRANSACTION_CLIENT, OperationHeader::LOG_CLIENT];
            require(clients.contains(&header.client), "clientid", header.client, "an operation")
                .code(Code::BadLog)?;
            let (bytes, after) = rest[size_of::<OperationHeader>()..]
                .split_at_checked(header.length.get() as usize)
                .ok_or(Fault::rule("len", header.length, "an operation inside its record"))
                .code(Code::BadLog)?;
            operations.push((header, bytes));
            rest = after;
        }
        Ok(operations)
    }
}

pub(super) struct Records<'a> {
    log: &'a Log,
    /// The positions that are still to come.
    left: Range<u64>,
    /// What has been read, from `window_start` on.
    window: Vec<u8>,
    window_start: u64,
    /// How many records had a flipped bit put right.
    pub corrected: u64,
}

impl<'a> Records<'a> {
    pub(super) fn new(log: &'a Log, positions: Range<u64>) -> Self {
        Self {
            log,
            window: Vec::new(),
            window_start: positions.start,
            left: positions,
            corrected: 0,
        }
    }

    /// Where the next record starts.
    pub(super) fn next_position(&self) -> u64 {
        self.left.start
    }

    /// Goes past the next record before `end` that a torn write could explain, and returns its position.
    pub(super) fn next_unsound(&mut self, end: u64) -> Result<Option<u64>> {
        while self.next_position() < end {
            let position = self.next_position();
            match self.next() {
                // The kernel's search for torn writes passes over a checksum of zero. Its replay then fails there.
                Some(Ok(record)) if record.header.crc == 0 => {}
                Some(Ok(record)) if record.fault.is_none_or(|it| it.code == Code::WrongUuid) => {}
                Some(Ok(_) | Err(Error::Corrupt(_))) => return Ok(Some(position)),
                Some(Err(error)) => return Err(error),
                None => break,
            }
        }
        Ok(None)
    }

    /// The next `count` sectors, which must be among those left.
    fn peek(&mut self, count: u32) -> Result<&[u8]> {
        let window_end = self.window_start + (self.window.len() / SECTOR) as u64;
        if self.left.start + u64::from(count) > window_end {
            self.window.drain(..(self.left.start - self.window_start) as usize * SECTOR);
            self.window_start = self.left.start;
            let more = window_end..(window_end + SECTORS_PER_READ).min(self.left.end);
            self.log.ring.read(more, &mut self.window)?;
        }
        let skipped = (self.left.start - self.window_start) as usize;
        Ok(&self.window[skipped * SECTOR..][..count as usize * SECTOR])
    }

    fn header(&mut self) -> Result<RecordHeader> {
        let ring = &self.log.ring;
        let left = self.left.clone();
        let verify = |sector: &[u8]| {
            let header = *RecordHeader::view(sector)?;
            equal_bits("magicno", header.magic, MAGIC)?;
            between("version", header.version, 1u8, 3u8)?;
            equal_bits("lsn", header.lsn, ring.lsn(left.start).0)?;
            between("len", header.length, 1u8, MAX_RECORD)?;
            let fits = u64::from(header.sectors()) <= left.end - left.start;
            require(fits, "len", header.length, "a record that ends before the head")
                .map(|()| header)
        };
        verify(self.peek(1)?).code(Code::BadLog).in_place(ring.place(left.start))
    }

    fn record(&mut self) -> Result<Record> {
        let log = self.log;
        let position = self.next_position();
        let header = self.header()?;
        let sectors = self.peek(header.sectors())?;
        let (headers, body) = sectors.split_at(header.header_sectors() as usize * SECTOR);
        // Tools leave the checksum out of the unmount records that they write, and so do old kernels.
        let is_unmount = header.operations.get() == 1
            && OperationHeader::view(body).is_ok_and(OperationHeader::is_unmount);
        let is_filler = header.operations.get() == 0;
        let needs_checksum = header.crc != 0 || log.is_v5 && !is_unmount && !is_filler;
        // Under a wrong checksum, no other field means anything.
        let checksum = if needs_checksum { verify_checksum(&header, sectors) } else { Ok(()) };
        let fault = checksum.and_then(|()| same_uuid("fs_uuid", &header.uuid, &log.uuid)).err();
        let body = unpack(&header, headers, body);
        self.left.start += u64::from(header.sectors());
        Ok(Record { lsn: log.ring.lsn(position), header, fault, position, body })
    }

    /// Flips the one bit, if there is one, that makes the next record sound.
    fn correct_one_bit(&mut self) -> bool {
        let available =
            (self.left.end - self.left.start).min(u64::from(MAX_RECORD) / SECTOR as u64 + 8) as u32;
        let Some((byte, bit)) = self.peek(available).ok().and_then(wrong_bit) else { return false };
        self.window[(self.left.start - self.window_start) as usize * SECTOR + byte] ^= 1 << bit;
        true
    }

    fn skip_to_next_header(&mut self) {
        self.left.start += 1;
        while !self.left.is_empty() && matches!(self.header(), Err(Error::Corrupt(_))) {
            self.left.start += 1;
        }
    }
}

impl Iterator for Records<'_> {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.left.is_empty() {
            return None;
        }
        let start = self.left.start;
        let mut record = self.record();
        let is_sound = |record: &Result<Record>| record.as_ref().is_ok_and(|it| it.fault.is_none());
        if self.log.corrects_bits && !is_sound(&record) {
            let next = std::mem::replace(&mut self.left.start, start);
            if self.correct_one_bit() {
                self.corrected += 1;
                record = self.record();
            } else {
                self.left.start = next;
            }
        }
        match record {
            Ok(_) => {}
            Err(Error::Corrupt(_)) => self.skip_to_next_header(),
            Err(_) => self.left.start = self.left.end,
        }
        Some(record)
    }
}

/// The bytes of a record that its checksum covers, in order, if its header has this size.
fn covered(
    header: &RecordHeader,
    header_size: usize,
) -> impl Iterator<Item = Range<usize>> + use<> {
    let length = header.length.get() as usize;
    let headers = header.header_sectors() as usize;
    let in_use = length.div_ceil(BYTES_PER_HEADER as usize).min(headers);
    let further = (1..in_use).map(|index| index * SECTOR..index * SECTOR + FURTHER_HEADER);
    let body = headers * SECTOR..headers * SECTOR + length;
    std::iter::once(0..header_size).chain(further).chain(std::iter::once(body))
}

/// The byte and the bit that would make the checksum right of the record that starts at `offset`.
pub(crate) fn flipped_bit(device: &dyn Device, offset: u64) -> Option<(usize, u32)> {
    let longest =
        (u64::from(MAX_RECORD) + 8 * SECTOR as u64).min(device.size().checked_sub(offset)?);
    wrong_bit(&read_vec(device, offset, longest as usize).ok()?)
}

/// The record that starts `sectors`, if its header makes sense and all of it is there.
fn whole_record(sectors: &[u8]) -> Option<(RecordHeader, &[u8])> {
    let header = *RecordHeader::view(sectors)
        .ok()
        .filter(|it| it.magic == MAGIC && it.length.get() <= MAX_RECORD)?;
    Some((header, sectors.get(..header.sectors() as usize * SECTOR)?))
}

/// The one bit that is wrong in the record that starts `sectors`.
fn wrong_bit(sectors: &[u8]) -> Option<(usize, u32)> {
    let by_checksum = || {
        let (header, record) = whole_record(sectors)?;
        let places = || covered(&header, PADDED_HEADER).flatten();
        let mut bytes: Vec<_> = places().map(|place| record[place]).collect();
        let (byte, bit) = checksum::flipped_bit(&mut bytes, offset_of!(RecordHeader, crc))?;
        Some((places().nth(byte)?, bit))
    };
    // These fields say which bytes the checksum covers, so each of their bits has to be tried.
    let by_trial = || {
        let mut sectors = sectors.to_vec();
        let fields = [
            offset_of!(RecordHeader, magic),
            offset_of!(RecordHeader, version),
            offset_of!(RecordHeader, length),
            offset_of!(RecordHeader, buffer_size),
        ];
        let mut bits = fields
            .into_iter()
            .flat_map(|at| at..at + 4)
            .flat_map(|byte| (0..8).map(move |bit| (byte, bit)));
        bits.find(|&(byte, bit)| {
            sectors[byte] ^= 1 << bit;
            let is_right = whole_record(&sectors)
                .is_some_and(|(header, record)| verify_checksum(&header, record).is_ok());
            sectors[byte] ^= 1 << bit;
            is_right
        })
    };
    sectors.get(..SECTOR)?;
    by_checksum().or_else(by_trial)
}

/// Reads the whole log, and returns the positions of the sound record that has the highest LSN.
pub(super) fn newest_sound_record(ring: &Ring, volume: &Volume) -> Result<Option<Range<u64>>> {
    let mut candidates = Vec::new();
    let mut bytes = Vec::new();
    for first in (0..u64::from(ring.sectors)).step_by(SECTORS_PER_READ as usize) {
        bytes.clear();
        ring.read(first..(first + SECTORS_PER_READ).min(ring.sectors.into()), &mut bytes)?;
        for (sector, number) in bytes.chunks(SECTOR).zip(first..) {
            let Ok(header) = RecordHeader::view(sector) else { continue };
            let lsn = Lsn(header.lsn.get());
            let is_at_home = lsn.cycle() > 0 && u64::from(lsn.sector()) == number;
            if header.magic == MAGIC
                && is_at_home
                && header.uuid == volume.superblock().uuid
                && header.length.get() <= MAX_RECORD
            {
                candidates.push((ring.position_of(lsn), header.sectors()));
            }
        }
    }
    candidates.sort_unstable();
    // Only the last few can be torn. If many more are wrong, the end of the log is lost.
    for &(start, sectors) in candidates.iter().rev().take(256) {
        let positions = start..start + u64::from(sectors);
        bytes.clear();
        ring.read(positions.clone(), &mut bytes)?;
        if whole_record(&bytes).is_some_and(|(header, record)| {
            header.crc == 0 || verify_checksum(&header, record).is_ok()
        }) {
            return Ok(Some(positions));
        }
    }
    Ok(None)
}

fn verify_checksum(header: &RecordHeader, record: &[u8]) -> Verified {
    let compute = |header_size: usize| {
        let at = offset_of!(RecordHeader, crc);
        let first = [&record[..at], &[0; 4], &record[at + 4..header_size]];
        let rest = covered(header, header_size).skip(1).map(|bytes| &record[bytes]);
        first.into_iter().chain(rest).fold(0, crc_append)
    };
    let computed = compute(PADDED_HEADER);
    if header.crc == computed || header.crc == compute(size_of::<RecordHeader>()) {
        return Ok(());
    }
    equal_bits("crc", header.crc.get().swap_bytes(), computed.swap_bytes()).code(Code::BadChecksum)
}

/// Each sector on the disk starts with its cycle. The words that belong there are in the headers.
fn unpack(header: &RecordHeader, headers: &[u8], body: &[u8]) -> Vec<u8> {
    let further = headers.chunks(SECTOR).skip(1).map(|one| &one[4..FURTHER_HEADER]);
    let displaced = [header.displaced.as_bytes()].into_iter().chain(further);
    let mut unpacked = body.to_vec();
    for (sector, word) in unpacked.chunks_mut(SECTOR).zip(displaced.flat_map(|all| all.chunks(4))) {
        sector[..4].copy_from_slice(word);
    }
    unpacked.truncate(header.length.get() as usize);
    unpacked
}
