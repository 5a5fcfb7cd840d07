//! Finds which sectors of a failed read are bad, with bounded effort.

use super::Certainty;
use crate::{Errno, Result};
use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

/// How many failed reads narrowing may spend: enough for two dead megabytes. A slow failure costs
/// one more for each `SLOW_READ`, and each window that reads well earns `REFUND` back.
const BUDGET: u64 = 8400;
const SLOW_READ: Duration = Duration::from_millis(100);
const REFUND: u64 = 32;
/// A stretch counts as dead if probes still fail this many sectors into it: 4 MiB.
const DEAD_STRETCH: u64 = 8192;
/// How often a read is tried whose failure is not the medium's.
const TRIES: u32 = 3;

/// A read that failed, and where it began.
#[derive(Clone, Copy, Debug)]
pub(super) struct Failure {
    pub at: u64,
    pub errno: Errno,
}

pub(super) trait ReadSectors {
    /// Reads until a read fails.
    fn read(&mut self, sectors: Range<u64>) -> Result<Option<Failure>>;

    fn pause_before_retry(&mut self, attempt: u32) {
        std::thread::sleep(Duration::from_millis(50 << attempt));
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Found {
    pub sectors: Range<u64>,
    pub certainty: Certainty,
    pub errno: Errno,
}

pub(super) struct Narrower<R> {
    pub reader: R,
    unit: u64,
    window: u64,
    budget: u64,
    pub verified: u64,
    /// In order, with neighbours merged. The last may still grow.
    pub found: VecDeque<Found>,
}

impl<R: ReadSectors> Narrower<R> {
    pub(super) fn new(reader: R, unit: u64, window: u64) -> Self {
        Self { reader, unit, window, budget: BUDGET, verified: 0, found: VecDeque::new() }
    }

    /// Reads `sectors` up to and through their first failure, and returns where to go on. A dead
    /// stretch is followed as far as `limit`.
    pub(super) fn advance(&mut self, sectors: Range<u64>, limit: u64) -> Result<u64> {
        let failure = self.read_counted(sectors.clone())?;
        let clean_windows =
            (failure.map_or(sectors.end, |failure| failure.at) - sectors.start) / self.window;
        self.budget = BUDGET.min(self.budget + clean_windows * REFUND);
        let Some(Failure { at, errno }) = failure else { return Ok(sectors.end) };
        let window = at..sectors.end.min(at + self.window);
        if let Some(end) = self.dead_until(at, limit)? {
            let start = if errno.is_bad_medium() { self.first_bad(window)? } else { at };
            self.note(
                start..end,
                if errno.is_bad_medium() {
                    Certainty::NotNarrowed
                } else {
                    Certainty::CouldNotTell
                },
                errno,
            );
            return Ok(end);
        }
        self.bisect(window.clone(), errno)?;
        Ok(window.end)
    }

    fn read(&mut self, mut sectors: Range<u64>) -> Result<Option<Failure>> {
        let mut attempt = 0;
        loop {
            let started = Instant::now();
            let Some(failure) = self.reader.read(sectors.clone())? else { return Ok(None) };
            let slowness = if failure.at == sectors.start {
                started.elapsed().div_duration_f32(SLOW_READ) as u64
            } else {
                0
            };
            self.budget = self.budget.saturating_sub(1 + slowness);
            attempt += 1;
            if failure.errno.is_bad_medium() || attempt == TRIES {
                return Ok(Some(failure));
            }
            self.reader.pause_before_retry(attempt);
            sectors.start = failure.at;
        }
    }

    /// [`read`](Self::read), for sectors that the scan will not come to again.
    fn read_counted(&mut self, sectors: Range<u64>) -> Result<Option<Failure>> {
        let failure = self.read(sectors.clone())?;
        self.verified += failure.map_or(sectors.end, |failure| failure.at) - sectors.start;
        Ok(failure)
    }

    fn middle(&self, sectors: &Range<u64>) -> u64 {
        sectors.start + (sectors.end - sectors.start) / self.unit / 2 * self.unit
    }

    fn bisect(&mut self, failed: Range<u64>, errno: Errno) -> Result<()> {
        let certainty = match failed.end - failed.start {
            _ if !errno.is_bad_medium() => Certainty::CouldNotTell,
            length if length <= self.unit => Certainty::Exact,
            _ if self.budget == 0 => Certainty::NotNarrowed,
            _ => {
                for half in [failed.start..self.middle(&failed), self.middle(&failed)..failed.end] {
                    if let Some(failure) = self.read_counted(half.clone())? {
                        self.bisect(failure.at..half.end, failure.errno)?;
                    }
                }
                return Ok(());
            }
        };
        self.note(failed, certainty, errno);
        Ok(())
    }

    fn first_bad(&mut self, mut failed: Range<u64>) -> Result<u64> {
        while failed.end - failed.start > self.unit {
            let middle = self.middle(&failed);
            failed = self
                .read_counted(failed.start..middle)?
                .map_or(middle..failed.end, |failure| failure.at..middle);
        }
        Ok(failed.start)
    }

    fn fails(&mut self, sector: u64) -> Result<bool> {
        Ok(self.reader.read(sector..sector + self.unit)?.is_some())
    }

    /// Where a long dead stretch that holds `start` ends, if there is one. It is probed at doubling
    /// distances, off the round numbers where lone bad sectors could pose as one.
    fn dead_until(&mut self, start: u64, limit: u64) -> Result<Option<u64>> {
        let mut dead = start;
        let mut distance = DEAD_STRETCH / 4;
        let mut alive = loop {
            let probe = start + (distance + distance / 7) / self.unit * self.unit;
            if probe >= limit {
                break limit;
            }
            if !self.fails(probe)? {
                break probe;
            }
            (dead, distance) = (probe, distance * 2);
        };
        if dead - start < DEAD_STRETCH {
            return Ok(None);
        }
        while alive - dead > self.unit {
            let middle = self.middle(&(dead..alive));
            if self.fails(middle)? { dead = middle } else { alive = middle }
        }
        Ok(Some(alive))
    }

    fn note(&mut self, sectors: Range<u64>, certainty: Certainty, errno: Errno) {
        let undetermined = |certainty| certainty == Certainty::CouldNotTell;
        match self.found.back_mut() {
            Some(last)
                if last.sectors.end == sectors.start
                    && undetermined(last.certainty) == undetermined(certainty) =>
            {
                last.sectors.end = sectors.end;
                last.certainty =
                    if last.certainty == Certainty::Exact { certainty } else { last.certainty };
            }
            _ => self.found.push_back(Found { sectors, certainty, errno }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: u64 = 2048;

    struct Disk<F> {
        /// The error of a read of these sectors, given how many reads came before.
        fault: F,
        reads: u64,
    }

    impl<F: Fn(Range<u64>, u64) -> Option<i32>> ReadSectors for Disk<F> {
        fn read(&mut self, sectors: Range<u64>) -> Result<Option<Failure>> {
            self.reads += 1;
            let mut starts = sectors.clone().step_by(WINDOW as usize);
            Ok(starts.find_map(|at| {
                Some(Failure {
                    at,
                    errno: Errno((self.fault)(at..sectors.end.min(at + WINDOW), self.reads)?),
                })
            }))
        }

        fn pause_before_retry(&mut self, _: u32) {}
    }

    /// Returns what was found and how many calls that took, once every sector is accounted for.
    fn scan(
        size: u64,
        unit: u64,
        fault: impl Fn(Range<u64>, u64) -> Option<i32>,
    ) -> (Vec<(Range<u64>, Certainty)>, u64) {
        let mut narrower = Narrower::new(Disk { fault, reads: 0 }, unit, WINDOW);
        let mut position = 0;
        while position < size {
            position = narrower.advance(position..size, size).unwrap();
        }
        assert_eq!(
            narrower.verified
                + narrower
                    .found
                    .iter()
                    .map(|found| found.sectors.end - found.sectors.start)
                    .sum::<u64>(),
            size
        );
        (
            narrower.found.into_iter().map(|found| (found.sectors, found.certainty)).collect(),
            narrower.reader.reads,
        )
    }

    fn over(bad: &[Range<u64>], errno: i32) -> impl Fn(Range<u64>, u64) -> Option<i32> {
        move |read, _| {
            bad.iter().any(|bad| bad.start < read.end && read.start < bad.end).then_some(errno)
        }
    }

    #[test]
    fn scattered_runs_come_out_exactly() {
        let mut seed = 7u64;
        let mut random = |below: u64| {
            (seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1), (seed >> 33) % below).1
        };
        for unit in [1, 8].repeat(50) {
            let mut end = 0;
            let runs = (0..6)
                .map(|_| (end + (1 + random(3000)) * unit, 1 + random(40)))
                .map(|(start, length)| start..start + length * unit);
            let mut bad: Vec<Range<u64>> = runs.collect();
            bad.iter_mut()
                .for_each(|run| (*run, end) = (run.start + end..run.end + end, run.end + end));
            let expected: Vec<_> = bad.iter().map(|run| (run.clone(), Certainty::Exact)).collect();
            assert_eq!(scan(end + random(3) * unit, unit, over(&bad, libc::ENODATA)).0, expected);
        }
    }

    #[test]
    fn a_dead_stretch_or_device_takes_few_reads() {
        for dead in [5001..5001 + (1 << 21), 0..1 << 26] {
            let (found, reads) = scan(1 << 26, 1, over(std::slice::from_ref(&dead), libc::EIO));
            assert_eq!(found, [(dead, Certainty::NotNarrowed)]);
            assert!(reads < 100, "{reads}");
        }
    }

    #[test]
    fn dense_damage_uses_up_the_budget() {
        let (found, reads) = scan(1 << 21, 1, |read, _| {
            (read.start.next_multiple_of(16) < read.end).then_some(libc::EIO)
        });
        assert_eq!(found.last().unwrap().1, Certainty::NotNarrowed);
        assert!(reads < 3 * BUDGET, "{reads}");
    }

    #[test]
    fn a_link_that_is_down_is_retried_and_never_blamed_on_the_medium() {
        assert_eq!(
            scan(1 << 20, 1, |_, reads| (reads < TRIES.into()).then_some(libc::ENOLINK)).0,
            []
        );
        assert_eq!(
            scan(1 << 20, 1, |_, _| Some(libc::ETIMEDOUT)).0,
            [(0..1 << 20, Certainty::CouldNotTell)]
        );
    }
}
