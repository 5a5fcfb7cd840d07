//! What a patrol covers, and how often.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// A patrol, ready to [`run`](Self::run).
#[derive(Clone, Debug)]
#[must_use = "a patrol does nothing until it is run"]
pub struct Patrol {
    pub(super) state_file: PathBuf,
    pub(super) mounts: Vec<PathBuf>,
    pub(super) scrub_interval: Option<Duration>,
    pub(super) scan_interval: Option<Duration>,
    hours: Range<u8>,
    pub(super) rate: u64,
    pub(super) yields: bool,
    pub(super) snapshots: bool,
    pub(super) once: bool,
    pub(super) cancel: Arc<AtomicBool>,
}

impl Patrol {
    /// A patrol of every mounted XFS, also of those that are mounted later. One patrol at a time can use a state file.
    pub fn new(state_file: impl Into<PathBuf>) -> Self {
        Self {
            state_file: state_file.into(),
            mounts: Vec::new(),
            scrub_interval: Some(7 * DAY),
            scan_interval: Some(30 * DAY),
            hours: 0..24,
            rate: 64 << 20,
            yields: true,
            snapshots: false,
            once: false,
            cancel: Arc::default(),
        }
    }

    /// Covers only the file system that is mounted here, and those of other calls.
    pub fn mount(mut self, path: impl Into<PathBuf>) -> Self {
        self.mounts.push(path.into());
        self
    }

    /// How often the metadata is scrubbed: each week by default, and with `None` never.
    ///
    /// A pass starts up to a tenth earlier, by chance, so that the machines of a fleet drift apart.
    pub fn scrub_every(self, scrub_interval: Option<Duration>) -> Self {
        Self { scrub_interval, ..self }
    }

    /// How often the media is scanned: every 30 days by default, and with `None` never.
    pub fn scan_every(self, scan_interval: Option<Duration>) -> Self {
        Self { scan_interval, ..self }
    }

    /// Works only in these hours of local time: `from` 22 `until` 6 is the night. Equal hours mean the whole day.
    ///
    /// A scan stops at their end. A scrub cannot be resumed, so one that has begun runs to its end.
    pub fn hours(self, from: u8, until: u8) -> Self {
        Self { hours: from..until, ..self }
    }

    /// The most that a job reads in a second: 64 MiB by default. 0 lifts the limit.
    pub fn rate(self, bytes_per_second: u64) -> Self {
        Self { rate: bytes_per_second, ..self }
    }

    /// Whether to slow down to a trickle while others use the disk, as by default. Without that, a pass
    /// over a disk that is always busy ends much sooner, and the others wait longer for their reads.
    pub fn yield_to_others(self, yields: bool) -> Self {
        Self { yields, ..self }
    }

    /// On a kernel without online scrub, checks a logical volume through an LVM snapshot. The snapshot
    /// takes up to a tenth of the volume's size from its group, and slows writes while it exists.
    pub fn snapshots(self, snapshots: bool) -> Self {
        Self { snapshots, ..self }
    }

    /// Ends as soon as nothing is due, or the hours are over.
    pub fn once(self, once: bool) -> Self {
        Self { once, ..self }
    }

    /// Saves its position and ends soon after `flag` is set.
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancel: flag, ..self }
    }

    pub(super) fn works_at(&self, hour: u8) -> bool {
        let (from, until) = (self.hours.start % 24, self.hours.end % 24);
        if from < until { (from..until).contains(&hour) } else { hour >= from || hour < until }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hours_may_pass_midnight() {
        let hours = |from, until| {
            Vec::from_iter(
                (0..24).filter(|&hour| Patrol::new("").hours(from, until).works_at(hour)),
            )
        };
        assert_eq!(hours(22, 2), [0, 1, 22, 23]);
        assert_eq!(hours(22, 24), [22, 23]);
        assert_eq!(hours(3, 5), [3, 4]);
        assert_eq!((hours(0, 24).len(), hours(7, 7).len()), (24, 24));
    }
}
