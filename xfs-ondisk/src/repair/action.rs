//! The things that a repair does.

use crate::Name;
use crate::format::{Group, Ino};
use crate::words::Count;
use std::fmt;

/// One part of a [`Plan`](super::Plan).
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "action", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Action {
    /// Writes the rest of a repair that was cut off, from the journal that this has left on the disk.
    FinishRepair,
    /// Writes the changes in the log to their places, as a mount would.
    #[non_exhaustive]
    ReplayLog {
        /// How many were committed.
        transactions: u64,
    },
    /// Writes a new, empty log.
    ResetLog,
    /// Flips back the bits that a checksum has located.
    #[non_exhaustive]
    CorrectBits {
        /// How many.
        bits: u64,
    },
    /// Writes a superblock anew.
    #[non_exhaustive]
    RewriteSuperblock {
        /// That of AG 0 is the primary. A realtime device has one too.
        group: Group,
    },
    /// Makes a group's headers and btrees anew, from the files that have blocks in it.
    #[non_exhaustive]
    RebuildGroup {
        /// Which.
        group: Group,
    },
    /// Makes the inodes of the quota and realtime files anew, with the metadata directory if there is one.
    RebuildMetadataFiles,
    /// Writes an inode anew. A regular file's contents stay where they are.
    #[non_exhaustive]
    RewriteFile {
        /// Its number.
        inode: Ino,
        /// One of its paths after the repair.
        path: Option<Name>,
        /// Whether a directory's entries are written too.
        entries: bool,
        /// Whether a file's list of extents or a symlink's target is.
        data: bool,
        /// Whether its extended attributes and parent pointers are.
        attributes: bool,
    },
    /// Makes `/lost+found`, for the files that have no name.
    MakeLostAndFound,
    /// Frees the files that were deleted while they were open.
    #[non_exhaustive]
    FreeDeleted {
        /// How many.
        files: u64,
    },
    /// Writes free inodes in place of those that are destroyed or malformed.
    #[non_exhaustive]
    ClearInodes {
        /// How many.
        inodes: u64,
    },
    /// Marks the quota usage as unchecked, so that the next mount with quotas counts it again.
    RecountQuotas,
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FinishRepair => f.write_str("finish an earlier repair that was cut off, from the journal that it has left on the disk"),
            Self::ReplayLog { transactions } => write!(f, "replay {} from the log", Count(*transactions, "transaction")),
            Self::ResetLog => f.write_str("write a new, empty log"),
            Self::CorrectBits { bits } => write!(f, "correct {}", Count(*bits, "flipped bit")),
            Self::RewriteSuperblock { group: Group::Ag(0) } => f.write_str("rewrite the primary superblock"),
            Self::RewriteSuperblock { group: Group::Realtime(_) } => f.write_str("rewrite the superblock of the realtime device"),
            Self::RewriteSuperblock { group } => write!(f, "rewrite the copy of the superblock in {group}"),
            Self::RebuildGroup { group: group @ Group::Ag(_) } => write!(f, "rebuild the headers and btrees of {group} from the files in it"),
            Self::RebuildGroup { group } => write!(f, "rebuild the records of free and used space in {group}"),
            Self::RebuildMetadataFiles => f.write_str("rebuild the hidden files that hold quotas and realtime metadata"),
            Self::RewriteFile { inode, path, entries, data, attributes } => {
                let parts = [(true, "inode"), (*entries, "entries"), (*data, "map of contents"), (*attributes, "extended attributes")];
                let mut parts: Vec<_> = parts.into_iter().filter(|it| it.0).map(|it| it.1).collect();
                let last = parts.pop().unwrap_or_default();
                let others = if parts.is_empty() { String::new() } else { parts.join(", ") + " and " };
                match path {
                    Some(path) => write!(f, "rewrite the {others}{last} of {path} (inode {inode})"),
                    None => write!(f, "rewrite the {others}{last} of inode {inode}"),
                }
            }
            Self::MakeLostAndFound => f.write_str("make /lost+found, for the files that have lost their names"),
            Self::FreeDeleted { files } => write!(f, "free {} that had been deleted while still open", Count(*files, "file")),
            Self::ClearInodes { inodes } => write!(f, "free {}, from which no file can be recovered", Count(*inodes, "unusable inode")),
            Self::RecountQuotas => f.write_str("have the next mount count the quota usage again"),
        }
    }
}
