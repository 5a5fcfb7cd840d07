//! A running scan: pacing, skipping, cancelling, and telling the kernel.

use super::narrow::Narrower;
use super::reader::Reader;
use super::{BadRange, Certainty, Progress, Report, Step, VerifyMedia};
use crate::Verdict;
use crate::coverage::{Ending, Statement};
use crate::kernel::space_map::NO_ANSWER;
use crate::kernel_log::BeforeScan;
use crate::owners::Owner;
use crate::units::SECTOR_BYTES;
use crate::{Device, Error, Mistake, Result, Sector, SectorRange};
use std::collections::{BTreeSet, VecDeque};
use std::ops::{Range, RangeInclusive};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Only a fatal signal interrupts the kernel, so it is given 64 MiB at a time. Each call costs a
/// new buffer, so a device that has shown its speed gets a quarter second's worth, up to 1 GiB.
const FULL_STEP: RangeInclusive<u64> = 1 << 17..=1 << 21;
/// How long a step of a throttled scan should take.
const STEP_TIME: Duration = Duration::from_millis(100);
/// How far ahead free space is looked up: 1 GiB.
const MAP_AHEAD: u64 = 1 << 21;
/// With this many separate failures the device is finished, and more would only fill memory.
const MOST_RANGES: usize = 100_000;

/// A running scan. It keeps the file system from being unmounted until it is dropped.
///
/// An error is its last item. Dropping it cancels the scan.
pub struct Steps<'a> {
    options: VerifyMedia<'a>,
    narrower: Narrower<Reader>,
    range: Range<u64>,
    position: u64,
    /// The free space from the position up to `mapped_until`.
    free: VecDeque<Range<u64>>,
    mapped_until: u64,
    skipped: u64,
    started: Instant,
    /// When the rate and the rest allow the next read, counted from the start.
    next_read: Duration,
    before_scan: Option<BeforeScan>,
    /// An error, held back until the failures before it have been told.
    error: Option<Error>,
    ended: bool,
    ending: Ending,
    /// What went wrong beside the reading, and cost no coverage.
    notes: BTreeSet<String>,
}

impl<'a> VerifyMedia<'a> {
    /// Starts the scan, as an iterator of progress and failed ranges.
    pub fn steps(self) -> Result<Steps<'a>> {
        Steps::start(self)
    }

    /// The failed ranges alone. The scan is complete only if no item is an error.
    pub fn scan(self) -> impl Iterator<Item = Result<BadRange>> + use<'a> {
        let (steps, error) =
            self.steps().map_or_else(|error| (None, Some(Err(error))), |steps| (Some(steps), None));
        error
            .into_iter()
            .chain(steps.into_iter().flatten().filter_map(|step| step.map(Step::bad).transpose()))
    }

    /// Runs the scan to its end, and finds the owners of what failed.
    pub fn run(self) -> Result<Report> {
        Ok(self.steps()?.finish(|_| {}))
    }
}

impl<'a> Steps<'a> {
    fn start(options: VerifyMedia<'a>) -> Result<Self> {
        let reader = Reader::open(&options)?;
        let unit = reader.unit;
        let window = reader.window;
        let extent = reader.extent.clone();
        let range = (options.range.start / unit * unit).max(extent.start)
            ..options.range.end.min(extent.end).next_multiple_of(unit);
        // Resuming at the very end leaves nothing to do; any other empty range is a mistake.
        if range.is_empty() && options.range.start != extent.end {
            return Err(Mistake::EmptyRange.error(&[&SectorRange::of(options.device, extent)]));
        }
        let clears_alarms = options.clears_alarms && options.device == Device::Data;
        let before_scan = if clears_alarms { BeforeScan::read(&reader.root)? } else { None };
        let narrower = Narrower::new(reader, unit, window);
        let position = range.start;
        Ok(Self {
            options,
            narrower,
            range,
            position,
            free: VecDeque::new(),
            mapped_until: 0,
            skipped: 0,
            started: Instant::now(),
            next_read: Duration::ZERO,
            before_scan,
            error: None,
            ended: false,
            ending: Ending::default(),
            notes: BTreeSet::new(),
        })
    }

    /// How far the scan has come.
    pub fn progress(&self) -> Progress {
        let position = Sector(
            self.narrower.found.front().map_or(self.position, |untold| untold.sectors.start),
        );
        Progress {
            range: SectorRange::of(self.options.device, self.range.clone()),
            position,
            verified: self.narrower.verified,
            skipped: self.skipped,
        }
    }

    /// Whether the block device is read directly, so that the kernel cannot be told of failures.
    pub fn is_fallback(&self) -> bool {
        self.narrower.reader.is_fallback()
    }

    /// Runs the rest of the scan, shows each step to `observe`, and finds the owners of what failed.
    pub fn finish(mut self, mut observe: impl FnMut(&Step)) -> Report {
        let mut bad = Vec::new();
        let mut interruptions = Vec::new();
        for step in self.by_ref() {
            match step.inspect(&mut observe) {
                Ok(Step::Bad(range)) => bad.push(range),
                Ok(Step::Progress(_)) => {}
                Err(error) if error.is_damage() => interruptions.push(error.to_string()),
                Err(error) => interruptions.push(format!("the rest: {error}")),
            }
            if bad.len() == MOST_RANGES {
                interruptions.push(format!(
                    "the rest of the device, because {MOST_RANGES} ranges have failed already"
                ));
                break;
            }
        }
        let covered = self.progress();
        let whole =
            self.range == self.narrower.reader.extent && covered.position.0 == self.range.end;
        let unreadable = whole && covered.verified == 0 && !bad.is_empty();
        if covered.verified == 0 && bad.is_empty() && interruptions.is_empty() {
            let why = if covered.skipped > 0 {
                "all of the range is free space"
            } else {
                "the scan starts at the end of the device"
            };
            interruptions.push(format!("anything, because {why}, so that nothing was read"));
        }
        let statement = Statement {
            planned: covered.range.sectors(),
            done: covered.verified + covered.skipped,
            gaps: bad.len() + interruptions.len(),
            ending: self.ending,
        };
        let verdict = statement.verdict(bad.iter().any(BadRange::is_damage));
        if let Some(before) = self
            .before_scan
            .as_ref()
            .filter(|_| verdict == Verdict::Healthy && covered.skipped == 0)
            && let Err(error) =
                before.read_well(&self.narrower.reader.root, self.range.clone(), whole)
        {
            self.notes.insert(format!("monitors may still count earlier failed reads: {error}"));
        }
        #[cfg(feature = "tracing")]
        tracing::info!(mount = ?self.options.mount.path(), %verdict, bad = bad.len(), "a media scan has ended");
        let owned: Vec<&BadRange> =
            bad.iter().filter(|bad| bad.is_damage() && !unreadable).collect();
        let ranges: Vec<SectorRange> = owned.iter().map(|bad| bad.range).collect();
        let owners = self.narrower.reader.root.owners(&ranges).unwrap_or_else(|error| {
            interruptions.push(format!("the owners of the bad sectors: {error}"));
            Vec::new()
        });
        let is_exact = |owner: &Owner| {
            owned[owned.partition_point(|bad| bad.range.end <= owner.range.start)].certainty
                == Certainty::Exact
        };
        let (hurt, possibly_hurt) = owners.into_iter().partition(is_exact);
        Report {
            verdict,
            bad,
            hurt,
            possibly_hurt,
            unreadable,
            covered,
            interruptions,
            fallback: self.is_fallback(),
            notes: self.notes.into_iter().collect(),
        }
    }

    fn check_cancelled(&self) -> Result<()> {
        if self.options.cancel.is_some_and(|flag| flag.load(Relaxed)) {
            Err(Error::Cancelled)
        } else {
            Ok(())
        }
    }

    /// The end of the run that is to be read from the position on, after moving it past free space.
    fn next_run(&mut self) -> Result<u64> {
        if !self.options.skip_free || self.options.device == Device::Log {
            return Ok(self.range.end);
        }
        if self.position >= self.mapped_until {
            self.map_ahead()?;
        }
        while let Some(free) = self.free.front().filter(|free| free.start <= self.position) {
            let end = free.end.min(self.range.end);
            self.skipped += end.saturating_sub(self.position);
            self.position = self.position.max(end);
            self.free.pop_front();
        }
        Ok(self.free.front().map_or(self.mapped_until, |free| free.start).min(self.range.end))
    }

    fn map_ahead(&mut self) -> Result<()> {
        let ahead = self.position..self.range.end.min(self.position + MAP_AHEAD);
        let free =
            self.narrower.reader.root.free_space(SectorRange::of(self.options.device, ahead))?;
        self.free = free.runs.into();
        self.mapped_until = free.until;
        match free.failure {
            None => {}
            Some(NO_ANSWER) => {
                self.mapped_until = self.range.end;
                self.notes.insert("free space was read too, because the kernel gave no map of it. That happens when the file system is frozen".into());
            }
            Some(errno) => {
                _ = self.notes.insert(format!(
                    "some free space was read too, because the kernel could not map it: {errno}"
                ))
            }
        }
        Ok(())
    }

    /// The device can be read after a shutdown, but a scan must not call such a file system healthy.
    fn look_at_the_end(&mut self) {
        match self.narrower.reader.root.last_look() {
            Ok(ending) => self.ending = ending,
            Err(error) => {
                self.ending = Ending::after(&error);
                self.error = Some(error);
            }
        }
    }

    fn step_size(&self) -> u64 {
        let window = self.narrower.reader.window;
        if self.options.single_reads {
            return window;
        }
        let by_rate = self.options.rate.map_or(u64::MAX, |rate| {
            (rate as f64 * STEP_TIME.as_secs_f64()) as u64 / SECTOR_BYTES / window
        });
        let by_rest = STEP_TIME.div_duration_f64(self.options.rest) as u64;
        let by_speed = (self.narrower.verified as f64
            / self.started.elapsed().as_secs_f64().max(1.0)
            / 4.0) as u64;
        let full = by_speed.clamp(*FULL_STEP.start(), *FULL_STEP.end());
        by_rate.min(by_rest).clamp(1, full / window) * window
    }

    fn advance(&mut self) -> Result<()> {
        while self.check_cancelled().map(|()| self.started.elapsed() < self.next_read)? {
            std::thread::sleep(
                self.next_read.saturating_sub(self.started.elapsed()).min(STEP_TIME),
            );
        }
        // A sleep that was a little too long is made up for, but a stall earns no burst.
        let began = self.next_read.max(self.started.elapsed().saturating_sub(STEP_TIME));
        let limit = self.next_run()?;
        if self.position < limit {
            let from = self.position;
            self.position =
                self.narrower.advance(from..limit.min(from + self.step_size()), limit)?;
            let bytes = (self.position - from).min(self.step_size()) * SECTOR_BYTES;
            let by_rate = self.options.rate.map_or(0.0, |rate| bytes as f64 / rate as f64);
            self.next_read = (began + Duration::from_secs_f64(by_rate))
                .max(self.started.elapsed() + self.options.rest);
        }
        Ok(())
    }

    /// The oldest failure, once it can no longer grow.
    fn take_failure(&mut self) -> Option<BadRange> {
        let first = self.narrower.found.front()?;
        let found = (self.ended || first.sectors.end < self.position)
            .then(|| self.narrower.found.pop_front())??;
        let wanted = self.options.report && found.certainty == Certainty::Exact;
        let reported = wanted
            && self.narrower.reader.report(found.sectors.clone()).unwrap_or_else(|error| {
                self.notes.insert(format!("the kernel was not told of some bad sectors: {error}"));
                false
            });
        Some(BadRange {
            range: SectorRange::of(self.options.device, found.sectors),
            certainty: found.certainty,
            error: found.errno,
            reported,
        })
    }
}

impl Iterator for Steps<'_> {
    type Item = Result<Step>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(bad) = self.take_failure() {
            return Some(Ok(Step::Bad(bad)));
        }
        if self.ended {
            return self.error.take().map(Err);
        }
        self.error = self.advance().err();
        self.ended = self.error.is_some() || self.position >= self.range.end;
        if self.ended {
            self.look_at_the_end();
        }
        Some(Ok(Step::Progress(self.progress())))
    }
}

impl std::fmt::Debug for Steps<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Steps")
            .field("options", &self.options)
            .field("progress", &self.progress())
            .finish_non_exhaustive()
    }
}
