//! What a watcher tells.

use crate::kernel_log::{Access, Entry, Trouble};
use crate::monitor::Event;
use crate::owners::Owner;
use crate::scrub::Finding;
use crate::{Errno, Inode, Location, Parts};
use std::fmt;

/// Where a watcher gets its news, from best to worst. The kernel's log is read beside each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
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
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "notice", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Notice {
    /// The first notice.
    #[non_exhaustive]
    Started {
        /// The source in use.
        source: Source,
        /// How much of the kernel's log is read.
        kernel_log: Access,
        /// What the watcher cannot see, in words.
        #[cfg_attr(feature = "serde", serde(deserialize_with = "super::blind_spots::deserialize"))]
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
    /// What came of a repair: repaired, or still damaged and left for an offline repair.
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
    /// Bad news in the kernel's log. The same news again is not told.
    #[non_exhaustive]
    Logged {
        /// The news.
        #[cfg_attr(feature = "serde", serde(flatten))]
        entry: Entry,
        /// What holds the sectors that it names. For a failed read, which names only its start, these
        /// are the owners of the sectors that fail when it is repeated. Without any, they are not known.
        owners: Vec<Owner>,
        /// Where the inode is that it names.
        location: Option<Location>,
    },
    /// Something that was logged no longer counts: a scrub has found it sound, or it has been read well.
    #[non_exhaustive]
    Mended {
        /// What was logged.
        #[cfg_attr(feature = "serde", serde(flatten))]
        trouble: Trouble,
    },
    /// Earlier I/O errors no longer count, after a clean scan of the whole device or an
    /// [acknowledgement](crate::Mount::acknowledge_io_errors).
    #[non_exhaustive]
    Cleared {
        /// Why, in words.
        reason: String,
    },
    /// The kernel's rate limit has kept I/O errors out of its log. They may be of any disk.
    #[non_exhaustive]
    RateLimited {
        /// How many.
        count: u64,
    },
    /// Something cannot be seen, without which the verdict cannot be healthy.
    #[non_exhaustive]
    NotCovered {
        /// What, and why, in words.
        what: String,
    },
    /// The notices before this one may lack paths or owners.
    #[non_exhaustive]
    NotNamed {
        /// Why, in words.
        reason: String,
    },
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let located = |f: &mut fmt::Formatter<'_>, location: &Option<Location>| {
            location.iter().try_for_each(|location| write!(f, ": {location}"))
        };
        match self {
            Self::Started { source, kernel_log, blind_spots } => {
                f.write_str(match source {
                    Source::Monitor => "watching through the health monitor",
                    Source::Fanotify => "fallback: watching by polling and fanotify, in place of the health monitor",
                    Source::Polling => "fallback: watching by polling, in place of the health monitor",
                })?;
                if !blind_spots.is_empty() {
                    write!(f, "; cannot see {}", blind_spots.join(", "))?;
                }
                write!(f, "; {kernel_log}")
            }
            Self::Event { event, location } => event.fmt(f).and_then(|()| located(f, location)),
            Self::IoError { error, count, inode: Some(inode), location } => write!(f, "{count} I/O errors, the first on {inode}: {error}").and_then(|()| located(f, location)),
            Self::IoError { error, count, inode: None, .. } => write!(f, "{count} I/O errors on the device: {error}"),
            Self::FileDataUnknown => f.write_str("events may have been lost. The kernel's sickness marks were read again, but errors in file data stay unknown until the media has been verified"),
            Self::Repair(finding) => write!(f, "after repair: {finding}"),
            Self::Logged { entry, owners, location } => {
                write!(f, "logged: {entry}")?;
                located(f, location)?;
                if owners.is_empty() && matches!(entry.trouble, Trouble::FailedRequest { .. }) {
                    f.write_str(". No file is known to be damaged by that")?;
                }
                owners.iter().try_for_each(|owner| write!(f, ": {}", owner.holder))
            }
            Self::Mended { trouble } => write!(f, "no longer failing since it was logged: {trouble}"),
            Self::Cleared { reason } => write!(f, "cleared: {reason}"),
            Self::RateLimited { count } => write!(f, "the kernel's rate limit kept {count} I/O errors, of any disk, out of its log"),
            Self::NotCovered { what } => write!(f, "not covered: {what}"),
            Self::NotNamed { reason } => write!(f, "not all files could be named: {reason}"),
            Self::NotRepaired { parts, reason } => write!(f, "not repaired: {parts}: {reason}"),
        }
    }
}
