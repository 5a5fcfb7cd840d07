//! Where in a file system something is.

use crate::device::Section;
use crate::format::{Group, Ino, Sector};
use std::fmt;

macro_rules! structures {
    ($($variant:ident = $words:literal,)*) => {
        /// A kind of metadata.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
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
    DataMap = "extent map",
    AttributeMap = "attribute extent map",
    Directory = "directory",
    Attributes = "extended attributes",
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
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
    /// Its offset on its device, in bytes.
    pub offset: Option<u64>,
    /// The device that it is on. An internal log or realtime section is on the data device.
    pub device: Section,
}

impl Place {
    pub(crate) fn new(structure: Structure) -> Self {
        let device = match structure {
            Structure::LogDevice => Section::Log,
            Structure::RealtimeDevice | Structure::RealtimeSuperblock => Section::Realtime,
            _ => Section::Data,
        };
        Self { structure, group: None, inode: None, file_block: None, offset: None, device }
    }

    pub(crate) fn in_group(structure: Structure, group: Group) -> Self {
        Self { group: Some(group), ..Self::new(structure) }
    }

    pub(crate) fn in_inode(structure: Structure, inode: Ino) -> Self {
        Self { inode: Some(inode), ..Self::new(structure) }
    }

    /// For the structures that can be on either of two devices.
    pub(crate) fn on(self, device: Section) -> Self {
        Self { device, ..self }
    }

    pub(crate) fn at(self, offset: u64) -> Self {
        Self { offset: Some(offset), ..self }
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
        self.offset.map_or(Ok(()), |offset| write!(f, " at sector {}", Sector::containing(offset)))
    }
}
