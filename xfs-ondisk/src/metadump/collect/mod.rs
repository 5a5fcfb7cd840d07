//! Finds every block of metadata, and passes it through the redactor to the encoder.

#![expect(
    clippy::single_range_in_vec_init,
    reason = "what is read is a list of ranges, often of one"
)]

mod files;
mod groups;

use super::encode::Encoder;
use super::log::{self, Plan};
use super::obfuscate_names::Speller;
use super::redact::Redactor;
use super::{Dump, Summary};
use crate::format::Sector;
use crate::format::realtime::RealtimeSuperblock;
use crate::locate::Locate;
use crate::volume::walk::salvage::Reach;
use crate::volume::{Device, Observer, Section};
use crate::{Error, Place, Result, Structure, Volume};
use bytes::Bytes;
use std::cell::Cell;
use std::io::Write;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::atomic::Ordering;

struct Warnings<'a> {
    dump: &'a Dump<'a>,
    unreadable: Cell<u64>,
}

impl Observer for Warnings<'_> {
    fn failed(&self, error: Error) -> Result<()> {
        if matches!(error, Error::Read { .. }) {
            if self.dump.stop_on_read_error {
                return Err(error);
            }
            self.unreadable.set(self.unreadable.get() + 1);
        }
        self.dump.warn.inspect(|warn| warn(&error));
        Ok(())
    }
}

struct Collector<'a, W: Write> {
    volume: &'a Volume,
    warnings: &'a Warnings<'a>,
    redactor: Redactor<'a>,
    encoder: Encoder<W>,
    inodes: u64,
    /// What was written of the data device.
    written: Vec<Range<u64>>,
    /// Blocks that damage points to, and that may hold anything: file data, or metadata of another kind.
    strangers: Vec<Range<u64>>,
    /// Bytes that forks may still have read, so that extents which repeat cannot go on for ever.
    budget: u64,
}

pub(super) fn run<W: Write>(
    dump: &Dump<'_>,
    encoder: Encoder<W>,
    plan: Plan,
    realtime: bool,
) -> Result<Summary> {
    let volume = dump.volume;
    let speller = Speller::random();
    let geometry = volume.geometry();
    let warnings = Warnings { dump, unreadable: Cell::new(0) };
    let mut collector = Collector {
        volume,
        warnings: &warnings,
        redactor: Redactor {
            geometry,
            speller: dump.obfuscate.then_some(&speller),
            zero_stale: !dump.keep_stale,
        },
        encoder,
        inodes: 0,
        written: Vec::new(),
        strangers: Vec::new(),
        budget: volume.data().size().min(geometry.bytes(geometry.data_blocks)).saturating_mul(2),
    };
    let groups = volume.group_sweep(0..volume.ags_present(), |_| Reach::Whole);
    let mut blocks = volume.blocks();
    while let Some(ag) = groups.next(&mut blocks) {
        collector.group(ag, &mut blocks)?;
        dump.progress.inspect(|progress| {
            progress(super::Progress { groups: ag + 1, inodes: collector.inodes })
        });
    }
    collector.blank_strangers()?;
    if realtime {
        collector.realtime_superblock()?;
    }
    collector.log(plan)?;
    let inodes = collector.inodes;
    Ok(Summary {
        bytes: collector.encoder.finish()?,
        inodes,
        unreadable: warnings.unreadable.get(),
    })
}

impl<W: Write> Collector<'_, W> {
    fn emit(&mut self, section: Section, offset: u64, bytes: &[u8]) -> Result<()> {
        if self.warnings.dump.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Error::Cancelled);
        }
        self.encoder.put(section, offset, bytes)
    }

    fn put(&mut self, pieces: &[Range<u64>], mut bytes: &[u8]) -> Result<()> {
        for piece in pieces {
            let (part, rest) = bytes.split_at((piece.end - piece.start) as usize);
            self.emit(Section::Data, piece.start, part)?;
            match self.written.last_mut().filter(|last| last.end == piece.start) {
                Some(last) => last.end = piece.end,
                None => self.written.push(piece.clone()),
            }
            bytes = rest;
        }
        Ok(())
    }

    fn put_redacted(
        &mut self,
        pieces: &[Range<u64>],
        bytes: &[u8],
        redact: impl FnOnce(&mut [u8]),
    ) -> Result<()> {
        let mut copy = vec![0; bytes.len()];
        redact(&mut copy);
        self.put(pieces, &copy)
    }

    fn put_stranger(&mut self, pieces: &[Range<u64>], bytes: &[u8]) -> Result<()> {
        if self.redactor.speller.is_none() || !self.redactor.zero_stale {
            return self.put(pieces, bytes);
        }
        self.strangers.extend_from_slice(pieces);
        Ok(())
    }

    /// Strangers become zeroes, which are as damaged as they were, unless they are in the dump as something else.
    fn blank_strangers(&mut self) -> Result<()> {
        let mut written = std::mem::take(&mut self.written);
        written.sort_unstable_by_key(|range| range.start);
        let mut strangers = std::mem::take(&mut self.strangers);
        strangers.sort_unstable_by_key(|range| range.start);
        let mut written = written.into_iter().peekable();
        let mut covered = 0;
        for offset in strangers.into_iter().flat_map(|range| range.step_by(Sector::LEN)) {
            while let Some(range) = written.next_if(|range| range.start <= offset) {
                covered = range.end.max(covered);
            }
            if offset >= covered {
                self.emit(Section::Data, offset, &[0; Sector::LEN])?;
                covered = offset + Sector::BYTES;
            }
        }
        Ok(())
    }

    /// `None`, with a warning, for what could not be read.
    fn readable(&self, read: Result<Bytes>) -> Result<Option<Bytes>> {
        read.map(Some).or_else(|error| self.warnings.failed(error).map(|()| None))
    }

    fn realtime_superblock(&mut self) -> Result<()> {
        let size = self.volume.geometry().block_size as usize;
        let mut block = vec![0; size];
        let mut copy = vec![0; size];
        let read = self.volume.realtime_device()?.read_at(0, &mut block);
        if self.warnings.passes(read.in_place(Place::new(Structure::RealtimeSuperblock).at(0)))? {
            // What else the wrong device holds is nobody's business.
            let end = if block.starts_with(&crate::format::realtime::SUPERBLOCK_MAGIC.to_be_bytes())
            {
                size
            } else {
                size_of::<RealtimeSuperblock>()
            };
            block[end..].fill(0);
            self.redactor.label(
                &block,
                &mut copy,
                offset_of!(RealtimeSuperblock, label),
                offset_of!(RealtimeSuperblock, crc),
            );
            self.emit(Section::Realtime, 0, &copy)?;
        }
        Ok(())
    }

    fn log(&mut self, plan: Plan) -> Result<()> {
        const STEP: u32 = 512;
        if matches!(plan, Plan::Omit) {
            return Ok(());
        }
        let volume = self.volume;
        let (section, start) = volume.log_position();
        let sectors = volume.log_sectors();
        let mut buffer = vec![0; STEP as usize * Sector::LEN];
        for first in (0..sectors).step_by(STEP as usize) {
            let offset = start + Sector(first.into()).start();
            let bytes = &mut buffer[..STEP.min(sectors - first) as usize * Sector::LEN];
            if let Plan::Replace(log) = &plan {
                log.fill(first, bytes);
            } else if !self.warnings.passes(
                volume
                    .device(section)?
                    .read_at(offset, bytes)
                    .in_place(Place::new(Structure::Log).on(section).at(offset)),
            )? {
                continue;
            }
            if let Plan::Blank { unmount } = &plan {
                log::blank(bytes, first, sectors, unmount.as_ref());
            }
            self.emit(section, offset, bytes)?;
        }
        Ok(())
    }
}
