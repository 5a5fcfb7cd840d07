//! Metadumps: files that hold a file system's metadata and none of its data.
//!
//! [`Devices::open`](crate::Devices::open) reads both formats in place, so a dump can be checked
//! without being restored. [`Dump`] writes them.
//!
//! ```no_run
//! use xfs_ondisk::metadump::Dump;
//! use xfs_ondisk::{Check, Devices, Volume};
//!
//! let volume = Volume::open(Devices::open("/dev/sdb1")?)?;
//! Dump::new(&volume).save("sdb1.md")?;
//! println!("{}", Check::new(Devices::open("sdb1.md")?).run()?);
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod collect;
mod encode;
mod file;
mod log;
pub(crate) mod read;
mod redact;
pub(crate) mod respell;
mod stale_text;

use crate::format::metadump::DumpFlags;
use crate::{Error, Result, Volume};
use std::fmt;
use std::io::Write;
use std::path::Path;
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
#[must_use = "a dump does nothing until it is written"]
#[doc(alias = "xfs_metadump")]
pub struct Dump<'a> {
    volume: &'a Volume,
    version: Option<Version>,
    obfuscate: bool,
    keep_stale: bool,
    stop_on_read_error: bool,
    longest_extent: u64,
    dirty_log: Option<DirtyLog>,
    progress: Option<&'a dyn Fn(Progress)>,
    warn: Option<&'a dyn Fn(&Error)>,
    cancel: Option<&'a AtomicBool>,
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

    /// Writes the dump to a stream. After a failure, what was written reads as truncated.
    pub fn write_to(&self, output: impl Write) -> Result<Summary> {
        let volume = self.volume;
        let geometry = volume.geometry();
        let external_log = geometry.log_start.is_none() && volume.readers.devices.log.is_some();
        let realtime =
            geometry.has_realtime_superblock() && volume.readers.devices.realtime.is_some();
        let needed = if external_log || realtime { Version::V2 } else { Version::V1 };
        let version = self.version.unwrap_or(needed);
        let [external_log, realtime] =
            [external_log, realtime].map(|part| part && version == Version::V2);

        let plan = log::plan(self, external_log)?;
        let mut flags = DumpFlags::empty();
        flags.set(DumpFlags::OBFUSCATED, self.obfuscate);
        flags.set(DumpFlags::FULL_BLOCKS, self.keep_stale);
        flags.set(DumpFlags::DIRTY_LOG, matches!(plan, log::Plan::Copy { dirty: true }));
        flags.set(DumpFlags::EXTERNAL_LOG, external_log);
        let encoder = encode::Encoder::start(output, version, flags, realtime)?;
        collect::run(self, encoder, plan, realtime)
    }

    /// Writes the dump to a file, which appears only once it is whole and synced.
    ///
    /// It refuses to replace one of the volume's own devices.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<Summary> {
        file::save(self, path.as_ref())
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
