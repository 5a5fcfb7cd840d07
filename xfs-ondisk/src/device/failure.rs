//! The causes that a failed read can carry, besides the system's own.

use super::Section;
use std::io;
use std::ops::Range;

/// What is said of a sector that a map of bad sectors lists.
pub(crate) const NOT_RESCUED: &str = "not rescued";
/// … of one that a qcow2 image places past its own end.
pub(crate) const IMAGE_CUT_SHORT: &str = "the qcow2 image is cut short";
/// … and of one that a negative offset places before the device.
pub(crate) const BEFORE_THE_START: &str = "before the start of the device";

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
#[error("{words}")]
pub(crate) struct Unreadable {
    pub section: Section,
    /// The whole run, in bytes.
    pub run: Range<u64>,
    /// What the device said of it.
    pub words: String,
}

/// The cause of `error`, if it is a `T`.
pub(crate) fn cause<T: std::error::Error + 'static>(error: &io::Error) -> Option<&T> {
    error.get_ref()?.downcast_ref()
}

/// Whether the medium has failed, and it is not known yet where.
pub(super) fn needs_narrowing(error: &io::Error) -> bool {
    error.kind() != io::ErrorKind::UnexpectedEof
        && cause::<NotCaptured>(error).is_none()
        && cause::<Unreadable>(error).is_none()
        && cause::<Cancelled>(error).is_none()
}
