//! What all btrees share: block headers, and where records, keys and pointers lie.
//!
//! ```text
//! leaf (level 0):  | header | record | record | ..                          |
//! node:            | header | key | key | .. (unused) | pointer | pointer | .. |
//! ```
//!
//! A node's pointers start where the room for its keys ends, however few keys it has. The header of a
//! tree that belongs to an AG has 32-bit pointers. That of a tree whose root lies in an inode has
//! 64-bit pointers, because its blocks can be in any AG.

use super::basics::field::{array, split};
use super::v5::stamp::Stamp;
use super::verify::fault::{Verified, at_most, between, magic};
use super::{Be16, Be32, Be64, Geometry, Group, Layout, Le32, Lsn, NULL32, NULL64, Origin, Uuid};
use core::mem::offset_of;

/// The sibling pointer of the first or last block of a level. A short header holds its low half.
pub(crate) const NO_SIBLING: u64 = NULL64;

/// No btree of any geometry is higher.
pub(crate) const MAX_LEVELS: u16 = 32;

layout! {
    /// The header of a btree block that belongs to an AG. On v4 it ends before `sector`.
    ShortHeader (56) {
        magic: Be32 = "magic" Hex,
        level: Be16 = "level" Decimal,
        count: Be16 = "numrecs" Decimal,
        left: Be32 = "leftsib" Pointer,
        right: Be32 = "rightsib" Pointer,
        sector: Be64 = "bno" Pointer,
        lsn: Be64 = "lsn" Hex,
        uuid: Uuid = "uuid" Uuid,
        owner: Be32 = "owner" Decimal,
        crc: Le32 = "crc" Checksum,
    }
}

layout! {
    /// The header of a btree block that belongs to an inode. On v4 it ends before `sector`.
    LongHeader (72) {
        magic: Be32 = "magic" Hex,
        level: Be16 = "level" Decimal,
        count: Be16 = "numrecs" Decimal,
        left: Be64 = "leftsib" Pointer,
        right: Be64 = "rightsib" Pointer,
        sector: Be64 = "bno" Pointer,
        lsn: Be64 = "lsn" Hex,
        uuid: Uuid = "uuid" Uuid,
        owner: Be64 = "owner" Pointer,
        crc: Le32 = "crc" Checksum,
        pad: Be32 = "pad" Padding,
    }
}

layout! {
    /// The header of a btree root that lies inside an inode.
    #[doc(alias = "xfs_bmdr_block")]
    RootHeader (4) {
        level: Be16 = "level" Decimal,
        count: Be16 = "numrecs" Decimal,
    }
}

/// A key of any tree, widened so that comparing keys compares these numbers.
pub type Key = [u64; 3];

pub(crate) mod private {
    pub trait Sealed {}
}

/// One of XFS's btrees.
pub trait Tree: private::Sealed + 'static {
    /// What its leaves hold.
    type Record: Layout;
    /// What its nodes hold for each child.
    type Keys: Layout;
    /// The magic number on v4 and on v5.
    const MAGIC: [u32; 2];
    /// Whether its root lies in an inode, and so its pointers have 64 bits.
    const IN_INODE: bool;
    /// The bytes that a root in an inode sets aside for each child's keys.
    const ROOT_KEY_SPACE: usize = size_of::<Self::Keys>();

    /// The lowest key that a record covers.
    fn record_key(record: &Self::Record) -> Key;

    /// The lowest key below a child.
    fn child_key(keys: &Self::Keys) -> Key;

    /// The highest key that a record covers, in a tree whose records can overlap.
    fn record_high_key(_: &Self::Record) -> Option<Key> {
        None
    }

    /// The highest key below a child, in a tree whose records can overlap.
    fn child_high_key(_: &Self::Keys) -> Option<Key> {
        None
    }

    /// The lowest key that the next record may have.
    fn next_key(record: &Self::Record) -> Key {
        let [first, second, third] = Self::record_key(record);
        [first, second, third.saturating_add(1)]
    }

    /// Verifies a record. A block map's extents need only be on the device of `group`.
    fn verify_record(record: &Self::Record, geometry: &Geometry, group: Group) -> Verified;
}

/// A block of a btree, or its root inside an inode.
#[derive(Debug)]
#[non_exhaustive]
pub struct Node<'a, T: Tree> {
    /// 0 for a leaf.
    pub level: u16,
    /// The previous block on this level.
    pub left: Option<u64>,
    /// The next block on this level.
    pub right: Option<u64>,
    /// When it was last logged.
    pub lsn: Lsn,
    /// How many records or children fit.
    pub capacity: usize,
    /// A leaf's records.
    pub records: &'a [T::Record],
    /// The keys of the children.
    pub keys: &'a [T::Keys],
    pointers: &'a [u8],
}

impl<'a, T: Tree> Node<'a, T> {
    pub(crate) const POINTER_SIZE: usize = if T::IN_INODE { 8 } else { 4 };

    pub(crate) fn header_size(geometry: &Geometry) -> usize {
        if T::IN_INODE {
            geometry.by_version(offset_of!(LongHeader, sector), size_of::<LongHeader>())
        } else {
            geometry.by_version(offset_of!(ShortHeader, sector), size_of::<ShortHeader>())
        }
    }

    /// Verifies a block's header. The records are [`Tree::verify_record`]'s to verify.
    pub fn parse(block: &'a [u8], geometry: &Geometry, origin: Origin) -> Verified<Self> {
        let short = ShortHeader::view(block)?;
        let long = LongHeader::view(block)?;
        magic("magic", short.magic, T::MAGIC[usize::from(geometry.is_v5())])?;
        let (stamp, lsn, siblings) = if T::IN_INODE {
            let stamp = Stamp {
                crc: &long.crc,
                uuid: &long.uuid,
                sector: long.sector,
                owner: long.owner.get(),
            };
            (
                stamp,
                long.lsn,
                [long.left, long.right].map(|link| Some(link.get()).filter(|&to| to != NULL64)),
            )
        } else {
            let owner = short.owner.get().into();
            let stamp = Stamp { crc: &short.crc, uuid: &short.uuid, sector: short.sector, owner };
            (
                stamp,
                short.lsn,
                [short.left, short.right]
                    .map(|link| (link.get() != NULL32).then(|| link.get().into())),
            )
        };
        if geometry.is_v5() {
            stamp.verify(block, geometry, origin)?;
        }
        let node = Self::from_body(
            &block[Self::header_size(geometry)..],
            size_of::<T::Keys>(),
            short.level,
            short.count,
        )?;
        let lsn = geometry.by_version(Lsn::NONE, Lsn(lsn.get()));
        Ok(Self { left: siblings[0], right: siblings[1], lsn, ..node })
    }

    /// Verifies the header of a root that fills an inode's fork.
    pub fn parse_root(fork: &'a [u8]) -> Verified<Self> {
        let (header, body) = split::<RootHeader>(fork)?;
        Self::from_body(body, T::ROOT_KEY_SPACE, header.level, header.count)
    }

    fn from_body(body: &'a [u8], key_space: usize, level: Be16, count: Be16) -> Verified<Self> {
        at_most("level", level, MAX_LEVELS - 1)?;
        let level = level.get();
        let count = usize::from(count.get());
        let capacity = body
            .len()
            .checked_div(if level == 0 {
                size_of::<T::Record>()
            } else {
                key_space.saturating_add(Self::POINTER_SIZE)
            })
            .unwrap_or(0);
        // A node needs a child. A leaf may be empty, as the root of an empty tree is.
        between("numrecs", count, u8::from(level > 0), capacity)?;
        let empty = Self {
            level,
            left: None,
            right: None,
            lsn: Lsn::NONE,
            capacity,
            records: &[],
            keys: &[],
            pointers: &[],
        };
        if level == 0 {
            return Ok(Self { records: array("numrecs", body, count)?, ..empty });
        }
        let pointers = &body[capacity.saturating_mul(size_of::<T::Keys>())..]
            [..count.saturating_mul(Self::POINTER_SIZE)];
        Ok(Self { keys: array("numrecs", body, count)?, pointers, ..empty })
    }

    /// The number of records or children.
    pub fn count(&self) -> usize {
        self.records.len().saturating_add(self.keys.len())
    }

    /// The children's block numbers: within the AG, or in the file system for a tree in an inode.
    pub fn children(&self) -> impl Iterator<Item = u64> + use<'a, T> {
        self.pointers.chunks_exact(Self::POINTER_SIZE).map(super::basics::field::big_endian)
    }
}

/// Declares the type that stands for a tree.
macro_rules! tree {
    ($(#[$meta:meta])* $name:ident) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug)]
        pub enum $name {}
        impl $crate::format::btree::private::Sealed for $name {}
    };
}
pub(super) use tree;
