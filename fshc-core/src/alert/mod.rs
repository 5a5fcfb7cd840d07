//! What the callback is told.

mod json;
#[cfg(feature = "tokio")]
pub(crate) mod stream;

use crate::{DamagedFile, State};
use crate::{Status, Verdict};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::PathBuf;

/// Something that an operator may want to know. It serializes with its kind under `"alert"`,
/// and its [severity](Self::severity) under `"severity"`.
#[derive(Clone, Debug, PartialEq, Eq)]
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
        path: PathBuf,
        /// What it concluded.
        verdict: Verdict,
        /// What it could not look at.
        not_seen: Vec<String>,
    },
    /// A watch has something to say of itself, such as that it must poll.
    #[non_exhaustive]
    Watching {
        /// The mountpath.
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
        lock: PathBuf,
    },
    /// A mountpath was attached that [lies on the system disk](crate::Mountpath::is_on_system_disk).
    #[non_exhaustive]
    OnSystemDisk {
        /// The mountpath.
        path: PathBuf,
    },
}

/// How soon someone should look at an alert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// All is well, or is as an operator wanted it.
    Info,
    /// Something is amiss or unknown, and no data is known to be lost.
    Warning,
    /// A file is damaged, a check has disabled a mountpath, or too few remain.
    Critical,
}

impl Alert {
    /// The alert at the end of a check. It is for the tests of code that handles alerts.
    ///
    /// ```
    /// use fshc_core::{Alert, Evidence, Severity, Verdict};
    ///
    /// let mut evidence = Evidence::from("a bad sector");
    /// evidence.add_file("/data/1/object", Some(0..4096));
    /// let alert = Alert::checked("/data/1", Verdict::Warning(evidence));
    /// assert_eq!((alert.severity(), alert.damaged_files().len()), (Severity::Critical, 1));
    /// ```
    pub fn checked(path: impl Into<PathBuf>, verdict: Verdict) -> Self {
        Self::Checked { path: path.into(), verdict, not_seen: Vec::new() }
    }

    /// The files that a check has found damaged. Other alerts have none.
    pub fn damaged_files(&self) -> &[DamagedFile] {
        let Self::Checked { verdict, .. } = self else { return &[] };
        verdict.evidence().map_or(&[], |evidence| &evidence.damaged_files)
    }

    /// How soon someone should look at it.
    pub fn severity(&self) -> Severity {
        match self {
            Self::TooFew { .. } => Severity::Critical,
            Self::Changed(status) if status.is_condemned() => Severity::Critical,
            Self::Changed(Status {
                state: State::Available | State::Pending | State::Disabled | State::Detached,
                ..
            }) => Severity::Info,
            Self::Checked { verdict, .. }
                if verdict.disables() || !self.damaged_files().is_empty() =>
            {
                Severity::Critical
            }
            Self::Checked { verdict: Verdict::Healthy | Verdict::Skipped, .. } => Severity::Info,
            _ => Severity::Warning,
        }
    }

    #[cfg(feature = "tracing")]
    pub(crate) fn trace(&self) {
        match self.severity() {
            Severity::Info => tracing::info!("{self}"),
            Severity::Warning => tracing::warn!("{self}"),
            Severity::Critical => tracing::error!("{self}"),
        }
    }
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
            Self::OnSystemDisk { path } => write!(
                f,
                "warning: {path:?} lies on the system disk. If a disk should be mounted there, detach the path, mount the disk, and attach it again"
            ),
            Self::StateFile { error } => f.write_str(error),
        }
    }
}
