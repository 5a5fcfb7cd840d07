//! The entries, and how they read.

use crate::monitor::{EventKind, ShutdownReasons};
use crate::{Errno, Ino, SectorRange};
use std::fmt;

/// How much of the kernel's log can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Access {
    /// All since the file system was mounted.
    Whole,
    /// The newer records. The kernel has overwritten those from the start of this mount.
    Recent,
    /// None, for lack of `CAP_SYSLOG`.
    NotAllowed,
    /// None: `/dev/kmsg`, or the name of the device, is out of sight, as in most containers.
    Missing,
    /// None, because the caller said so.
    Off,
}

/// One record of the kernel's log that is bad news.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Entry {
    /// What it means.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub trouble: Trouble,
    /// The kernel's own words, in printable ASCII.
    pub message: String,
    /// The record's number since the boot.
    pub sequence: u64,
}

/// What an entry means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "trouble", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Trouble {
    /// The kernel ran into corrupt metadata.
    #[non_exhaustive]
    Corruption {
        /// The first sector of the block, if it names one.
        at: Option<SectorRange>,
        /// The inode, if it names one.
        inode: Option<Ino>,
    },
    /// Metadata could not be read or written.
    #[non_exhaustive]
    FailedMetadataIo {
        /// Where it is.
        range: SectorRange,
        /// What the device said.
        error: Errno,
    },
    /// A disk under the file system failed a request.
    #[non_exhaustive]
    FailedRequest {
        /// The sector of the whole disk at which the request began. The bad one may come after it.
        disk_sector: u64,
        /// That sector in the file system. `None` below an array, or another layer whose mapping
        /// is not known: the request may then have been another's, or have been served by a copy.
        at: Option<SectorRange>,
        /// Whether it was a write.
        write: bool,
        /// What the disk said.
        error: Errno,
    },
    /// A file's data could not be written from the page cache, and is lost.
    #[non_exhaustive]
    FailedWriteback {
        /// The file.
        inode: Ino,
        /// The first byte.
        offset: u64,
        /// Whether a thin pool beneath the file system was out of space, so that no disk is to blame.
        #[cfg_attr(feature = "serde", serde(default))]
        on_full_pool: bool,
    },
    /// The file system has stopped all I/O.
    #[non_exhaustive]
    Shutdown {
        /// Why.
        reasons: ShutdownReasons,
    },
    /// An alert of XFS that we have no rule for.
    Alert,
}

impl Access {
    /// Whether new records are seen.
    pub fn is_followed(self) -> bool {
        matches!(self, Self::Whole | Self::Recent)
    }
}

impl Trouble {
    /// The sectors that it names.
    pub fn sectors(&self) -> Option<SectorRange> {
        match *self {
            Self::Corruption { at, .. } | Self::FailedRequest { at, .. } => at,
            Self::FailedMetadataIo { range, .. } => Some(range),
            _ => None,
        }
    }

    /// The inode that it names.
    pub fn inode(&self) -> Option<Ino> {
        match *self {
            Self::Corruption { inode, .. } => inode,
            Self::FailedWriteback { inode, .. } => Some(inode),
            _ => None,
        }
    }

    /// Whether it shows damage by itself, and does not only raise a doubt.
    pub fn is_damage(&self) -> bool {
        match *self {
            Self::Corruption { .. } | Self::FailedWriteback { .. } | Self::Shutdown { .. } => true,
            Self::FailedMetadataIo { error, .. } => error.is_bad_medium(),
            // A read that fails on a link that is down loses nothing, but a write does.
            Self::FailedRequest { at, write, error, .. } => {
                at.is_some() && (error.is_bad_medium() || write && !error.is_shortage())
            }
            Self::Alert => false,
        }
    }

    pub(crate) fn is_corruption(&self) -> bool {
        matches!(self, Self::Corruption { .. })
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Whole => "the kernel's log is read from the mount on",
            Self::Recent => "the kernel's log is read, but its records from the start of this mount are lost",
            Self::NotAllowed => "the kernel's log may not be read without CAP_SYSLOG",
            Self::Missing => "the kernel's log cannot be read, because /dev/kmsg or the device's name is not visible here",
            Self::Off => "the kernel's log is not read, because that was turned off",
        })
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Corruption { at: Some(at), .. } => write!(f, "corrupt metadata at {at}"),
            Self::Corruption { inode: Some(inode), .. } => write!(f, "corrupt metadata in {inode}"),
            Self::Corruption { .. } => f.write_str("corrupt metadata"),
            Self::FailedMetadataIo { range, error } => {
                write!(f, "metadata I/O failed at {range}: {error}")
            }
            Self::FailedRequest { disk_sector, at, write, error } => {
                write!(f, "a {} failed", if write { "write" } else { "read" })?;
                match at {
                    Some(at) => {
                        write!(f, " at or after {at} (sector {disk_sector} of its disk): {error}")
                    }
                    None => write!(
                        f,
                        " on a disk below the file system, which may or may not have hurt it: {error}"
                    ),
                }
            }
            Self::FailedWriteback { inode, offset, on_full_pool } => {
                write!(f, "a write failed at byte {offset} of {inode}")?;
                f.write_str(if on_full_pool {
                    ", while the thin pool beneath it was full"
                } else {
                    ""
                })
            }
            Self::Shutdown { reasons } => EventKind::Shutdown { reasons }.fmt(f),
            Self::Alert => f.write_str("an alert"),
        }
    }
}

/// What it means, with the kernel's words where only they say what or where.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.trouble.fmt(f)?;
        if self.trouble.sectors().is_none() && self.trouble.inode().is_none() {
            write!(f, " ({})", self.message)?;
        }
        Ok(())
    }
}
