//! Remembers bad sectors, so that a failing disk is read as little as possible.
//!
//! Each read of a bad sector can cost seconds, and wears the disk further. A read that fails only marks
//! its range as suspect, because much of it may have been read just to save a seek. When a suspect
//! range is asked for again, it is read in pieces, and a piece that fails is read sector by sector. So
//! at most three reads touch a bad sector.

use super::failure::{MissingReason, ReadFailure, Unreadable, needs_narrowing};
use super::{Device, Section};
use rangemap::RangeMap;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The sectors in a piece.
const PIECE: u64 = 32;
/// A run of bad sectors is followed one by one for this many, which is a physical sector's worth.
/// After that the steps double, and what lies between two bad probes counts as bad.
const EXACT_RUN: u64 = 8;
const MOST_REMEMBERED_FAILURES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Suspicion {
    ByPieces,
    BySectors,
}

#[derive(Default)]
struct Knowledge {
    /// Each run with what the device said. Neighbours are always joined.
    bad: RangeMap<u64, ReadFailure>,
    suspect: RangeMap<u64, Suspicion>,
    failed_reads: Vec<Range<u64>>,
}

pub(crate) struct BadSectorTracker {
    device: Arc<dyn Device>,
    section: Section,
    sector: u64,
    /// Until the first failure, reads take no lock.
    has_failed: AtomicBool,
    knowledge: Mutex<Knowledge>,
    /// Held while narrowing, so that two threads do not both find a sector bad.
    narrowing: Mutex<()>,
}

impl BadSectorTracker {
    /// `missing` says why the sectors that are known to be bad cannot be had.
    pub(super) fn new(device: Arc<dyn Device>, section: Section, missing: MissingReason) -> Self {
        let tracker = Self {
            sector: device.sector_size().max(1).into(),
            device,
            section,
            has_failed: false.into(),
            knowledge: Mutex::default(),
            narrowing: Mutex::default(),
        };

        for bad in tracker.known_bad() {
            tracker.has_failed.store(true, Ordering::Release);
            tracker.known().bad.insert(bad, ReadFailure::Missing(missing));
        }
        tracker
    }

    /// The reads that failed, though all of their sectors have been read well since.
    pub(super) fn passing_failures(&self) -> Vec<Range<u64>> {
        let known = self.known();
        let is_cleared =
            |read: &&Range<u64>| !known.bad.overlaps(read) && !known.suspect.overlaps(read);
        known.failed_reads.iter().filter(is_cleared).cloned().collect()
    }

    fn known(&self) -> MutexGuard<'_, Knowledge> {
        self.knowledge.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn whole_sectors(&self, bytes: &Range<u64>) -> Range<u64> {
        let end = bytes.end.checked_next_multiple_of(self.sector).unwrap_or(u64::MAX);
        bytes.start - bytes.start % self.sector..end.min(self.size()).max(bytes.end)
    }

    fn refuse_if_bad(&self, bytes: &Range<u64>) -> io::Result<()> {
        match self.known().bad.overlapping(bytes).next() {
            Some((run, why)) => Err(io::Error::other(Unreadable {
                section: self.section,
                run: run.clone(),
                why: why.clone(),
            })),
            None => Ok(()),
        }
    }

    fn note_failure(&self, bytes: Range<u64>, error: &io::Error) {
        self.has_failed.store(true, Ordering::Release);
        let sectors = (bytes.end - bytes.start).div_ceil(self.sector);
        if sectors == 1 {
            return self.note_bad_run(bytes, error);
        }
        let mut known = self.known();
        if known.failed_reads.len() < MOST_REMEMBERED_FAILURES {
            known.failed_reads.push(bytes.clone());
        }
        if sectors <= PIECE {
            return known.suspect.insert(bytes, Suspicion::BySectors);
        }
        for new in known.suspect.gaps(&bytes).collect::<Vec<_>>() {
            known.suspect.insert(new, Suspicion::ByPieces);
        }
    }

    /// Finds both ends of the run at once, so that a dead stretch costs few reads and is one finding.
    fn note_bad_run(&self, sector: Range<u64>, error: &io::Error) {
        let number = sector.start / self.sector;
        let last = self.size().saturating_sub(1).max(sector.start) / self.sector;
        let first = number - self.bad_neighbours(number, |distance| number - distance);
        let end = number + 1 + self.bad_neighbours(last - number, |distance| number + distance);
        let mut run = first * self.sector..end.saturating_mul(self.sector);
        let mut known = self.known();
        for (touched, _) in
            known.bad.overlapping(&(run.start.saturating_sub(1)..run.end.saturating_add(1)))
        {
            run = run.start.min(touched.start)..run.end.max(touched.end);
        }
        known.bad.insert(run, ReadFailure::of(error));
    }

    /// How many sectors in a row are bad on one side, which has `room` of them.
    fn bad_neighbours(&self, room: u64, at_distance: impl Fn(u64) -> u64) -> u64 {
        let mut bad = 0;
        let mut good = loop {
            if bad == room {
                return bad;
            }
            let distance = if bad < EXACT_RUN { bad + 1 } else { bad.saturating_mul(2).min(room) };
            if !self.is_bad(at_distance(distance)) {
                break distance;
            }
            bad = distance;
        };
        while good - bad > 1 {
            let middle = bad.midpoint(good);
            if self.is_bad(at_distance(middle)) { bad = middle } else { good = middle }
        }
        bad
    }

    fn is_bad(&self, number: u64) -> bool {
        let start = number * self.sector;
        let mut buffer = vec![0; self.sector.min(self.size() - start) as usize];
        let is_known = self.known().bad.contains_key(&start);
        is_known
            || self.device.read_at(start, &mut buffer).is_err_and(|error| needs_narrowing(&error))
    }

    /// Reads whole sectors with the care that each calls for, as far as the first that is bad.
    fn read_with_care(&self, bytes: Range<u64>) -> io::Result<Vec<u8>> {
        let mut buffer = vec![0; (bytes.end - bytes.start) as usize];
        let mut start = bytes.start;
        while start < bytes.end {
            self.refuse_if_bad(&bytes)?;
            let end = match self.known().suspect.overlapping(&(start..bytes.end)).next() {
                None => bytes.end,
                Some((suspect, _)) if suspect.start > start => suspect.start,
                Some((suspect, Suspicion::ByPieces)) => {
                    suspect.end.min(start + PIECE * self.sector)
                }
                Some((_, Suspicion::BySectors)) => start + self.sector,
            };
            let end = end.min(bytes.end);
            let part = &mut buffer[(start - bytes.start) as usize..(end - bytes.start) as usize];
            match self.device.read_at(start, part) {
                Ok(()) => self.known().suspect.remove(std::mem::replace(&mut start, end)..end),
                Err(error) if needs_narrowing(&error) => self.note_failure(start..end, &error),
                Err(error) => return Err(error),
            }
        }
        Ok(buffer)
    }
}

/// A first failure comes back as it is. To learn which sector it was, read again.
impl Device for BadSectorTracker {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.checked_add(buffer.len() as u64).filter(|&end| end <= self.size());
        let asked = offset..end.ok_or(io::ErrorKind::UnexpectedEof)?;
        if asked.is_empty() {
            return Ok(());
        }
        let turn = || self.narrowing.lock().unwrap_or_else(PoisonError::into_inner);
        if self.has_failed.load(Ordering::Acquire) {
            self.refuse_if_bad(&asked)?;
            if self.known().suspect.overlaps(&asked) {
                let _turn = turn();
                let sectors = self.whole_sectors(&asked);
                let skipped = (offset - sectors.start) as usize;
                buffer.copy_from_slice(&self.read_with_care(sectors)?[skipped..][..buffer.len()]);
                return Ok(());
            }
        }
        let read = self.device.read_at(offset, buffer);
        if let Some(error) = read.as_ref().err().filter(|error| needs_narrowing(error)) {
            let _turn = turn();
            // Another thread may have come to the same stretch first.
            self.refuse_if_bad(&asked)?;
            self.note_failure(self.whole_sectors(&asked), error);
        }
        read
    }

    fn sector_size(&self) -> u32 {
        self.device.sector_size()
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.device.is_backed_by(file)
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        let ranges = self.device.known_bad().into_iter().filter(|bad| !bad.is_empty());
        ranges.map(|bad| self.whole_sectors(&bad)).collect()
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.device.next_data(offset)
    }
}
