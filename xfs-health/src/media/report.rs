//! What a media scan tells.

use crate::owners::Owner;
use crate::{Errno, Sector, SectorRange, Verdict};
use std::fmt;

/// How much is known of a range that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Certainty {
    /// Each of its sectors failed by itself.
    Exact,
    /// The medium is bad, over too much to try each sector. Some of them may be good.
    NotNarrowed,
    /// Reading failed again and again for a cause that is not the medium, such as a link that is down.
    CouldNotTell,
}

/// Sectors that could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct BadRange {
    /// Which.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub range: SectorRange,
    /// How much is known of them.
    pub certainty: Certainty,
    /// What the first read there failed with.
    pub error: Errno,
    /// Whether the kernel was told. It only ever is of exact ranges.
    pub reported: bool,
}

/// How far a scan has come. All counts are of 512-byte sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Progress {
    /// All that the scan is to cover.
    pub range: SectorRange,
    /// Every failure before this has been told, so a later scan can resume here.
    pub position: Sector,
    /// Sectors that were read.
    pub verified: u64,
    /// Sectors that were left out as free space.
    pub skipped: u64,
}

/// One item of a running scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// The scan has moved on.
    Progress(Progress),
    /// Sectors could not be read. The scan goes on after them.
    Bad(BadRange),
}

/// The result of a scan.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[must_use]
pub struct Report {
    /// The answer.
    pub verdict: Verdict,
    /// The ranges that failed, in order.
    pub bad: Vec<BadRange>,
    /// The owners of the exact ranges.
    pub hurt: Vec<Owner>,
    /// The owners of the ranges that were not narrowed, unless the whole device is unreadable.
    pub possibly_hurt: Vec<Owner>,
    /// Whether the whole device was tried, and no sector could be read.
    pub unreadable: bool,
    /// How far the scan came.
    pub covered: Progress,
    /// Why the scan, or the search for owners, ended early.
    pub interruptions: Vec<String>,
    /// Whether the block device was read directly, so that the kernel could not be told of failures.
    pub fallback: bool,
    /// What else did not go as it was asked for, though every sector was covered.
    pub notes: Vec<String>,
}

impl BadRange {
    /// Whether the medium is to blame, so that its owners are hurt, or may be if it is not narrowed.
    pub fn is_damage(&self) -> bool {
        self.certainty != Certainty::CouldNotTell
    }
}

impl Step {
    pub(crate) fn bad(self) -> Option<BadRange> {
        if let Self::Bad(bad) = self { Some(bad) } else { None }
    }
}

impl fmt::Display for BadRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = match self.certainty {
            Certainty::Exact => "bad",
            Certainty::NotNarrowed => "bad, not narrowed",
            Certainty::CouldNotTell => "could not tell",
        };
        write!(
            f,
            "{label}: {}: {}{}",
            self.range,
            self.error,
            if self.reported { " (reported to the kernel)" } else { "" }
        )
    }
}

/// The failed ranges, their owners and the verdict, a line each. The alternate form, `{:#}`,
/// leaves out the ranges, for callers who showed them as they came.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !f.alternate() {
            for bad in &self.bad {
                writeln!(f, "{bad}")?;
            }
        }
        for owner in &self.hurt {
            writeln!(f, "hurt: {owner}")?;
        }
        for owner in &self.possibly_hurt {
            writeln!(f, "possibly hurt: {owner}")?;
        }
        let Progress { range, position, verified, skipped } = self.covered;
        if self.unreadable {
            writeln!(f, "the {} is unreadable: no sector could be read", range.device)?;
        }
        for why in &self.interruptions {
            writeln!(f, "not checked: {why}")?;
        }
        if position < range.end {
            writeln!(f, "not checked: {}", SectorRange { start: position, ..range })?;
        }
        for note in &self.notes {
            writeln!(f, "note: {note}")?;
        }
        if self.fallback {
            writeln!(
                f,
                "fallback: this kernel cannot verify media, so the block device was read directly. The kernel and its health monitor are not told of bad sectors"
            )?;
        }
        match (SectorRange { end: position, ..range }) {
            done if done.sectors() == 0 => write!(f, "covered: nothing of the {}", range.device)?,
            done => write!(f, "covered: {done}; {verified} read")?,
        }
        if skipped > 0 {
            write!(f, ", {skipped} skipped as free space")?;
        }
        write!(f, "\n{}", self.verdict)
    }
}
