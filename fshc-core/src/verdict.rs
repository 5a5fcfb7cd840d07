//! What a check concludes.

use serde::{Deserialize, Serialize};
use std::fmt;
use std::ops::Range;
use std::path::PathBuf;

/// What a checker concludes, from best to worst. The worst of a check's verdicts wins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "verdict", content = "evidence", rename_all = "snake_case")]
pub enum Verdict {
    /// The checker does not apply here.
    Skipped,
    /// Nothing is wrong.
    Healthy,
    /// Something is amiss, and the mountpath stays in use.
    Warning(Evidence),
    /// The check could not tell, for a cause that is not the disk's. This never disables.
    Inconclusive(Evidence),
    /// It works in part, and cannot be trusted. This disables it.
    Degraded(Evidence),
    /// It cannot be used at all. This disables it.
    Faulted(Evidence),
}

/// What a verdict rests on.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evidence {
    /// What was seen, in words.
    pub notes: Vec<String>,
    /// How many I/O errors were confirmed.
    pub io_errors: u32,
    /// The files that are known to be damaged. If the verdict disables, others may be too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub damaged_files: Vec<DamagedFile>,
}

/// A file to fetch again from a replica or a backup.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DamagedFile {
    /// Its absolute path. A file with several hard links is listed once for each.
    #[serde(with = "crate::path_text")]
    pub path: PathBuf,
    /// The bytes that could not be read or written. If this is empty, any of them may be damaged.
    pub ranges: Vec<Range<u64>>,
}

impl Evidence {
    /// Adds a damaged file. Without `bytes`, all of it counts as damaged.
    pub fn add_file(&mut self, path: impl Into<PathBuf>, bytes: Option<Range<u64>>) {
        let path = path.into();
        let Some(known) = self.damaged_files.iter_mut().find(|file| file.path == path) else {
            return self.damaged_files.push(DamagedFile { path, ranges: Vec::from_iter(bytes) });
        };
        match bytes {
            Some(bytes) if known.ranges.is_empty() || known.ranges.contains(&bytes) => {}
            Some(bytes) => {
                known.ranges.push(bytes);
                known.ranges.sort_by_key(|range| range.start);
            }
            None => known.ranges.clear(),
        }
    }
}

impl<T: Into<String>> From<T> for Evidence {
    fn from(note: T) -> Self {
        Self { notes: vec![note.into()], ..Self::default() }
    }
}

impl Verdict {
    /// Whether it takes the mountpath out of use.
    pub fn disables(&self) -> bool {
        matches!(self, Self::Degraded(_) | Self::Faulted(_))
    }

    /// What it rests on, unless it is good.
    pub fn evidence(&self) -> Option<&Evidence> {
        match self {
            Self::Skipped | Self::Healthy => None,
            Self::Warning(evidence)
            | Self::Inconclusive(evidence)
            | Self::Degraded(evidence)
            | Self::Faulted(evidence) => Some(evidence),
        }
    }

    fn rank(&self) -> (u8, &'static str) {
        match self {
            Self::Skipped => (0, "skipped"),
            Self::Healthy => (1, "healthy"),
            Self::Warning(_) => (2, "warning"),
            Self::Inconclusive(_) => (3, "inconclusive"),
            Self::Degraded(_) => (4, "DEGRADED"),
            Self::Faulted(_) => (5, "FAULTED"),
        }
    }

    /// The worse of two verdicts, with the notes and files of both. They may have met the same errors, so
    /// those are not added up.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        let (mut worse, better) =
            if other.rank() > self.rank() { (other, self) } else { (self, other) };
        if let (
            Self::Warning(all) | Self::Inconclusive(all) | Self::Degraded(all) | Self::Faulted(all),
            Some(more),
        ) = (&mut worse, better.evidence())
        {
            all.io_errors = all.io_errors.max(more.io_errors);
            for DamagedFile { path, ranges } in &more.damaged_files {
                all.add_file(path, ranges.first().cloned());
                ranges.iter().skip(1).for_each(|range| all.add_file(path, Some(range.clone())));
            }
            for note in &more.notes {
                if !all.notes.contains(note) {
                    all.notes.push(note.clone());
                }
            }
        }
        worse
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.rank().1)?;
        self.evidence().iter().try_for_each(|evidence| write!(f, ": {}", evidence.notes.join("; ")))
    }
}

/// How many checks of one mountpath have ended in each verdict, since the checker was built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckCounts {
    /// See [`Verdict::Healthy`].
    pub healthy: u64,
    /// See [`Verdict::Warning`].
    pub warning: u64,
    /// See [`Verdict::Inconclusive`].
    pub inconclusive: u64,
    /// See [`Verdict::Degraded`].
    pub degraded: u64,
    /// See [`Verdict::Faulted`].
    pub faulted: u64,
}

impl CheckCounts {
    pub(crate) fn count(&mut self, verdict: &Verdict) {
        match verdict {
            Verdict::Skipped => {}
            Verdict::Healthy => self.healthy += 1,
            Verdict::Warning(_) => self.warning += 1,
            Verdict::Inconclusive(_) => self.inconclusive += 1,
            Verdict::Degraded(_) => self.degraded += 1,
            Verdict::Faulted(_) => self.faulted += 1,
        }
    }
}
