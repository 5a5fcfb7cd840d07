//! The events, and how they read.

use crate::{Errno, Inode, Parts, SectorRange};
use std::fmt;
use std::time::SystemTime;

flag_set! {
    /// Why a file system shut down. None if the shutdown was found by polling.
    #[doc(alias = "XFS_HEALTH_SHUTDOWN")]
    ShutdownReasons {
        METADATA_IO_ERROR = XFS_HEALTH_SHUTDOWN_META_IO_ERROR, "metadata I/O error";
        LOG_IO_ERROR = XFS_HEALTH_SHUTDOWN_LOG_IO_ERROR, "log I/O error";
        FORCED = XFS_HEALTH_SHUTDOWN_FORCE_UMOUNT, "forced by an administrator";
        CORRUPT_IN_MEMORY = XFS_HEALTH_SHUTDOWN_CORRUPT_INCORE, "corruption in memory";
        CORRUPT_ON_DISK = XFS_HEALTH_SHUTDOWN_CORRUPT_ONDISK, "corruption on disk";
        DEVICE_REMOVED = XFS_HEALTH_SHUTDOWN_DEVICE_REMOVED, "device removed";
    }
}

/// Something that happened to a file system's health.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[doc(alias = "xfs_health_monitor_event")]
pub struct Event {
    /// When. It serializes as `time_ns`, in nanoseconds from the Unix epoch.
    #[cfg_attr(feature = "serde", serde(rename = "time_ns", with = "nanoseconds"))]
    pub time: SystemTime,
    /// What.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub kind: EventKind,
}

#[cfg(feature = "serde")]
mod nanoseconds {
    use serde::{Deserialize, Deserializer, Serializer};
    use std::time::{Duration, SystemTime, UNIX_EPOCH};

    pub(super) fn serialize<S: Serializer>(
        time: &SystemTime,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer
            .serialize_u64(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<SystemTime, D::Error> {
        u64::deserialize(deserializer).map(|count| UNIX_EPOCH + Duration::from_nanos(count))
    }
}

/// What an event says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "event", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum EventKind {
    /// The monitor has started.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_RUNNING")]
    Running,
    /// The kernel's queue was full. It says so only with the next event after there is room.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_LOST")]
    Lost {
        /// How many events were dropped.
        count: u64,
    },
    /// The file system is being unmounted. No event follows.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_UNMOUNT")]
    Unmount,
    /// The file system has stopped all I/O.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_SHUTDOWN")]
    Shutdown {
        /// Why.
        reasons: ShutdownReasons,
    },
    /// Metadata was found damaged, or sound.
    Metadata {
        /// Which of those.
        condition: Condition,
        /// The metadata.
        #[cfg_attr(feature = "serde", serde(flatten))]
        parts: Parts,
    },
    /// Sectors cannot be read.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_MEDIA_ERROR")]
    MediaError {
        /// Which.
        range: SectorRange,
    },
    /// A file's data could not be read or written.
    FileError {
        /// What was being done.
        operation: FileOperation,
        /// The file.
        inode: Inode,
        /// The first byte.
        offset: u64,
        /// How many bytes.
        length: u64,
        /// What the device said.
        error: Errno,
    },
    /// An event of a newer kernel.
    Unknown {
        /// Its `domain` field.
        domain: u32,
        /// Its `type` field.
        kind: u32,
        /// Its union, in this machine's byte order.
        payload: [u8; 32],
    },
}

/// What was learnt about metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Condition {
    /// It is damaged. Linux 7 says this when normal use runs into damage; so do we of a mark.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_SICK")]
    Sick,
    /// It is damaged. Linux 7 says this when scrub finds damage, though its manual has the two swapped.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_CORRUPT")]
    Corrupt,
    /// Scrub found it sound, or repaired it.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_HEALTHY")]
    Healthy,
}

/// What failed on a file's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum FileOperation {
    /// A read into the page cache.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_BUFREAD")]
    BufferedRead,
    /// A write from the page cache.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_BUFWRITE")]
    BufferedWrite,
    /// A read with `O_DIRECT`.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_DIOREAD")]
    DirectRead,
    /// A write with `O_DIRECT`.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_DIOWRITE")]
    DirectWrite,
    /// A media scan found the sectors under it bad.
    #[doc(alias = "XFS_HEALTH_MONITOR_TYPE_DATALOST")]
    DataLost,
}

impl Event {
    pub(crate) fn now(kind: EventKind) -> Self {
        Self { time: SystemTime::now(), kind }
    }

    /// The file that it is about, if any.
    pub fn inode(&self) -> Option<Inode> {
        match self.kind {
            EventKind::Metadata { parts, .. } => parts.inode(),
            EventKind::FileError { inode, .. } => Some(inode),
            _ => None,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind.fmt(f)
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Running => f.write_str("the monitor is running"),
            Self::Lost { count } => write!(f, "{count} events were lost"),
            Self::Unmount => f.write_str("unmounted"),
            Self::Shutdown { reasons } if reasons.is_empty() => f.write_str("shut down"),
            Self::Shutdown { reasons } => write!(f, "shut down: {reasons}"),
            Self::Metadata { condition, parts } => write!(f, "{condition}: {parts}"),
            Self::MediaError { range } => write!(f, "media error: {range}"),
            Self::FileError { operation, inode, offset, length, error } => {
                write!(
                    f,
                    "{operation}: bytes {offset} to {} of {inode}: {error}",
                    offset.saturating_add(length.saturating_sub(1))
                )
            }
            Self::Unknown { domain, kind, .. } => {
                write!(f, "an unknown event of domain {domain} and type {kind}")
            }
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sick => "sick",
            Self::Corrupt => "corrupt",
            Self::Healthy => "healthy",
        })
    }
}

impl fmt::Display for FileOperation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BufferedRead => "buffered read failed",
            Self::BufferedWrite => "buffered write failed",
            Self::DirectRead => "direct read failed",
            Self::DirectWrite => "direct write failed",
            Self::DataLost => "data lost",
        })
    }
}
