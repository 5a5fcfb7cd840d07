//! What a check concludes.

use serde::Serialize;
use std::fmt;

/// What a checker concludes, from best to worst. The worst of a check's verdicts wins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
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
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Evidence {
    /// What was seen, in words.
    pub notes: Vec<String>,
    /// How many I/O errors were confirmed.
    pub io_errors: u32,
}

impl<T: Into<String>> From<T> for Evidence {
    fn from(note: T) -> Self {
        Self { notes: vec![note.into()], io_errors: 0 }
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

    /// The worse of two verdicts, with the notes of both. They may have met the same errors, so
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
