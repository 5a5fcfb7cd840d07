//! What can go wrong in a call. What is wrong with a disk is a [`Verdict`](crate::Verdict).

use std::path::PathBuf;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call did nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The configuration is malformed. The message names the key.
    #[error("bad configuration: {0}")]
    Config(String),
    /// The state file cannot be understood. It is left as it is.
    #[error(
        "the state file {path:?} is damaged or too new: {why}; restore it, or remove it and attach the mountpaths again"
    )]
    #[non_exhaustive]
    State {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        why: String,
    },
    /// The path is not a mountpath.
    #[error("{0:?} is not attached")]
    NotAttached(PathBuf),
    /// The path cannot be attached beside one that is.
    #[error("cannot attach {path:?}: it {relation} {other:?}")]
    #[non_exhaustive]
    Conflict {
        /// The new path.
        path: PathBuf,
        /// How they are related, in words.
        relation: &'static str,
        /// The attached path.
        other: PathBuf,
    },
    /// The path is not on the file system, or is not the folder, that was attached.
    #[error(
        "{0:?} is not the file system or the folder that was attached; mount that, or detach and attach the path again"
    )]
    Replaced(PathBuf),
    /// The mountpath does not work, so it was not enabled.
    #[error(
        "{path:?} stays disabled, because it still fails its check: {verdict}. Repair it first. If it is meant to be read-only, detach it and attach it again"
    )]
    #[non_exhaustive]
    Failing {
        /// The mountpath.
        path: PathBuf,
        /// What the probes found.
        verdict: crate::Verdict,
    },
    /// The folder lies on the system disk, and [`allow_system_disk`](crate::Config::allow_system_disk) is off.
    #[error(
        "cannot attach {0:?}: it lies on the system disk, and the setting `allow_system_disk` is off. Mount its disk first"
    )]
    OnSystemDisk(PathBuf),
    /// The disk did not answer in time.
    #[error("{0:?} does not answer")]
    Hung(PathBuf),
    /// A system call failed.
    #[error("cannot {action}: {source}")]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: String,
        /// What the system said.
        source: std::io::Error,
    },
}

/// For `map_err`.
pub(crate) fn cannot<E: Into<std::io::Error>>(
    action: impl Into<String>,
) -> impl FnOnce(E) -> Error {
    move |source| Error::Io { action: action.into(), source: source.into() }
}
