//! The types that bytes can be read as.

use crate::format::Geometry;
use crate::format::extent::BlockMap;
use crate::format::free_space::{ByBlock, BySize};
use crate::format::inode_chunk::{AllChunks, ChunksWithRoom};
use crate::format::quota::QuotaRecord;
use crate::format::refcount::{RealtimeRefcounts, Refcounts};
use crate::format::reverse_map::{RealtimeReverseMaps, ReverseMaps};
use crate::format::unverified::tree_shape::TreeShape;

macro_rules! kinds {
    ($($(#[doc = $doc:literal])+ $variant:ident = $name:literal,)*) => {
        /// One of xfs_db's types.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Kind {
            $($(#[doc = $doc])+ #[doc(alias = $name)] $variant,)*
        }

        impl Kind {
            /// In the order in which xfs_db lists them.
            pub(super) const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in xfs_db, on v5.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

kinds! {
    /// An AG's free-space header.
    Agf = "agf",
    /// An AG's free list.
    Agfl = "agfl",
    /// An AG's inode header.
    Agi = "agi",
    /// A block of an attribute fork.
    Attributes = "attr3",
    /// A block of an attribute fork's block map.
    AttributeMap = "bmapbta",
    /// A block of a data fork's block map.
    DataMap = "bmapbtd",
    /// A block of the free-space btree by block.
    FreeSpaceByBlock = "bnobt",
    /// A block of the free-space btree by size.
    FreeSpaceBySize = "cntbt",
    /// A block of an AG's reverse maps.
    ReverseMaps = "rmapbt",
    /// A block of a realtime group's reverse maps.
    RealtimeReverseMaps = "rtrmapbt",
    /// A block of an AG's reference counts.
    Refcounts = "refcntbt",
    /// A block of a realtime group's reference counts.
    RealtimeRefcounts = "rtrefcntbt",
    /// Bytes with no structure, shown as words.
    Data = "data",
    /// A block of a directory.
    Directory = "dir3",
    /// A quota record.
    Quota = "dqblk",
    /// A block of the inode btree.
    InodeBtree = "inobt",
    /// An inode's data, which cannot be shown.
    InodeData = "inodata",
    /// An inode.
    Inode = "inode",
    /// A block of the log, which cannot be shown.
    Log = "log",
    /// A block of the realtime bitmap, where there are no groups.
    RealtimeBitmap = "rtbitmap",
    /// A block of the realtime summary, where there are no groups.
    RealtimeSummary = "rtsummary",
    /// The realtime superblock.
    RealtimeSuperblock = "rtsb",
    /// A superblock.
    Superblock = "sb",
    /// The blocks of a symlink's target.
    Symlink = "symlink",
    /// Bytes with no structure, shown as bytes and letters.
    Text = "text",
    /// A block of the free inode btree.
    FreeInodeBtree = "finobt",
    /// A block of a realtime group's bitmap.
    GroupBitmap = "rgbitmap",
    /// A block of a realtime group's summary.
    GroupSummary = "rgsummary",
}

impl Kind {
    /// The type that xfs_db or its manual calls `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "attr" => Some(Self::Attributes),
            "dir2" => Some(Self::Directory),
            "bmapbt" => Some(Self::DataMap),
            "rtrefcbt" => Some(Self::RealtimeRefcounts),
            _ => Self::ALL.iter().copied().find(|kind| kind.name() == name),
        }
    }

    pub(super) fn name_in(self, geometry: &Geometry) -> &'static str {
        match self {
            Self::Attributes if !geometry.is_v5() => "attr",
            Self::Directory if !geometry.is_v5() => "dir2",
            _ => self.name(),
        }
    }

    pub(super) fn tree(self) -> Option<TreeShape> {
        Some(match self {
            Self::AttributeMap | Self::DataMap => TreeShape::of::<BlockMap>(),
            Self::FreeSpaceByBlock => TreeShape::of::<ByBlock>(),
            Self::FreeSpaceBySize => TreeShape::of::<BySize>(),
            Self::ReverseMaps => TreeShape::of::<ReverseMaps>(),
            Self::RealtimeReverseMaps => TreeShape::of::<RealtimeReverseMaps>(),
            Self::Refcounts => TreeShape::of::<Refcounts>(),
            Self::RealtimeRefcounts => TreeShape::of::<RealtimeRefcounts>(),
            Self::InodeBtree => TreeShape::of::<AllChunks>(),
            Self::FreeInodeBtree => TreeShape::of::<ChunksWithRoom>(),
            _ => return None,
        })
    }

    /// The bytes in one of this kind.
    pub(super) fn length(self, geometry: &Geometry) -> u64 {
        match self {
            Self::Superblock | Self::Agf | Self::Agfl | Self::Agi => geometry.sector_size.into(),
            Self::Directory => geometry.dir_block_size.into(),
            Self::Inode => geometry.inode_size.into(),
            Self::Quota => size_of::<QuotaRecord>() as u64,
            _ => geometry.block_size.into(),
        }
    }
}
