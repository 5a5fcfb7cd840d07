//! What each kind of btree adds to its reading half: how to make keys from records.

use super::Editable;
use crate::format::btree::Key;
use crate::format::extent::{BlockMap, ExtentKey, PackedExtent};
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::inode_chunk::{AllChunks, Chunk, ChunkKey, ChunksWithRoom};
use crate::format::refcount::{RealtimeRefcounts, Refcount, RefcountKey, Refcounts};
use crate::format::reverse_map::RealtimeReverseMaps;
use crate::format::reverse_map::{Mapping, MappingKeys, ReverseMaps, UNWRITTEN};

impl Editable for ByBlock {
    fn keys_of(record: &FreeExtent) -> FreeExtent {
        *record
    }
}

impl Editable for BySize {
    fn keys_of(record: &FreeExtent) -> FreeExtent {
        *record
    }
}

impl Editable for AllChunks {
    fn keys_of(record: &Chunk) -> ChunkKey {
        ChunkKey { first: record.first }
    }
}

impl Editable for ChunksWithRoom {
    fn keys_of(record: &Chunk) -> ChunkKey {
        ChunkKey { first: record.first }
    }
}

impl Editable for BlockMap {
    fn keys_of(record: &PackedExtent) -> ExtentKey {
        ExtentKey { file_block: record.unpack().file_block.into() }
    }
}

impl Editable for ReverseMaps {
    fn keys_of(&Mapping { start, owner, offset, .. }: &Mapping) -> MappingKeys {
        let offset = (offset.get() & !UNWRITTEN).into();
        MappingKeys {
            start,
            owner,
            offset,
            high_start: start,
            high_owner: owner,
            high_offset: offset,
        }
    }

    fn reaching(keys: MappingKeys, [start, owner, offset]: Key) -> MappingKeys {
        MappingKeys {
            high_start: (start as u32).into(),
            high_owner: owner.into(),
            high_offset: offset.into(),
            ..keys
        }
    }
}

impl Editable for RealtimeReverseMaps {
    fn keys_of(record: &Mapping) -> MappingKeys {
        ReverseMaps::keys_of(record)
    }

    fn reaching(keys: MappingKeys, highest: Key) -> MappingKeys {
        ReverseMaps::reaching(keys, highest)
    }
}

impl Editable for Refcounts {
    fn keys_of(record: &Refcount) -> RefcountKey {
        RefcountKey { flagged_start: record.flagged_start }
    }
}

impl Editable for RealtimeRefcounts {
    fn keys_of(record: &Refcount) -> RefcountKey {
        Refcounts::keys_of(record)
    }
}
