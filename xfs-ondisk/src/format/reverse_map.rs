//! The reverse-map btrees, which give the owners of each block.
//!
//! They repeat every extent of every file, from the side of the disk. Records overlap where files share
//! blocks, so a node keeps both the lowest and the highest key below each child.
//!
//! ```text
//! | start | length | owner | attribute fork (1), bmap btree (1), unwritten (1), .., block in the file (54) |
//! ```

use super::btree::{Key, Tree, tree};
use super::verify::fault::{Verified, at_most, between, equal_bits, require};
use super::{Be32, Be64, Geometry, Group, Ino};

pub(crate) const ATTR_FORK: u64 = 1 << 63;
pub(crate) const MAP_BLOCK: u64 = 1 << 62;
pub(crate) const UNWRITTEN: u64 = 1 << 61;
pub(crate) const OFFSET_MASK: u64 = (1 << 54) - 1;

/// Who a block belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Owner {
    /// A file.
    Inode(Ino),
    /// The group's headers.
    Headers,
    /// The internal log.
    Log,
    /// The free-space btrees, the reverse-map btree or the free list.
    SpaceBtrees,
    /// The inode btrees.
    InodeBtrees,
    /// A chunk of inodes.
    Inodes,
    /// The refcount btree.
    RefcountBtree,
    /// Space set aside for copy-on-write.
    CowStaging,
}

impl Owner {
    /// In the order of their numbers, which count down from -3.
    const SPECIAL: [Self; 7] = [
        Self::Headers,
        Self::Log,
        Self::SpaceBtrees,
        Self::InodeBtrees,
        Self::Inodes,
        Self::RefcountBtree,
        Self::CowStaging,
    ];
    const FIRST_SPECIAL: u64 = (-3i64).cast_unsigned();

    /// Decodes an owner field.
    pub fn decode(raw: u64) -> Option<Self> {
        if raw >> 63 == 0 {
            return Some(Self::Inode(Ino(raw)));
        }
        Self::SPECIAL.get(usize::try_from(Self::FIRST_SPECIAL.checked_sub(raw)?).ok()?).copied()
    }

    /// The value of the owner field.
    pub fn encode(self) -> u64 {
        match self {
            Self::Inode(inode) => inode.0,
            special => Self::FIRST_SPECIAL.saturating_sub(
                Self::SPECIAL.iter().take_while(|&&other| other != special).count() as u64,
            ),
        }
    }
}

impl core::fmt::Display for Owner {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str(match self {
            Self::Inode(inode) => return write!(f, "inode {inode}"),
            Self::Headers => "the headers",
            Self::Log => "the log",
            Self::SpaceBtrees => "the space btrees or free list",
            Self::InodeBtrees => "the inode btrees",
            Self::Inodes => "an inode chunk",
            Self::RefcountBtree => "the refcount btree",
            Self::CowStaging => "copy-on-write staging",
        })
    }
}

layout! {
    /// One owner of a run of blocks.
    #[doc(alias = "xfs_rmap_rec")]
    Mapping (24) {
        start: Be32 = "startblock" Pointer,
        blocks: Be32 = "blockcount" Decimal,
        owner: Be64 = "owner" Signed,
        /// The block in the file, below three flags.
        offset: Be64 = "offset" Decimal,
    }
}

layout! {
    /// The lowest and the highest key below a child.
    MappingKeys (40) {
        start: Be32 = "startblock" Pointer,
        owner: Be64 = "owner" Signed,
        offset: Be64 = "offset" Decimal,
        high_start: Be32 = "startblock_hi" Pointer,
        high_owner: Be64 = "owner_hi" Signed,
        high_offset: Be64 = "offset_hi" Decimal,
    }
}

/// Whether a mapping's offset counts along with its blocks.
#[inline]
pub(crate) fn has_offset(owner: u64, offset: u64) -> bool {
    owner >> 63 == 0 && offset & MAP_BLOCK == 0
}

impl Mapping {
    /// The block of the file where this starts.
    pub fn file_block(&self) -> u64 {
        self.offset.get() & OFFSET_MASK
    }

    /// Whether it is in the attribute fork.
    pub fn is_attr_fork(&self) -> bool {
        self.offset.get() & ATTR_FORK != 0
    }

    /// Whether it is a part of the file's block-map btree.
    pub fn is_map_block(&self) -> bool {
        self.offset.get() & MAP_BLOCK != 0
    }

    /// Whether it is allocated but reads as zeroes.
    pub fn is_unwritten(&self) -> bool {
        self.offset.get() & UNWRITTEN != 0
    }

    #[inline]
    fn verify(&self, geometry: &Geometry, group: Group) -> Verified {
        let start = self.start.get().into();
        let blocks = self.blocks.get().into();
        let offset = self.offset.get();
        let owner = Owner::decode(self.owner.get());
        if owner == Some(Owner::Headers) {
            at_most("recs[].startblock", start, 0u8)?;
            between("recs[].blockcount", blocks, 1u8, geometry.header_blocks(group))?;
        } else {
            geometry.verify_run(
                ["recs[].startblock", "recs[].blockcount"],
                group,
                start,
                blocks,
            )?;
        }
        // Only a file's own extents have an offset, and only data can be unwritten.
        let allowed = match owner {
            Some(Owner::Inode(inode)) => {
                geometry.verify_inode_number("recs[].owner", inode)?;
                match (self.is_map_block(), self.is_attr_fork()) {
                    (true, _) => MAP_BLOCK | ATTR_FORK,
                    (false, true) => ATTR_FORK | OFFSET_MASK,
                    (false, false) => UNWRITTEN | OFFSET_MASK,
                }
            }
            Some(_) => 0,
            None => {
                return require(
                    false,
                    "recs[].owner",
                    self.owner,
                    "an inode or a kind of metadata",
                );
            }
        };
        equal_bits("recs[].offset", offset, offset & allowed)
    }
}

#[inline]
fn key(start: Be32, owner: Be64, offset: Be64) -> Key {
    [start.get().into(), owner.get(), offset.get() & !UNWRITTEN]
}

macro_rules! mapping_tree {
    ($name:ident, $magic:literal, $in_inode:literal) => {
        impl Tree for $name {
            type Record = Mapping;
            type Keys = MappingKeys;
            const MAGIC: [u32; 2] = [$magic; 2];
            const IN_INODE: bool = $in_inode;

            #[inline]
            fn record_key(record: &Mapping) -> Key {
                key(record.start, record.owner, record.offset)
            }

            fn child_key(keys: &MappingKeys) -> Key {
                key(keys.start, keys.owner, keys.offset)
            }

            #[inline]
            fn record_high_key(record: &Mapping) -> Option<Key> {
                let [start, owner, offset] = Self::record_key(record);
                let last = u64::from(record.blocks.get().saturating_sub(1));
                Some([
                    start.saturating_add(last),
                    owner,
                    offset.saturating_add(if has_offset(owner, offset) { last } else { 0 }),
                ])
            }

            fn child_high_key(keys: &MappingKeys) -> Option<Key> {
                Some(key(keys.high_start, keys.high_owner, keys.high_offset))
            }

            #[inline]
            fn verify_record(record: &Mapping, geometry: &Geometry, group: Group) -> Verified {
                record.verify(geometry, group)
            }
        }
    };
}

tree! {
    /// The owners of an AG's blocks.
    #[doc(alias = "rmapbt")]
    ReverseMaps
}
mapping_tree!(ReverseMaps, 0x524d_4233, false);

tree! {
    /// The owners of a realtime group's blocks.
    #[doc(alias = "rtrmapbt")]
    RealtimeReverseMaps
}
mapping_tree!(RealtimeReverseMaps, 0x4d41_5052, true);
