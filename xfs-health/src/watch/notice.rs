//! What a watcher tells.

use crate::monitor::Event;
use crate::scrub::Finding;
use crate::{Errno, Inode, Location, Parts};
use std::fmt;

/// Where a watcher gets its news, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Source {
    /// The kernel's health monitor.
    Monitor,
    /// Polling, and fanotify's errors, which XFS gives since Linux 7.0.
    Fanotify,
    /// Polling the sickness marks and for shutdown.
    Polling,
}

/// One piece of news. It serializes with its kind under `"notice"`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize),
    serde(tag = "notice", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Notice {
    /// The first notice.
    #[non_exhaustive]
    Started {
        /// The source in use.
        source: Source,
        /// What the watcher cannot see, in words.
        blind_spots: Vec<&'static str>,
    },
    /// An event from the kernel, or a change in its marks.
    #[non_exhaustive]
    Event {
        /// The event.
        #[cfg_attr(feature = "serde", serde(flatten))]
        event: Event,
        /// Where its file is, if it has one.
        location: Option<Location>,
    },
    /// An I/O error that fanotify reported, with no range and no direction.
    #[non_exhaustive]
    IoError {
        /// The first error.
        error: Errno,
        /// How many errors this stands for.
        count: u32,
        /// The file of the first. Without one, it was an error of the device.
        inode: Option<Inode>,
        /// Where that file is.
        location: Option<Location>,
    },
    /// Events were lost, or the queue was so full that they may have been. The marks have been read
    /// again, but errors in file data leave none: file data is unknown until the media is verified.
    FileDataUnknown,
    /// What came of a repair: repaired, or still damaged and left for xfs_repair.
    Repair(Finding),
    /// Damage that was left alone although repair is on.
    #[non_exhaustive]
    NotRepaired {
        /// The metadata.
        #[cfg_attr(feature = "serde", serde(flatten))]
        parts: Parts,
        /// Why, in words.
        reason: String,
    },
}

impl Source {
    pub(super) fn blind_spots(self) -> &'static [&'static str] {
        match self {
            Self::Monitor => &[],
            Self::Fanotify => &[
                "the ranges of I/O errors",
                "any file but the first of errors that come together",
                "media errors outside file data",
                "the reasons for a shutdown",
            ],
            Self::Polling => &[
                "errors in file data",
                "media errors",
                "the reasons for a shutdown",
                "damage that is repaired between two polls",
            ],
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let located = |f: &mut fmt::Formatter<'_>, location: &Option<Location>| {
            location.iter().try_for_each(|location| write!(f, ": {location}"))
        };
        match self {
            Self::Started { source, blind_spots } => {
                f.write_str(match source {
                    Source::Monitor => "watching through the health monitor",
                    Source::Fanotify => "fallback: watching by polling and fanotify, in place of the health monitor",
                    Source::Polling => "fallback: watching by polling, in place of the health monitor",
                })?;
                if blind_spots.is_empty() { Ok(()) } else { write!(f, "; cannot see {}", blind_spots.join(", ")) }
            }
            Self::Event { event, location } => event.fmt(f).and_then(|()| located(f, location)),
            Self::IoError { error, count, inode: Some(inode), location } => write!(f, "{count} I/O errors, the first on {inode}: {error}").and_then(|()| located(f, location)),
            Self::IoError { error, count, inode: None, .. } => write!(f, "{count} I/O errors on the device: {error}"),
            Self::FileDataUnknown => f.write_str("events may have been lost; the marks were read again, but file data is unknown until the media has been verified"),
            Self::Repair(finding) => write!(f, "after repair: {finding}"),
            Self::NotRepaired { parts, reason } => write!(f, "not repaired: {parts}: {reason}"),
        }
    }
}
