//! A copy of all of a repair's writes, in free space, from which a later run finishes them.
//!
//! The marked superblock points to the first piece, and each piece to the next:
//!
//! ```text
//! first sector, byte 320    | magic | nonce | offset and length of the first piece |
//! piece                     | CRC | offset and length of the next piece | a part of the stream |
//! stream                    | head | what the repair costs, as text | record, bytes | record, bytes | ..
//! ```
//!
//! Each CRC covers the nonce too, so a piece that an earlier repair has left is not taken for this one's.

use super::changes::{Changes, NewLog, Visit};
use crate::device::{Device, Section, read_vec};
use crate::format::log::clean::CleanLog;
use crate::format::unverified::magic;
use crate::format::v5::checksum::crc_append;
use crate::format::v5::checksum::crc_of;
use crate::format::{Sector, Uuid};
use crate::repair::source::{self, LONGEST_PIECE, SECTIONS, in_pieces};
use crate::{Devices, Error, Hindrance, Result, Volume};
use rangemap::RangeSet;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

/// Behind the last field of any superblock.
const POINTER_AT: usize = 320;
const MAGIC: [u8; 16] = *b"xfs-health redo1";
/// The pieces stay in free space. With this mask, no search takes the blocks in them for lost metadata.
const MASK: u8 = 0xa5;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Location {
    offset: U64,
    length: U32,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Pointer {
    magic: [u8; 16],
    nonce: U64,
    first: Location,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct PieceHeader {
    crc: U32,
    next: Location,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Head {
    text_length: U64,
    records: U64,
    /// The rest describes a new log, unless it has no sectors.
    log_sectors: U32,
    log_section: U32,
    log_start: U64,
    log_cycle: U32,
    log_version: U32,
    log_first_length: U32,
    log_uuid: Uuid,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Record {
    section: u8,
    at: Location,
}

pub(in crate::repair) struct Journal {
    nonce: u64,
    pieces: Vec<Range<u64>>,
    costs: String,
}

pub(in crate::repair) fn no_room() -> Error {
    Hindrance::NoRoom.error("the file system has too little free space for the metadata that the repair must write. Copy the files out with a rescue")
}

impl Location {
    fn of(bytes: Option<&Range<u64>>) -> Self {
        bytes.map_or_else(Self::new_zeroed, |it| Self {
            offset: it.start.into(),
            length: ((it.end - it.start) as u32).into(),
        })
    }
}

fn checksum(nonce: u64, piece: &[u8]) -> u32 {
    crc_append(crc_of(&nonce.to_le_bytes()), &piece[size_of::<U32>()..])
}

impl Journal {
    /// Takes blocks that are free in `result`, and that hold nothing on `disk` which a plan could draw on.
    pub(in crate::repair) fn find_room(
        result: &Volume,
        disk: &Devices,
        ags: impl Iterator<Item = u32>,
        avoided: &RangeSet<u64>,
        changes: &Changes,
        costs: String,
    ) -> Result<Self> {
        let block = result.geometry().bytes(1);
        let records = changes
            .pieces(0)
            .into_iter()
            .map(|(_, bytes)| size_of::<Record>() as u64 + bytes.end - bytes.start);
        let mut needed = (size_of::<Head>() + costs.len()) as u64 + records.sum::<u64>();
        let mut pieces: Vec<Range<u64>> = Vec::new();
        for ag in ags {
            let mut free = result.free_bytes(ag)?;
            free.sort_by_key(|it| std::cmp::Reverse(it.end - it.start));
            let candidates = free
                .iter()
                .flat_map(|it| avoided.gaps(it))
                .map(|it| it.start.next_multiple_of(block)..it.end / block * block);
            for candidate in candidates.flat_map(in_pieces) {
                let bytes = source::read(&*disk.data, Section::Data, &candidate)?;
                for (old, start) in
                    bytes.chunks(block as usize).zip(candidate.step_by(block as usize))
                {
                    if magic::start_of(old).is_some() {
                        continue;
                    }
                    match pieces
                        .last_mut()
                        .filter(|it| it.end == start && it.end - it.start < LONGEST_PIECE)
                    {
                        Some(last) => last.end += block,
                        None => {
                            needed += size_of::<PieceHeader>() as u64;
                            pieces.push(start..start + block);
                        }
                    }
                    needed = needed.saturating_sub(block);
                    if needed == 0 {
                        return Ok(Self { nonce: fastrand::u64(..), pieces, costs });
                    }
                }
            }
        }
        Err(no_room())
    }

    pub(super) fn write_pointer(&self, sector: &mut [u8]) {
        let pointer = Pointer {
            magic: MAGIC,
            nonce: self.nonce.into(),
            first: Location::of(self.pieces.first()),
        };
        sector[POINTER_AT..][..size_of::<Pointer>()].copy_from_slice(pointer.as_bytes());
    }

    pub(super) fn each_piece(&self, changes: &Changes, visit: Visit<'_>) -> Result<()> {
        let mut waiting = Vec::new();
        let mut pieces = &self.pieces[..];
        let mut add = |bytes: &[u8], is_last: bool| {
            waiting.extend_from_slice(bytes);
            while let [piece, rest @ ..] = pieces {
                let room = (piece.end - piece.start) as usize - size_of::<PieceHeader>();
                if waiting.len() < room && !is_last {
                    break;
                }
                waiting.resize(waiting.len().max(room), 0);
                let mut bytes = PieceHeader { crc: 0.into(), next: Location::of(rest.first()) }
                    .as_bytes()
                    .to_vec();
                bytes.extend(waiting.drain(..room).map(|byte| byte ^ MASK));
                let crc = checksum(self.nonce, &bytes);
                bytes[..size_of::<U32>()].copy_from_slice(&crc.to_le_bytes());
                visit(Section::Data, piece.start, &bytes)?;
                pieces = rest;
            }
            Ok(())
        };
        let mut head = Head {
            text_length: (self.costs.len() as u64).into(),
            records: (changes.pieces(0).len() as u64).into(),
            ..Head::new_zeroed()
        };
        if let Some(NewLog { section, start, log }) = changes.new_log {
            head = Head {
                log_sectors: log.sectors.into(),
                log_section: (section as u32).into(),
                log_start: start.into(),
                log_cycle: log.cycle.into(),
                log_version: log.version.into(),
                log_first_length: log.first_length.into(),
                log_uuid: log.uuid,
                ..head
            };
        }
        add(head.as_bytes(), false)?;
        add(self.costs.as_bytes(), false)?;
        changes.each_staged(0, &mut |section, offset, bytes| {
            add(
                Record {
                    section: section as u8,
                    at: Location::of(Some(&(offset..offset + bytes.len() as u64))),
                }
                .as_bytes(),
                false,
            )?;
            add(bytes, false)
        })?;
        add(&[], true)
    }
}

/// Follows the chain. A piece that is not whole ends it with an error.
struct Stream<'a> {
    device: &'a dyn Device,
    nonce: u64,
    next: Location,
    piece: io::Cursor<Vec<u8>>,
    /// No journal is longer than its device, so this ends a chain that runs in a circle.
    most: u64,
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            let length = u64::from(self.next.length.get());
            self.most = self
                .most
                .checked_sub(length)
                .filter(|_| (Sector::BYTES..=LONGEST_PIECE).contains(&length))
                .ok_or(io::ErrorKind::InvalidData)?;
            let bytes = read_vec(self.device, self.next.offset.get(), length as usize)?;
            let (header, rest) = PieceHeader::read_from_prefix(&bytes)
                .ok()
                .filter(|it| it.0.crc == checksum(self.nonce, &bytes))
                .ok_or(io::ErrorKind::InvalidData)?;
            (self.next, self.piece) =
                (header.next, io::Cursor::new(rest.iter().map(|byte| byte ^ MASK).collect()));
        }
        self.piece.read(buffer)
    }
}

/// What a repair that was cut off has left: its writes, the marked sector, and what it costs.
pub(in crate::repair) struct Found {
    pub changes: Changes,
    pub marked: Vec<u8>,
    pub costs: String,
}

/// `None` unless the first sector points to a journal, and all of that was written.
pub(in crate::repair) fn find(devices: &Devices, temporary_folder: &Path) -> Result<Option<Found>> {
    let Ok(primary) = crate::probe::superblock_at::read(&*devices.data, 0) else { return Ok(None) };
    let marked =
        source::read(&*devices.data, Section::Data, &(0..primary.geometry.sector_size.into()))?;
    let Some((pointer, _)) =
        Pointer::read_from_prefix(&marked[POINTER_AT..]).ok().filter(|it| it.0.magic == MAGIC)
    else {
        return Ok(None);
    };
    let mut stream = Stream {
        device: &*devices.data,
        nonce: pointer.nonce.get(),
        next: pointer.first,
        piece: Default::default(),
        most: devices.data.size(),
    };
    let mut changes = Changes::over(devices, temporary_folder);
    let section_of = |number: u32| SECTIONS.get(number as usize).copied();
    let Ok(head) = Head::read_from_io(&mut stream) else { return Ok(None) };
    let mut costs = String::new();
    if stream.by_ref().take(head.text_length.get()).read_to_string(&mut costs).is_err() {
        return Ok(None);
    }
    for _ in 0..head.records.get() {
        let mut read = || {
            let record = Record::read_from_io(&mut stream)
                .ok()
                .filter(|it| u64::from(it.at.length.get()) <= LONGEST_PIECE)?;
            let mut bytes = vec![0; record.at.length.get() as usize];
            stream.read_exact(&mut bytes).ok()?;
            Some((section_of(record.section.into())?, record.at.offset.get(), bytes))
        };
        let Some((section, offset, bytes)) = read() else { return Ok(None) };
        changes.overlay(section)?.write_at(offset, &bytes).map_err(Error::Write)?;
    }
    if let Some(section) = section_of(head.log_section.get()).filter(|_| head.log_sectors != 0) {
        let log = CleanLog {
            sectors: head.log_sectors.get(),
            cycle: head.log_cycle.get(),
            uuid: head.log_uuid,
            version: head.log_version.get(),
            first_length: head.log_first_length.get(),
            filler_length: CleanLog::LONGEST_RECORD,
        };
        changes.new_log = Some(NewLog { section, start: head.log_start.get(), log });
    }
    Ok(Some(Found { changes, marked, costs }))
}
