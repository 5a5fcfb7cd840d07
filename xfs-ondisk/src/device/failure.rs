//! The causes that a failed read can carry, besides the system's own.

use super::Section;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// Why some bytes of a device cannot be had, although no medium has failed a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum MissingReason {
    #[error("ddrescue could not read that part of the disk")]
    NotRescued,
    #[error("the qcow2 image is cut short")]
    ImageCutShort,
    #[error("that part lies before the start of the device")]
    BeforeStart,
    #[error("that part lies past the end of the device")]
    PastEnd,
}

/// Why a read failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ReadFailure {
    #[error("{0}")]
    Missing(MissingReason),
    /// The device's own error message.
    #[error("{0}")]
    Device(Arc<str>),
}

impl ReadFailure {
    pub(crate) fn of(error: &io::Error) -> Self {
        match (cause::<MissingReason>(error), cause::<Unreadable>(error)) {
            (Some(reason), _) => Self::Missing(*reason),
            (_, Some(bad)) => bad.why.clone(),
            _ if error.kind() == io::ErrorKind::UnexpectedEof => {
                Self::Missing(MissingReason::PastEnd)
            }
            _ => Self::Device(error.to_string().into()),
        }
    }
}

/// The device is a metadump that does not hold what was asked for.
#[derive(Debug, thiserror::Error)]
#[error("the metadump does not hold it")]
pub(crate) struct NotCaptured;

/// The caller has cancelled the work that the read was for.
#[derive(Debug, thiserror::Error)]
#[error("cancelled")]
pub(crate) struct Cancelled;

/// The read touches a run of bad sectors.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{why}")]
pub(crate) struct Unreadable {
    pub section: Section,
    /// The whole run, in bytes.
    pub run: Range<u64>,
    pub why: ReadFailure,
}

/// The cause of `error`, if it is a `T`.
pub(crate) fn cause<T: std::error::Error + 'static>(error: &io::Error) -> Option<&T> {
    error.get_ref()?.downcast_ref()
}

/// Whether the way to the device has failed, which says nothing about the bytes on it.
pub(crate) fn is_no_answer(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    matches!(
        error.kind(),
        TimedOut
            | Interrupted
            | WouldBlock
            | ConnectionRefused
            | ConnectionReset
            | ConnectionAborted
            | NotConnected
            | BrokenPipe
            | HostUnreachable
            | NetworkUnreachable
            | NetworkDown
    )
}

/// Whether the medium has failed, and it is not known yet where.
pub(super) fn needs_narrowing(error: &io::Error) -> bool {
    error.kind() != io::ErrorKind::UnexpectedEof
        && !is_no_answer(error)
        && cause::<NotCaptured>(error).is_none()
        && cause::<Unreadable>(error).is_none()
        && cause::<Cancelled>(error).is_none()
}

/// A temporary file in this folder cannot be made or written. The user has not named it, so this does.
#[derive(Debug, thiserror::Error)]
#[error("a temporary file in {0:?}: {1}; set TMPDIR to a folder that has room")]
pub(crate) struct NoTemporaryRoom(pub std::path::PathBuf, pub io::Error);
