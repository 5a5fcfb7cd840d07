//! The parts of metadata that the kernel can mark as sick or checked.

use crate::{Ag, Inode, RtGroup};
use std::fmt;

flag_set! {
    /// Metadata of the whole file system.
    #[doc(alias = "XFS_FSOP_GEOM_SICK")]
    FsParts {
        COUNTERS = XFS_FSOP_GEOM_SICK_COUNTERS, "summary counters";
        USER_QUOTA = XFS_FSOP_GEOM_SICK_UQUOTA, "user quotas";
        GROUP_QUOTA = XFS_FSOP_GEOM_SICK_GQUOTA, "group quotas";
        PROJECT_QUOTA = XFS_FSOP_GEOM_SICK_PQUOTA, "project quotas";
        RT_BITMAP = XFS_FSOP_GEOM_SICK_RT_BITMAP, "realtime bitmap";
        RT_SUMMARY = XFS_FSOP_GEOM_SICK_RT_SUMMARY, "realtime summary";
        QUOTA_COUNTS = XFS_FSOP_GEOM_SICK_QUOTACHECK, "quota counts";
        LINK_COUNTS = XFS_FSOP_GEOM_SICK_NLINKS, "link counts";
        METADATA_DIRECTORY = XFS_FSOP_GEOM_SICK_METADIR, "metadata directory";
        METADATA_PATH = XFS_FSOP_GEOM_SICK_METAPATH, "metadata path";
    }
}

flag_set! {
    /// Metadata of an allocation group. `INODES` remembers sick inodes that have left memory.
    #[doc(alias = "XFS_AG_GEOM_SICK")]
    AgParts {
        SUPERBLOCK = XFS_AG_GEOM_SICK_SB, "superblock";
        AGF = XFS_AG_GEOM_SICK_AGF, "AGF";
        AGFL = XFS_AG_GEOM_SICK_AGFL, "AGFL";
        AGI = XFS_AG_GEOM_SICK_AGI, "AGI";
        FREE_SPACE_BY_BLOCK = XFS_AG_GEOM_SICK_BNOBT, "free-space btree by block";
        FREE_SPACE_BY_SIZE = XFS_AG_GEOM_SICK_CNTBT, "free-space btree by size";
        INODE_BTREE = XFS_AG_GEOM_SICK_INOBT, "inode btree";
        FREE_INODE_BTREE = XFS_AG_GEOM_SICK_FINOBT, "free inode btree";
        REVERSE_MAPS = XFS_AG_GEOM_SICK_RMAPBT, "reverse-map btree";
        REFCOUNTS = XFS_AG_GEOM_SICK_REFCNTBT, "refcount btree";
        INODES = XFS_AG_GEOM_SICK_INODES, "some inodes";
    }
}

flag_set! {
    /// Metadata of a realtime group.
    #[doc(alias = "XFS_RTGROUP_GEOM_SICK")]
    RtGroupParts {
        SUPERBLOCK = XFS_RTGROUP_GEOM_SICK_SUPER, "superblock";
        BITMAP = XFS_RTGROUP_GEOM_SICK_BITMAP, "bitmap";
        SUMMARY = XFS_RTGROUP_GEOM_SICK_SUMMARY, "summary";
        REVERSE_MAPS = XFS_RTGROUP_GEOM_SICK_RMAPBT, "reverse-map btree";
        REFCOUNTS = XFS_RTGROUP_GEOM_SICK_REFCNTBT, "refcount btree";
    }
}

flag_set! {
    /// Metadata of a file.
    #[doc(alias = "XFS_BS_SICK")]
    InodeParts {
        CORE = XFS_BS_SICK_INODE, "inode record";
        DATA_MAP = XFS_BS_SICK_BMBTD, "data block map";
        ATTRIBUTE_MAP = XFS_BS_SICK_BMBTA, "attribute block map";
        COW_MAP = XFS_BS_SICK_BMBTC, "copy-on-write block map";
        DIRECTORY = XFS_BS_SICK_DIR, "directory entries";
        ATTRIBUTES = XFS_BS_SICK_XATTR, "attributes";
        SYMLINK = XFS_BS_SICK_SYMLINK, "symlink target";
        PARENT = XFS_BS_SICK_PARENT, "parent pointers";
        DIRECTORY_TREE = XFS_BS_SICK_DIRTREE, "place in the directory tree";
    }
}

/// Some parts of one object's metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "object", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Parts {
    /// Of an allocation group.
    Ag {
        /// Which group.
        group: Ag,
        /// Which parts.
        parts: AgParts,
    },
    /// Of a realtime group.
    RtGroup {
        /// Which group.
        group: RtGroup,
        /// Which parts.
        parts: RtGroupParts,
    },
    /// Of a file.
    Inode {
        /// Which file.
        inode: Inode,
        /// Which parts.
        parts: InodeParts,
    },
    /// Of the whole file system.
    FileSystem {
        /// Which parts.
        parts: FsParts,
    },
}

impl Parts {
    /// The file, if these are parts of one.
    pub fn inode(&self) -> Option<Inode> {
        if let Self::Inode { inode, .. } = *self { Some(inode) } else { None }
    }

    /// Whether they stand for sick inodes that have left memory, and so lost their own marks.
    pub(crate) fn hide_inodes(&self) -> bool {
        matches!(self, Self::Ag { parts, .. } if parts.contains(AgParts::INODES))
    }

    pub(crate) fn bits(&self) -> u32 {
        match self {
            Self::FileSystem { parts } => parts.bits(),
            Self::Ag { parts, .. } => parts.bits(),
            Self::RtGroup { parts, .. } => parts.bits(),
            Self::Inode { parts, .. } => parts.bits(),
        }
    }

    /// Other parts of the same object. With none, it serves as a key for the object.
    pub(crate) fn with_bits(self, bits: u32) -> Self {
        match self {
            Self::FileSystem { .. } => Self::FileSystem { parts: FsParts::from_bits_retain(bits) },
            Self::Ag { group, .. } => Self::Ag { group, parts: AgParts::from_bits_retain(bits) },
            Self::RtGroup { group, .. } => {
                Self::RtGroup { group, parts: RtGroupParts::from_bits_retain(bits) }
            }
            Self::Inode { inode, .. } => {
                Self::Inode { inode, parts: InodeParts::from_bits_retain(bits) }
            }
        }
    }
}

impl fmt::Display for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FileSystem { parts } => write!(f, "{parts} of the file system"),
            Self::Ag { group, parts } => write!(f, "{parts} of {group}"),
            Self::RtGroup { group, parts } => write!(f, "{parts} of {group}"),
            Self::Inode { inode, parts } => write!(f, "{parts} of {inode}"),
        }
    }
}
