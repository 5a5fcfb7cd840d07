//! What the callback is told.

use crate::{Status, Verdict};
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;

/// Something that an operator may want to know. It serializes with its kind under `"alert"`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "alert", rename_all = "snake_case")]
#[non_exhaustive]
#[expect(
    clippy::large_enum_variant,
    reason = "alerts are rare, and a box would change a released type"
)]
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
        /// What it could not look at.
        not_seen: Vec<String>,
    },
    /// A watch has something to say of itself, such as that it must poll.
    #[non_exhaustive]
    Watching {
        /// The mountpath.
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        /// What it says.
        note: String,
    },
    /// A setting does not take effect as it was given: see [`Config::warnings`](crate::Config::warnings).
    #[non_exhaustive]
    Setting {
        /// Which, and why.
        warning: String,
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
    /// The state file could not be read or written. A disable still holds in this process, which
    /// goes on trying to save it.
    #[non_exhaustive]
    StateFile {
        /// The error.
        error: String,
    },
    /// Another process has held the state file's lock for a second. The wait ends after a minute.
    #[non_exhaustive]
    Waiting {
        /// The lock file.
        #[serde(with = "crate::path_text")]
        lock: PathBuf,
    },
}

impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Changed(status) => status.fmt(f),
            Self::Checked { path, verdict, not_seen } => {
                write!(f, "{path:?}: checked: {verdict}")?;
                not_seen.iter().try_for_each(|what| write!(f, "; not seen: {what}"))
            }
            Self::Watching { path, note } => write!(f, "{path:?}: {note}"),
            Self::Setting { warning } => write!(f, "warning: {warning}"),
            Self::Slow { path } => write!(f, "{path:?}: a probe is slow, but has not failed yet"),
            Self::TooFew { available } => write!(f, "only {available} mountpaths are available"),
            Self::Waiting { lock } => {
                write!(f, "waiting for the lock {lock:?}, which another process holds")
            }
            Self::StateFile { error } => f.write_str(error),
        }
    }
}
