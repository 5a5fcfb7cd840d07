//! What the callback is told.

use crate::{Status, Verdict};
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;

/// Something that an operator may want to know. It serializes with its kind under `"alert"`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "alert", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Alert {
    /// A mountpath's state has changed.
    Changed(Status),
    /// A check has ended.
    #[non_exhaustive]
    Checked {
        /// The mountpath.
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        /// What it concluded.
        #[serde(flatten)]
        verdict: Verdict,
    },
    /// A probe has passed [`slow_after`](crate::Config::slow_after).
    #[non_exhaustive]
    Slow {
        /// The mountpath.
        #[serde(with = "crate::path_text")]
        path: PathBuf,
    },
    /// Fewer than [`min_available`](crate::Config::min_available) mountpaths remain.
    #[non_exhaustive]
    TooFew {
        /// How many do.
        available: usize,
    },
    /// The state file could not be read or written. A disable still holds in this process.
    #[non_exhaustive]
    StateFile {
        /// The error.
        error: String,
    },
}

impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Changed(status) => status.fmt(f),
            Self::Checked { path, verdict } => write!(f, "{path:?}: checked: {verdict}"),
            Self::Slow { path } => write!(f, "{path:?}: a probe is slow"),
            Self::TooFew { available } => write!(f, "only {available} mountpaths are available"),
            Self::StateFile { error } => f.write_str(error),
        }
    }
}
