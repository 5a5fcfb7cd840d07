//! Where in a file system something is.

use crate::device::{Section, failure};
use crate::format::{Fault, Group, Ino};
use crate::{Corruption, Error};
use std::fmt;

macro_rules! structures {
    ($($variant:ident = $words:literal,)*) => {
        /// A kind of metadata.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
        #[non_exhaustive]
        pub enum Structure {
            $(#[doc = concat!("The ", $words, ".")] $variant,)*
        }

        impl fmt::Display for Structure {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $words,)* })
            }
        }
    };
}

structures! {
    DataDevice = "data device",
    LogDevice = "log device",
    RealtimeDevice = "realtime device",
    Superblock = "superblock",
    RealtimeSuperblock = "realtime superblock",
    Log = "log",
    Agf = "AGF",
    Agi = "AGI",
    Agfl = "AGFL",
    FreeSpaceByBlock = "free-space btree by block",
    FreeSpaceBySize = "free-space btree by size",
    InodeBtree = "inode btree",
    FreeInodeBtree = "free inode btree",
    ReverseMapBtree = "reverse-map btree",
    RefcountBtree = "refcount btree",
    Inode = "inode",
    DataMap = "data block map",
    AttributeMap = "attribute block map",
    Directory = "directory",
    Attributes = "attributes",
    Symlink = "symlink target",
    FileData = "file data",
    Quota = "quota records",
    RealtimeBitmap = "realtime bitmap",
    RealtimeSummary = "realtime summary",
    Space = "space",
}

impl Structure {
    pub(crate) fn device(section: Section) -> Self {
        match section {
            Section::Data => Self::DataDevice,
            Section::Log => Self::LogDevice,
            Section::Realtime => Self::RealtimeDevice,
        }
    }
}

/// A structure, and as much of its position as applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Place {
    /// What it is.
    pub structure: Structure,
    /// The group that it describes.
    pub group: Option<Group>,
    /// The inode that it belongs to.
    pub inode: Option<Ino>,
    /// Its block in that inode's fork.
    pub file_block: Option<u64>,
    /// Its offset on the device, in bytes.
    pub offset: Option<u64>,
}

impl Place {
    pub(crate) fn new(structure: Structure) -> Self {
        Self { structure, group: None, inode: None, file_block: None, offset: None }
    }

    pub(crate) fn in_group(structure: Structure, group: Group) -> Self {
        Self { group: Some(group), ..Self::new(structure) }
    }

    pub(crate) fn in_inode(structure: Structure, inode: Ino) -> Self {
        Self { inode: Some(inode), ..Self::new(structure) }
    }

    pub(crate) fn at(self, offset: u64) -> Self {
        Self { offset: Some(offset), ..self }
    }

    #[cold]
    pub(crate) fn corrupt(self, fault: Fault) -> Error {
        Error::Corrupt(Box::new(Corruption { place: self, fault }))
    }

    #[cold]
    pub(crate) fn unreadable(self, source: std::io::Error) -> Error {
        if failure::cause::<failure::NotCaptured>(&source).is_some() {
            return Error::NotCaptured(Box::new(self));
        }
        if failure::cause::<failure::Cancelled>(&source).is_some() {
            return Error::Cancelled;
        }
        Error::Read { place: Box::new(self), source }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.structure, self.inode, self.group) {
            (Structure::Inode, Some(inode), _) => write!(f, "inode {inode}")?,
            (structure, Some(inode), _) => write!(f, "{structure} of inode {inode}")?,
            (structure, None, Some(group)) => write!(f, "{structure} of {group}")?,
            (structure, None, None) => write!(f, "{structure}")?,
        }
        if let Some(block) = self.file_block {
            write!(f, ", block {block}")?;
        }
        self.offset.map_or(Ok(()), |offset| write!(f, " at sector {}", offset / 512))
    }
}

/// Says where a fault is.
pub(crate) trait Locate<T> {
    fn in_place(self, place: Place) -> crate::Result<T>;
}

impl<T> Locate<T> for Result<T, Fault> {
    #[inline]
    fn in_place(self, place: Place) -> crate::Result<T> {
        self.map_err(|fault| place.corrupt(fault))
    }
}

impl<T> Locate<T> for std::io::Result<T> {
    #[inline]
    fn in_place(self, place: Place) -> crate::Result<T> {
        self.map_err(|source| place.unreadable(source))
    }
}
