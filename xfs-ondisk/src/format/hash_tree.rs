//! The tree by which directories and attributes are looked up: its hash and its inner nodes.
//!
//! XFS calls it the *dabtree*. Unlike the other btrees, it lives inside a fork, so its pointers are
//! block numbers in the file. A node's key is the highest hash below each child, and not the lowest.
//!
//! ```text
//! | next | previous | magic | v5 fields | count | level | (last hash, block) | (last hash, block) | ..
//! ```

use super::basics::field::{array, split};
use super::v5::stamp::Stamp;
use super::verify::fault::{Refine, Verified, at_least, between, magic};
use super::{Be16, Be32, Be64, Code, Geometry, Layout, Le32, Lsn, Origin, Uuid};

/// An inner node, on v4 and on v5.
pub const MAGIC: [u16; 2] = [0xfebe, 0x3ebe];
/// The kernel keeps a path of this many blocks, so no tree is higher.
pub(crate) const MAX_LEVEL: u16 = 5;

/// The hash of a name.
#[inline]
#[doc(alias = "xfs_da_hashname")]
pub fn name_hash(name: &[u8]) -> u32 {
    name.iter().fold(0, |hash: u32, &byte| hash.rotate_left(7) ^ u32::from(byte))
}

/// Makes ASCII and Latin-1 capitals small.
pub(crate) fn fold_case(byte: u8) -> u8 {
    if matches!(byte, b'A'..=b'Z' | 0xc0..=0xd6 | 0xd8..=0xde) { byte | 0x20 } else { byte }
}

/// The hash of a name whose case does not count.
pub(crate) fn folded_name_hash(name: &[u8]) -> u32 {
    name.iter().fold(0, |hash: u32, &byte| hash.rotate_left(7) ^ u32::from(fold_case(byte)))
}

layout! {
    /// How every node and leaf starts.
    #[doc(alias = "xfs_da_blkinfo")]
    BlockInfo (12) {
        next: Be32 = "forw" Decimal,
        previous: Be32 = "back" Decimal,
        magic: Be16 = "magic" Hex,
        pad: Be16 = "pad" Padding,
    }
}

layout! {
    /// What follows that on v5.
    #[doc(alias = "xfs_da3_blkinfo")]
    BlockStamp (44) {
        crc: Le32 = "crc" Checksum,
        sector: Be64 = "bno" Pointer,
        lsn: Be64 = "lsn" Hex,
        uuid: Uuid = "uuid" Uuid,
        owner: Be64 = "owner" Pointer,
    }
}

layout! {
    /// What follows the common header in an inner node.
    NodeHeader (4) {
        count: Be16 = "count" Decimal,
        level: Be16 = "level" Decimal,
    }
}

layout! {
    /// A child of an inner node.
    #[doc(alias = "xfs_da_node_entry")]
    Child (8) {
        /// The highest hash below it.
        last_hash: Be32 = "hashval" Hex,
        /// Its block in the fork.
        block: Be32 = "before" Decimal,
    }
}

/// A block's neighbours on its level, as blocks of the fork. 0 is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Links {
    /// The block with lower hashes.
    pub previous: u32,
    /// The block with higher hashes.
    pub next: u32,
    /// When the block was last logged.
    pub lsn: Lsn,
}

pub(crate) fn header_size(geometry: &Geometry) -> usize {
    size_of::<BlockInfo>().saturating_add(geometry.by_version(0, size_of::<BlockStamp>()))
}

/// Where the entries start in a block whose own header is `H`.
pub(crate) fn entries_offset<H>(geometry: &Geometry) -> usize {
    header_size(geometry).saturating_add(size_of::<H>()).next_multiple_of(8)
}

/// Verifies the common header, and returns what follows it.
pub(super) fn verify_header<'a>(
    block: &'a [u8],
    geometry: &Geometry,
    origin: Origin,
    magics: [u16; 2],
) -> Verified<(Links, &'a [u8])> {
    at_least("length", block.len(), geometry.block_size)?;
    let (info, rest) = split::<BlockInfo>(block)?;
    magic("magic", info.magic, magics[usize::from(geometry.is_v5())])?;
    let mut lsn = Lsn::NONE;
    if geometry.is_v5() {
        let own = BlockStamp::view(rest)?;
        Stamp { crc: &own.crc, uuid: &own.uuid, sector: own.sector, owner: own.owner.get() }
            .verify(block, geometry, origin)?;
        lsn = Lsn(own.lsn.get());
    }
    Ok((
        Links { previous: info.previous.get(), next: info.next.get(), lsn },
        &block[header_size(geometry)..],
    ))
}

pub(super) fn verify_hash_order(
    field: &'static str,
    hashes: impl Iterator<Item = u32>,
) -> Verified {
    let mut previous = 0;
    for (index, hash) in hashes.enumerate() {
        at_least(field, hash, previous).at(index).code(Code::OutOfOrder)?;
        previous = hash;
    }
    Ok(())
}

/// A verified inner node.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct HashNode<'a> {
    /// Its neighbours.
    pub links: Links,
    /// 1 if its children are leaves.
    pub level: u16,
    /// Its children, in the order of their hashes.
    pub children: &'a [Child],
}

impl<'a> HashNode<'a> {
    /// Whether a block has the magic number of an inner node.
    pub fn is_node(block: &[u8]) -> bool {
        BlockInfo::view(block).is_ok_and(|info| MAGIC.contains(&info.magic.get()))
    }

    /// Verifies an inner node.
    pub fn parse(block: &'a [u8], geometry: &Geometry, origin: Origin) -> Verified<Self> {
        let (links, rest) = verify_header(block, geometry, origin, MAGIC)?;
        let header = NodeHeader::view(rest)?;
        between("level", header.level, 1u8, MAX_LEVEL)?;
        at_least("count", header.count, 1u8)?;
        let children: &[Child] = array(
            "count",
            &block[entries_offset::<NodeHeader>(geometry)..],
            header.count.get().into(),
        )?;
        verify_hash_order("btree[].hashval", children.iter().map(|child| child.last_hash.get()))?;
        Ok(Self { links, level: header.level.get(), children })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_are_those_that_xfs_db_prints() {
        assert_eq!(name_hash(b".."), 0x172e);
        assert_eq!(name_hash(b"0.refcount"), 0x1318_e05a);
        assert_eq!(folded_name_hash(b"RTGroups"), 0x2d18_ab4c);
    }
}
