//! Intents: work that is too much for one transaction.
//!
//! Deleting part of a file, say, takes the extent out of the file, logs the intent to free its blocks,
//! and frees them in a later transaction. If the crash comes in between, the next mount does the rest.

mod parse;

use crate::Name;
use crate::format::attr::Namespace;
use crate::format::{FsBlock, Ino};
use std::fmt;

/// What an intent is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum IntentKind {
    /// Freeing blocks.
    Free,
    /// The record of who owns some blocks.
    ReverseMap,
    /// The number of owners of some blocks.
    Refcount,
    /// A file's extents.
    Mapping,
    /// An attribute or a parent pointer.
    Attribute,
    /// Exchanging the contents of two files.
    Exchange,
    /// [`Free`](Self::Free), on the realtime device.
    RealtimeFree,
    /// [`ReverseMap`](Self::ReverseMap), on the realtime device.
    RealtimeReverseMap,
    /// [`Refcount`](Self::Refcount), on the realtime device.
    RealtimeRefcount,
}

/// A promise of work.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Intent {
    /// What it is about.
    pub kind: IntentKind,
    /// The number by which a later item says that it is done.
    pub id: u64,
    /// The steps, in order.
    pub work: Vec<Work>,
}

/// A run of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Blocks {
    /// The first.
    pub start: FsBlock,
    /// How many.
    pub count: u32,
    /// Whether they are on the realtime device.
    pub realtime: bool,
}

/// One step of an intent.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[cfg_attr(feature = "serde", serde(tag = "work", rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Work {
    /// Make blocks free.
    #[non_exhaustive]
    Free {
        /// Which.
        blocks: Blocks,
    },
    /// Change the reverse maps.
    #[non_exhaustive]
    ReverseMap {
        /// How.
        change: MapChange,
        /// Of which blocks.
        blocks: Blocks,
        /// Their owner, as [`Owner::decode`](crate::format::reverse_map::Owner::decode) takes it.
        owner: u64,
        /// The block in the owner's fork, with a reverse map's flags in its top bits.
        offset: u64,
    },
    /// Change a reference count.
    #[non_exhaustive]
    Refcount {
        /// How.
        change: RefcountChange,
        /// Of which blocks.
        blocks: Blocks,
    },
    /// Put blocks into a file, or take them out.
    #[non_exhaustive]
    Mapping {
        /// Which of the two.
        change: MapChange,
        /// Which blocks.
        blocks: Blocks,
        /// The file.
        inode: Ino,
        /// The block in its fork, with a reverse map's flags in its top bits.
        offset: u64,
    },
    /// Set or remove an attribute.
    #[non_exhaustive]
    Attribute {
        /// Which of the two.
        change: AttributeChange,
        /// The file.
        inode: Ino,
        /// The attribute's name.
        name: Name,
        /// For a parent pointer, the directory and its generation.
        parent: Option<(Ino, u32)>,
        /// Its namespace.
        #[cfg_attr(feature = "serde", serde(skip))]
        namespace: Namespace,
        /// Its new value, or that of the parent pointer.
        #[cfg_attr(feature = "serde", serde(skip))]
        value: Vec<u8>,
    },
    /// Exchange the rest of two ranges of two files.
    #[non_exhaustive]
    Exchange {
        /// The files.
        inodes: [Ino; 2],
        /// Where each range goes on, in blocks.
        offsets: [u64; 2],
        /// How many blocks are left.
        count: u64,
        /// Whether it is their attributes that are exchanged.
        attributes: bool,
        /// The sizes that the files have afterwards, if those change.
        #[cfg_attr(feature = "serde", serde(skip))]
        sizes: Option<[u64; 2]>,
        /// Whether the holes and unwritten extents of the first file are left out.
        #[cfg_attr(feature = "serde", serde(skip))]
        only_written: bool,
    },
}

/// What becomes of a mapping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum MapChange {
    /// It is made.
    Add,
    /// It goes.
    Remove,
    /// It goes from unwritten to written, or back. Its flags give the new state.
    Convert,
}

/// What becomes of a reference count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum RefcountChange {
    /// One owner more.
    Increase,
    /// One owner fewer. Blocks that have none left are freed.
    Decrease,
    /// The blocks are set aside for a copy on write.
    Stage,
    /// They no longer are.
    Unstage,
}

/// What becomes of an attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum AttributeChange {
    /// It is made, or gets a new value.
    Set,
    /// It goes.
    Remove,
}

impl Work {
    /// The blocks that it is about.
    pub fn blocks(&self) -> Option<Blocks> {
        match *self {
            Self::Free { blocks }
            | Self::ReverseMap { blocks, .. }
            | Self::Refcount { blocks, .. }
            | Self::Mapping { blocks, .. } => Some(blocks),
            Self::Attribute { .. } | Self::Exchange { .. } => None,
        }
    }

    /// The files that it will change.
    pub fn inodes(&self) -> &[Ino] {
        match self {
            Self::Mapping { inode, .. } | Self::Attribute { inode, .. } => {
                std::slice::from_ref(inode)
            }
            Self::Exchange { inodes, .. } => inodes,
            Self::Free { .. } | Self::ReverseMap { .. } | Self::Refcount { .. } => &[],
        }
    }
}

impl fmt::Display for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let device = if self.realtime { "realtime " } else { "" };
        write!(f, "{} blocks at {device}block {}", self.count, self.start)
    }
}

impl fmt::Display for Work {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = |change: &dyn fmt::Debug| format!("{change:?}").to_lowercase();
        match self {
            Self::Free { blocks } => write!(f, "free {blocks}"),
            Self::ReverseMap { change, blocks, .. } => {
                write!(f, "{} the reverse map of {blocks}", verb(change))
            }
            Self::Refcount { change, blocks } => {
                write!(f, "{} the reference count of {blocks}", verb(change))
            }
            Self::Mapping { change, blocks, inode, .. } => {
                write!(f, "{} the extent of inode {inode} that has {blocks}", verb(change))
            }
            Self::Attribute { change, inode, name, parent, .. } => {
                let what = if parent.is_some() { "parent pointer" } else { "attribute" };
                write!(f, "{} the {what} {name} of inode {inode}", verb(change))
            }
            Self::Exchange { inodes: [one, other], count, .. } => {
                write!(f, "exchange {count} blocks of inodes {one} and {other}")
            }
        }
    }
}
