//! Says which structure a sector starts, by its magic number alone.

use crate::format::btree::Tree;
use crate::format::extent::BlockMap;
use crate::format::free_space::{ByBlock, BySize};
use crate::format::inode_chunk::{AllChunks, ChunksWithRoom};
use crate::format::v5::offsets::{IN_HASH_TREES, V5FieldOffsets};
use crate::format::{attr_leaf, dir_data, dir_free, inode, quota};

/// What a sector looks like. Nothing but its first bytes has been looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    Inode,
    QuotaRecord,
    /// A header or block that has the fields of version 5. An AG's headers have them in both versions.
    SelfDescribing,
    V4BmapBtree,
    V4FreeSpaceByBlock,
    V4FreeSpaceBySize,
    V4InodeBtree,
    V4FreeInodeBtree,
    V4Directory,
    V4AttributeLeaf,
}

/// `None` for zeroes, for the middle of a block, and for nearly all contents of files.
pub(crate) fn start_of(sector: &[u8]) -> Option<Start> {
    let &[a, b, c, d, version, format, _, _, e, f] = sector.first_chunk()?;
    let (long, short) = (u32::from_be_bytes([a, b, c, d]), u16::from_be_bytes([a, b]));
    // The blocks of a hash tree start with their sibling links.
    let in_hash_tree = u16::from_be_bytes([e, f]);
    let directory = [dir_data::SINGLE_MAGIC, dir_data::MAGIC, dir_free::MAGIC];
    Some(match long {
        // Two letters are weak evidence, so the two small numbers behind the mode must fit too.
        _ if short == inode::MAGIC && version <= 3 && format <= 5 => Start::Inode,
        _ if short == quota::MAGIC && c == 1 => Start::QuotaRecord,
        _ if V5FieldOffsets::of_any_block(sector).is_some() => Start::SelfDescribing,
        _ if long == BlockMap::MAGIC[0] => Start::V4BmapBtree,
        _ if long == ByBlock::MAGIC[0] => Start::V4FreeSpaceByBlock,
        _ if long == BySize::MAGIC[0] => Start::V4FreeSpaceBySize,
        _ if long == AllChunks::MAGIC[0] => Start::V4InodeBtree,
        _ if long == ChunksWithRoom::MAGIC[0] => Start::V4FreeInodeBtree,
        _ if directory.iter().any(|[v4, _]| long == *v4) => Start::V4Directory,
        _ if in_hash_tree == attr_leaf::MAGIC[0] => Start::V4AttributeLeaf,
        _ if IN_HASH_TREES.iter().any(|[v4, _]| in_hash_tree == *v4) => Start::V4Directory,
        _ => return None,
    })
}
