//! What can go wrong, with the kinds kept apart.

use crate::format::Fault;
use crate::{Name, Place};
use std::path::PathBuf;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something could not be read. Each message is whole: it includes its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A path could not be opened.
    #[error("cannot open {path:?}: {source}")]
    #[non_exhaustive]
    Open {
        /// The path.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
    /// The kernel is using the device, so what is on it may change at any time.
    #[error(
        "{path:?} {how}, so it may change at any time. Unmount it, or stop the program that uses it. A mounted XFS can be checked with scrub"
    )]
    #[non_exhaustive]
    InUse {
        /// The device or image.
        path: PathBuf,
        /// How it is used, in words.
        how: String,
    },
    /// The device holds something else.
    #[error("not an XFS file system: {0}")]
    NotXfs(Foreign),
    /// The file system has a version or feature that this crate does not know.
    #[error("the file system has {0}, which this version cannot read")]
    Unsupported(String),
    /// The log or the realtime section is on a device that was not given.
    #[error("the file system has a separate {0}, which was not given")]
    MissingDevice(crate::Structure),
    /// The device failed.
    #[error("cannot read {place}: {source}")]
    #[non_exhaustive]
    Read {
        /// What was being read.
        place: Box<Place>,
        /// What the device said.
        source: std::io::Error,
    },
    /// The device is a metadump that does not hold this.
    #[error("{0}: not captured by the metadump")]
    NotCaptured(Box<Place>),
    /// A metadump is truncated or malformed.
    #[error("cannot read the metadump: {0}")]
    BadMetadump(String),
    /// The log needs replay, which stands in the way for this reason.
    #[error("the log needs replay, and {0}; mount and unmount the file system first")]
    DirtyLog(&'static str),
    /// The log needs replay, which is not possible for this reason.
    #[error("the log cannot be replayed, because {0}. A rescue can still copy the files out")]
    NotReplayed(String),
    /// Output, or a change to a device, could not be written.
    #[error("cannot write: {0}")]
    Write(std::io::Error),
    /// The caller cancelled it.
    #[error("cancelled")]
    Cancelled,
    /// The metadata is damaged.
    #[error("{}: {}", .0.place, .0.fault)]
    Corrupt(Box<Corruption>),
    /// A compressed file or a virtual disk cannot be opened, for this reason.
    #[error("cannot read the image: {0}")]
    BadImage(String),
    /// A ddrescue map file is malformed.
    #[error("cannot read the map of bad sectors: {0}")]
    BadMap(String),
    /// A disk does not have the volume that was asked for, or has several and none was named.
    #[error("{0}")]
    WhichVolume(String),
    /// A change was not made, and nothing is changed.
    #[error("{0}")]
    Refused(Refusal),
    /// A repair or an undo would do harm, or cannot succeed. Nothing was written.
    #[error("{message}. Nothing was written")]
    #[non_exhaustive]
    Hindered {
        /// Why.
        reason: Hindrance,
        /// The same in words, with what to do about it.
        message: String,
    },
    /// A path leads nowhere.
    #[error("no such file or directory: {0}")]
    NotFound(Name),
    /// The file system does not have what was asked for, such as an AG or the entries of a symlink.
    /// [`mistake`](Self::mistake) says which.
    #[error("{0}")]
    InvalidRequest(String),
}

/// A field that is wrong, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Corruption {
    /// The structure.
    pub place: Place,
    /// The field, with what was expected and found.
    pub fault: Fault,
}

/// Why a change to a sound file system was not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// There are too few free blocks or inodes.
    #[error("No space left on device")]
    NoSpace,
    /// The name is taken.
    #[error("File exists")]
    Exists,
    /// The file has no such attribute.
    #[error("No data available")]
    NoSuchAttribute,
    /// A tool has marked the file system as unfinished.
    #[error("the file system is marked as needing repair; repair it first")]
    NeedsRepair,
}

/// What stands in the way of a repair, or of an undo.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Hindrance {
    /// Sound blocks lie in the wrong places, as in an array that is assembled wrongly.
    MisplacedBlocks,
    /// The file system starts at another offset.
    ShiftedStart,
    /// A device is shorter than the file system.
    ShortDevice,
    /// The device is one member of an array.
    ArrayMember,
    /// The device fails reads.
    FailingReads,
    /// A device cannot be written to: it is a metadump or a packed image, or was opened for reading.
    NotWritable,
    /// The log, the realtime device or the map of bad sectors belongs to another file system.
    WrongDevice,
    /// The log or a feature is one that this version does not understand.
    NotUnderstood,
    /// The file system has too little free space.
    NoRoom,
    /// No plan was found that ends with a healthy file system.
    NoPlan,
    /// The undo file cannot be made, or cannot be read whole.
    BadUndoFile,
    /// The disk is not as the repair has left it.
    ChangedSince,
}

impl Hindrance {
    #[cfg(feature = "repair")]
    pub(crate) fn error(self, message: impl ToString) -> Error {
        Error::Hindered { reason: self, message: message.to_string() }
    }
}

/// What a device holds in place of XFS.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Foreign {
    /// Nothing.
    #[error("it is empty")]
    Empty,
    /// A partition table.
    #[error("it is a whole disk with a partition table, so choose one of its partitions")]
    Partitioned,
    /// Data packed by this program.
    #[error("it is compressed with {0}; unpack it first")]
    Compressed(&'static str),
    /// A virtual machine's disk in this format.
    #[error("it is a {0} image; convert it with `qemu-img convert -O raw`")]
    VirtualDisk(&'static str),
    /// Something else that is known.
    #[error("it holds {0}")]
    Other(&'static str),
    /// An XFS that starts elsewhere.
    #[error("{}", describe_shift(*.start))]
    #[non_exhaustive]
    Shifted {
        /// The byte at which it starts. Below 0, the device lacks its beginning.
        start: i64,
        /// The byte at which one of its superblocks was found.
        superblock_at: u64,
    },
    /// Nothing that is known.
    #[error("it has no superblock, and no copy of one was found")]
    Unknown,
}

fn describe_shift(start: i64) -> String {
    match start {
        0.. => format!("an XFS starts at byte {start} of the device, and not at its beginning"),
        _ => format!(
            "an XFS starts {} bytes before the beginning of the device",
            start.unsigned_abs()
        ),
    }
}

impl Error {
    /// Where on the disk it is, if it is about the disk.
    pub(crate) fn place(&self) -> Option<&Place> {
        match self {
            Self::Corrupt(corruption) => Some(&corruption.place),
            Self::Read { place, .. } | Self::NotCaptured(place) => Some(place),
            _ => None,
        }
    }
}
