//! What a patrol knows of each volume. The state file holds exactly this.

use crate::{Device, Sector, Uuid, Verdict};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

/// A failing disk has no end of findings. All are told as events, and this many are kept.
const MOST_FINDINGS: usize = 100;

/// The two kinds of pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// A check of all metadata: by the kernel, or through a snapshot.
    Scrub,
    /// A read of every sector.
    Scan,
}

/// One file system on patrol. All times are seconds from the Unix epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Volume {
    /// Its identity.
    pub uuid: Uuid,
    /// Where it is mounted, or last was.
    #[serde(with = "crate::path_text")]
    pub path: PathBuf,
    /// When a patrol first saw it.
    pub first_seen: u64,
    /// How its metadata has been checked.
    pub scrub: Status,
    /// How its sectors have been read.
    pub scan: Status,
}

/// One kind of pass over one volume.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// When the last complete pass ended.
    pub completed: Option<u64>,
    /// Why there can be no such pass here, if that is so.
    pub not_covered: Option<String>,
    /// The last pass that has ended, complete or not.
    pub(super) last: Option<Pass>,
    pub(super) under_way: Option<Pass>,
    /// By how many thousandths of the interval the next pass starts early.
    pub(super) jitter: u16,
    /// From the settings. `None` if this kind is turned off.
    #[serde(skip)]
    pub(crate) interval: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Pass {
    pub began: u64,
    /// Of the part that is done.
    pub verdict: Verdict,
    pub findings: Vec<String>,
    /// Where a scan goes on.
    pub position: Position,
    /// Sectors or inodes.
    pub done: u64,
    pub total: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Position {
    pub device: Device,
    pub sector: Sector,
}

impl Pass {
    pub(super) fn new(began: u64) -> Self {
        let position = Position { device: Device::Data, sector: Sector(0) };
        Self { began, verdict: Verdict::Healthy, findings: Vec::new(), position, done: 0, total: 0 }
    }

    pub(super) fn add(&mut self, verdict: Verdict, findings: &[String]) {
        self.verdict = self.verdict.max(verdict);
        self.findings.extend(
            findings.iter().take(MOST_FINDINGS.saturating_sub(self.findings.len())).cloned(),
        );
    }
}

impl Status {
    /// The pass that the verdict rests on. Damage counts as soon as it is found.
    fn decisive(&self) -> Option<&Pass> {
        self.under_way
            .as_ref()
            .filter(|pass| pass.verdict == Verdict::Damaged)
            .or(self.last.as_ref())
    }

    /// The verdict of the last pass, or damaged if the one under way has found damage. `None` before the first has ended.
    pub fn verdict(&self) -> Option<Verdict> {
        let at_best = if self.not_covered.is_some() { Some(Verdict::Unknown) } else { None };
        self.decisive().map(|pass| pass.verdict).max(at_best)
    }

    /// What that verdict rests on, in words: up to 100 lines.
    pub fn findings(&self) -> &[String] {
        self.decisive().map_or(&[], |pass| &pass.findings)
    }

    /// How much of the latest pass is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        let pass = self.under_way.as_ref().or(self.last.as_ref());
        pass.map_or(0.0, |pass| pass.done as f64 / pass.total.max(1) as f64)
    }

    /// When the next pass is due. `None` if this kind is turned off.
    pub(super) fn due(&self, now: u64) -> Option<u64> {
        let interval = self.interval?.as_secs();
        let early = interval / 1000 * u64::from(self.jitter.min(100));
        Some(match (&self.under_way, &self.last) {
            (Some(pass), _) => pass.began.min(now),
            // A pass that began in the future was timed by a wrong clock.
            (None, Some(last)) if last.began <= now && self.completed >= Some(last.began) => {
                last.began.saturating_add(interval - early)
            }
            _ => 0,
        })
    }

    /// Ends the pass that is under way.
    pub(super) fn end_pass(&mut self, is_complete: bool, now: u64) {
        let Some(mut pass) = self.under_way.take() else { return };
        if is_complete {
            self.completed = Some(now);
            self.jitter = fastrand::u16(..=100);
        } else if let Some(damaged) =
            self.last.as_ref().filter(|last| last.verdict == Verdict::Damaged)
        {
            // Only a complete pass can show that damage is gone.
            let earlier: Vec<String> =
                damaged.findings.iter().filter(|it| !pass.findings.contains(it)).cloned().collect();
            pass.add(Verdict::Damaged, &earlier);
        }
        self.last = Some(pass);
    }
}

impl Volume {
    /// The worse verdict of the kinds that are turned on. A kind that has had no pass counts as "could not tell".
    pub fn verdict(&self) -> Verdict {
        let turned_on =
            [&self.scrub, &self.scan].into_iter().filter(|status| status.interval.is_some());
        turned_on
            .map(|status| status.verdict().unwrap_or(Verdict::Unknown))
            .max()
            .unwrap_or(Verdict::Unknown)
    }

    pub(super) fn status(&mut self, kind: Kind) -> &mut Status {
        match kind {
            Kind::Scrub => &mut self.scrub,
            Kind::Scan => &mut self.scan,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Scrub => "scrub",
            Self::Scan => "media scan",
        })
    }
}

/// A line for each kind of pass, and one for each finding.
impl fmt::Display for Volume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.path, self.verdict())?;
        for (kind, status) in [(Kind::Scrub, &self.scrub), (Kind::Scan, &self.scan)] {
            match (&status.not_covered, status.verdict()) {
                _ if status.interval.is_none() => write!(f, "\n  {kind}: turned off")?,
                (Some(why), _) => write!(f, "\n  {kind}: not covered: {why}")?,
                (None, Some(verdict)) => write!(f, "\n  {kind}: {verdict}")?,
                (None, None) => write!(f, "\n  {kind}: no pass has ended yet")?,
            }
            if status.under_way.is_some() {
                write!(
                    f,
                    "; the pass under way is {:.0}% done",
                    (100.0 * status.progress()).floor()
                )?;
            }
            status.findings().iter().try_for_each(|finding| write!(f, "\n    {finding}"))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(
        status: &mut Status,
        began: u64,
        verdict: Verdict,
        is_complete: bool,
    ) -> Option<Verdict> {
        status.under_way.insert(Pass::new(began)).add(verdict, &[]);
        status.end_pass(is_complete, began + 10);
        status.verdict()
    }

    #[test]
    fn the_next_pass_is_due_within_a_tenth_of_the_interval() {
        let mut status =
            Status { interval: Some(Duration::from_secs(100_000)), ..Status::default() };
        assert_eq!(status.due(5), Some(0));
        after(&mut status, 1000, Verdict::Healthy, true);
        assert!((91_000..=101_000).contains(&status.due(2000).unwrap()));
        assert_eq!(status.due(500), Some(0), "the clock was wrong");
        after(&mut status, 3000, Verdict::Unknown, false);
        assert_eq!((status.due(4000), status.completed), (Some(0), Some(1010)));
    }

    #[test]
    fn only_a_complete_pass_ends_damage() {
        let mut status = Status::default();
        assert_eq!(after(&mut status, 0, Verdict::Damaged, true), Some(Verdict::Damaged));
        assert_eq!(after(&mut status, 20, Verdict::Unknown, false), Some(Verdict::Damaged));
        assert_eq!(after(&mut status, 40, Verdict::Healthy, true), Some(Verdict::Healthy));
    }
}
