//! What a patrol tells as it goes.

use super::Kind;
use crate::Verdict;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::PathBuf;

/// One piece of news. It serializes with its kind under `"event"`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// A pass has begun.
    #[non_exhaustive]
    Began {
        /// The mount point.
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        /// Which kind of pass.
        kind: Kind,
    },
    /// A pass has found damage, or something that it could not check.
    #[non_exhaustive]
    Found {
        /// The mount point.
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        /// Which kind of pass.
        kind: Kind,
        /// What, in words.
        finding: String,
    },
    /// A pass has ended.
    #[non_exhaustive]
    Ended {
        /// The mount point.
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        /// Which kind of pass.
        kind: Kind,
        /// What it concluded.
        verdict: Verdict,
    },
    /// This kind of pass is not possible on this volume.
    #[non_exhaustive]
    NotCovered {
        /// The mount point.
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        /// Which kind of pass.
        kind: Kind,
        /// Why, in words.
        why: String,
    },
    /// Something has gone wrong beside the passes, such as saving the state file. The patrol goes on.
    #[non_exhaustive]
    Warning {
        /// What, in words.
        warning: String,
    },
    /// Nothing has happened but progress. This comes at the start, and then every ten seconds.
    Tick,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Began { path, kind } => write!(f, "{path:?}: a {kind} begins"),
            Self::Found { path, kind, finding } => write!(f, "{path:?}: {kind}: {finding}"),
            Self::Ended { path, kind, verdict } => {
                write!(f, "{path:?}: the {kind} has ended: {verdict}")
            }
            Self::NotCovered { path, kind: Kind::Scrub, why } => {
                write!(f, "{path:?}: the metadata is not covered: {why}")
            }
            Self::NotCovered { path, kind: Kind::Scan, why } => {
                write!(f, "{path:?}: the media is not covered: {why}")
            }
            Self::Warning { warning } => write!(f, "warning: {warning}"),
            Self::Tick => f.write_str("the patrol is running"),
        }
    }
}
