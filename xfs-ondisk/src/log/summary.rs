//! What a log holds, in short.

use super::Intent;
use crate::Name;
use crate::format::{Ino, Lsn};
use std::collections::BTreeMap;
use std::fmt;

/// What was going on at the crash.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Summary {
    /// Whether the file system was unmounted, so that there is nothing to replay.
    pub clean: bool,
    /// The oldest record that replay needs.
    pub tail: Lsn,
    /// Where the next record would go.
    pub head: Lsn,
    /// The bytes between the two.
    pub bytes: u64,
    /// The records between the two.
    pub records: u64,
    /// The records that are left out, because the crash tore them or one before them.
    pub torn_records: u64,
    /// The transactions that were committed. `xfs_repair -L` throws them away.
    pub transactions: u64,
    /// Those that the crash cut short. They never happened.
    pub cut_short: u64,
    /// How many items there are of each [kind](super::Item::kind).
    pub items: BTreeMap<&'static str, u64>,
    /// The work that the next mount will finish, oldest first.
    pub unfinished: Vec<Intent>,
    /// The files that the transactions changed, newest first.
    pub files: Vec<TouchedFile>,
    /// Why the log cannot be replayed, if so.
    pub obstacle: Option<Obstacle>,
}

/// A file whose inode is in the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct TouchedFile {
    /// Its number.
    pub inode: Ino,
    /// The last transaction that changed it.
    pub lsn: Lsn,
    /// Whether that deleted it.
    pub deleted: bool,
    /// Its path, once [`Replay::name_files`](super::Replay::name_files) has found one.
    pub path: Option<Name>,
}

/// Why a log cannot be replayed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(tag = "cause", content = "detail", rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Obstacle {
    /// A big-endian machine wrote it, and only such a machine can mount it.
    #[error("it was written in another byte order")]
    ByteOrder,
    /// The superblock says that it may hold items of these features, which this version does not know.
    #[error("it has the unknown features {0:#x}")]
    UnknownFeature(u32),
    /// It holds an item of this kind, which this version does not know.
    #[error("it holds an item of the unknown kind {0:#x}")]
    UnknownItem(u16),
    /// It changes far more blocks than a real log of its size does, and they would not fit in memory.
    #[error("it changes more than {} MiB", .0 >> 20)]
    TooLarge(u64),
    /// A metadump lacks a part of it, or the part of the disk that it grows the file system into.
    #[error("the metadump does not hold all that it needs")]
    NotCaptured,
    /// The log itself is damaged or unreadable, so that the kernel would refuse to mount.
    #[error("it is damaged ({0})")]
    DamagedLog(String),
    /// Something that it changes is damaged or unreadable, so that the kernel would refuse to mount.
    /// All the rest was replayed.
    #[error("metadata that it changes is damaged ({0})")]
    DamagedMetadata(String),
}

impl Obstacle {
    /// Whether it is damage, and not only something that this version cannot read.
    pub fn is_damage(&self) -> bool {
        matches!(self, Self::DamagedLog(_) | Self::DamagedMetadata(_))
    }
}

impl fmt::Display for TouchedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "{path}")?,
            None => write!(f, "inode {}", self.inode)?,
        }
        f.write_str(if self.deleted { " (deleted)" } else { "" })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { tail, head, records, transactions, .. } = self;
        if self.clean {
            return write!(f, "the log is clean, with its head at {head}");
        }
        writeln!(
            f,
            "tail {tail}, head {head}: {} KiB in {}",
            self.bytes >> 10,
            crate::words::Count(*records, "record")
        )?;
        writeln!(f, "transactions: {transactions} committed, {} cut short", self.cut_short)?;
        if self.torn_records > 0 {
            writeln!(
                f,
                "left out: the last {} records, because the crash tore a write to the log",
                self.torn_records
            )?;
        }
        for (kind, count) in &self.items {
            writeln!(f, "  {count:>8} {}", kind.replace('_', " "))?;
        }
        for work in self.unfinished.iter().flat_map(|intent| &intent.work) {
            writeln!(f, "unfinished: {work}")?;
        }
        writeln!(f, "files changed, newest first: {}", self.files.len())?;
        for file in &self.files {
            writeln!(f, "  {} {file}", file.lsn)?;
        }
        match &self.obstacle {
            Some(obstacle) => write!(f, "the log cannot be replayed: {obstacle}"),
            None => f.write_str("the log can be replayed"),
        }
    }
}
