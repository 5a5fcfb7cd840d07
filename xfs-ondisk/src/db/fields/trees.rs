//! Btree blocks, their roots in inodes, and lists of extents.

use super::node::{Link, Look, Members, Node, all, one, some};
use crate::db::Kind;
use crate::format::btree::{LongHeader, RootHeader, ShortHeader};
use crate::format::extent::{ExtentKey, PackedExtent};
use crate::format::free_space::FreeExtent;
use crate::format::inode::Fork;
use crate::format::inode_chunk::{Chunk, ChunkKey};
use crate::format::refcount::{Refcount, RefcountKey, STAGING};
use crate::format::reverse_map::{
    ATTR_FORK, MAP_BLOCK, Mapping, MappingKeys, OFFSET_MASK, UNWRITTEN,
};
use crate::format::unverified::tree_shape::{Parts, TreeShape};
use crate::format::{Features, Geometry, Style};
use std::mem::offset_of;

pub(super) fn block(kind: Kind, shape: &TreeShape, bytes: &[u8], geometry: &Geometry) -> Vec<Node> {
    let mut header =
        if shape.in_inode { all::<LongHeader>(0).owned_by("owner") } else { all::<ShortHeader>(0) };
    if !geometry.is_v5() {
        header.truncate(header.iter().take_while(|field| field.name != "bno").count());
    }
    let header = header.link("leftsib rightsib", pointer(kind, shape));
    header
        .into_iter()
        .chain(contents(kind, shape, &shape.block(bytes, geometry), 0, geometry))
        .collect()
}

/// A root that fills `fork`, which starts at byte `at` of its inode.
pub(super) fn root(
    kind: Kind,
    shape: &TreeShape,
    fork: &[u8],
    at: usize,
    geometry: &Geometry,
) -> Vec<Node> {
    all::<RootHeader>(at)
        .into_iter()
        .chain(contents(kind, shape, &shape.root(fork), at, geometry))
        .collect()
}

fn pointer(kind: Kind, shape: &TreeShape) -> Link {
    if shape.in_inode { Link::Block(kind) } else { Link::AgBlock(kind) }
}

fn contents(
    kind: Kind,
    shape: &TreeShape,
    parts: &Parts,
    at: usize,
    geometry: &Geometry,
) -> Vec<Node> {
    let [items, pointers] =
        [&parts.items, &parts.pointers].map(|range| at + range.start..at + range.end);
    if parts.level == 0 {
        let records = Node::records(items, shape.record_size, |at| record(kind, at, geometry));
        return Node::array("recs", 1, Look::Table, records)
            .map(|array| array.claiming(parts.count.into()))
            .into_iter()
            .collect();
    }
    let keys = Node::array(
        "keys",
        1,
        Look::Table,
        Node::records(items, shape.key_size, |at| key(kind, at)),
    );
    let pointers = Node::numbers(pointers, shape.pointer_size, Style::Pointer)
        .map(|child| child.linked(pointer(kind, shape)));
    keys.into_iter().chain(Node::array("ptrs", 1, Look::Numbers, pointers)).collect()
}

pub(super) fn extent(at: usize, fork: Fork) -> Vec<Node> {
    some::<PackedExtent>(at, "startoff startblock blockcount extentflag")
        .link("startoff", Link::FileBlock(fork))
        .link("startblock", Link::Extent(fork))
}

fn record(kind: Kind, at: usize, geometry: &Geometry) -> Vec<Node> {
    let data = Link::AgBlock(Kind::Data);
    match kind {
        Kind::DataMap => extent(at, Fork::Data),
        Kind::AttributeMap => extent(at, Fork::Attributes),
        Kind::FreeSpaceByBlock | Kind::FreeSpaceBySize => {
            all::<FreeExtent>(at).link("startblock", data)
        }
        Kind::InodeBtree | Kind::FreeInodeBtree if geometry.has(Features::SPARSE_INODES) => {
            all::<Chunk>(at).link("startino", Link::AgInode)
        }
        Kind::InodeBtree | Kind::FreeInodeBtree => {
            // The count of free inodes then has the room of the two fields before it too.
            let count = at + offset_of!(Chunk, holes)..at + offset_of!(Chunk, free);
            some::<Chunk>(at, "startino freecount free")
                .link("startino", Link::AgInode)
                .change("freecount", |field| Node::bytes(field.name, count.clone(), Style::Signed))
        }
        Kind::Refcounts | Kind::RealtimeRefcounts => staged(all::<Refcount>(at)),
        _ => {
            let mut fields = some::<Mapping>(at, "startblock blockcount owner");
            fields.extend(flagged_offset(
                &one::<Mapping>(at, "offset"),
                ["offset", "extentflag", "attrfork", "bmbtblock"],
            ));
            if kind == Kind::ReverseMaps { fields.link("startblock", data) } else { fields }
        }
    }
}

fn key(kind: Kind, at: usize) -> Vec<Node> {
    match kind {
        Kind::DataMap | Kind::AttributeMap => all::<ExtentKey>(at),
        Kind::FreeSpaceByBlock => all::<FreeExtent>(at),
        Kind::FreeSpaceBySize => some::<FreeExtent>(at, "blockcount startblock"),
        Kind::InodeBtree | Kind::FreeInodeBtree => {
            all::<ChunkKey>(at).link("startino", Link::AgInode)
        }
        Kind::Refcounts | Kind::RealtimeRefcounts => staged(all::<RefcountKey>(at)),
        _ => {
            let field = |name| one::<MappingKeys>(at, name);
            let mut fields = some::<MappingKeys>(at, "startblock owner");
            fields.extend(flagged_offset(
                &field("offset"),
                ["offset", "extentflag", "attrfork", "bmbtblock"],
            ));
            fields.extend(some::<MappingKeys>(at, "startblock_hi owner_hi"));
            fields.extend(flagged_offset(
                &field("offset_hi"),
                ["offset_hi", "extentflag_hi", "attrfork_hi", "bmbtblock_hi"],
            ));
            fields
                .retain(|field| kind == Kind::ReverseMaps || !field.name.starts_with("extentflag"));
            fields
        }
    }
}

fn flagged_offset(word: &Node, names: [&'static str; 4]) -> impl Iterator<Item = Node> + use<> {
    let word = word.clone();
    names
        .into_iter()
        .zip([OFFSET_MASK, UNWRITTEN, ATTR_FORK, MAP_BLOCK])
        .map(move |(name, mask)| word.masked(name, mask))
}

/// Splits the flag off the first field, and puts it last.
fn staged(mut fields: Vec<Node>) -> Vec<Node> {
    fields.push(fields[0].masked("cowflag", STAGING.into()));
    fields[0] = fields[0].masked(fields[0].name, (!STAGING).into()).styled(Style::Decimal);
    fields
}
