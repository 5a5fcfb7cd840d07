//! What a dump is to hold, and what the caller is told of it.

use crate::{Error, Volume};
use std::fmt;
use std::sync::atomic::AtomicBool;

/// The format of a dump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Version {
    /// The data device alone. Every xfs_mdrestore reads it.
    V1,
    /// With an external log and the realtime superblock. It needs xfsprogs 6.6.
    V2,
}

/// What to do with a log that needs replay, whose names cannot be hidden.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DirtyLog {
    /// Copy it, names and all. Replaying it over hidden names damages the restored image.
    Keep,
    /// Put a clean log in its place. The metadata then lacks the changes that it held.
    Drop,
}

/// What went into a dump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Summary {
    /// The dump's length.
    pub bytes: u64,
    /// Inodes copied, free ones among them.
    pub inodes: u64,
    /// Reads that failed. What they cover is not in the dump.
    pub unreadable: u64,
}

/// How far a dump is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// AGs copied.
    pub groups: u32,
    /// Inodes copied, free ones among them.
    pub inodes: u64,
}

/// A metadump, ready to be written. By default it hides names, values and stale bytes.
///
/// Damage is copied as damage: a checksum that was wrong stays wrong.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Devices, Volume, metadump::Dump};
///
/// let volume = Volume::open(Devices::open("disk.img")?)?;
/// Dump::new(&volume).obfuscate(false).save("disk.md")?;
/// Volume::open(Devices::open("disk.md")?)?.lookup("/etc/fstab")?;
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[must_use = "a dump does nothing until it is written"]
#[doc(alias = "xfs_metadump")]
pub struct Dump<'a> {
    pub(super) volume: &'a Volume,
    pub(super) version: Option<Version>,
    pub(super) obfuscate: bool,
    pub(super) keep_stale: bool,
    pub(super) stop_on_read_error: bool,
    pub(super) longest_extent: u64,
    pub(super) dirty_log: Option<DirtyLog>,
    pub(super) progress: Option<&'a dyn Fn(Progress)>,
    pub(super) warn: Option<&'a dyn Fn(&Error)>,
    pub(super) cancel: Option<&'a AtomicBool>,
}

impl<'a> Dump<'a> {
    /// A dump of `volume`.
    pub fn new(volume: &'a Volume) -> Self {
        Self {
            volume,
            version: None,
            obfuscate: true,
            keep_stale: false,
            stop_on_read_error: false,
            longest_extent: crate::format::extent::MAX_BLOCKS,
            dirty_log: None,
            progress: None,
            warn: None,
            cancel: None,
        }
    }

    /// The format. The default is 1, or 2 if an external log or a realtime superblock needs it.
    pub fn version(self, version: Version) -> Self {
        Self { version: Some(version), ..self }
    }

    /// Whether to hide names, symlink targets, attribute values and the label.
    pub fn obfuscate(self, obfuscate: bool) -> Self {
        Self { obfuscate, ..self }
    }

    /// Whether to copy the unused parts of blocks and a clean log's old records. They hold old names.
    pub fn keep_stale_bytes(self, keep_stale: bool) -> Self {
        Self { keep_stale, ..self }
    }

    /// Whether to fail at the first sector that cannot be read, and not go on without it.
    pub fn stop_on_read_error(self, stop_on_read_error: bool) -> Self {
        Self { stop_on_read_error, ..self }
    }

    /// Leaves out extents of metadata that have more blocks than this.
    pub fn longest_extent(self, longest_extent: u64) -> Self {
        Self { longest_extent, ..self }
    }

    /// Without this choice, a log that needs replay is copied, or refused if names are hidden.
    pub fn dirty_log(self, choice: DirtyLog) -> Self {
        Self { dirty_log: Some(choice), ..self }
    }

    /// Calls `callback` after each AG.
    pub fn progress(self, callback: &'a dyn Fn(Progress)) -> Self {
        Self { progress: Some(callback), ..self }
    }

    /// Calls `callback` with the damage and the read errors that are met on the way.
    pub fn on_warning(self, callback: &'a dyn Fn(&Error)) -> Self {
        Self { warn: Some(callback), ..self }
    }

    /// Fails with [`Error::Cancelled`] soon after `flag` is set.
    pub fn cancel_on(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }
}

impl fmt::Debug for Dump<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dump")
            .field("version", &self.version)
            .field("obfuscate", &self.obfuscate)
            .finish_non_exhaustive()
    }
}
