//! Which bytes of a v5 structure mean anything.
//!
//! The kernel never clears the free part of a block, so a new block is right even if that part holds
//! garbage. Log replay uses this to tell whether the log has supplied every byte that matters.

use super::block_form::Form;
use super::slots;
use super::tree_shape::TreeShape;
use crate::format::agf::{self, Agf};
use crate::format::agi::{self, Agi};
use crate::format::basics::convert::{index, span};
use crate::format::extent::{BlockMap, PackedExtent};
use crate::format::free_space::{ByBlock, BySize};
use crate::format::inode::{Fork, ForkFormat, Inode, MetadataKind};
use crate::format::inode_chunk::{AllChunks, ChunksWithRoom};
use crate::format::refcount::{RealtimeRefcounts, Refcounts};
use crate::format::reverse_map::{RealtimeReverseMaps, ReverseMaps};
use crate::format::superblock::{self, Superblock};
use crate::format::{Geometry, Ino, Layout, attr_short, dir, dir_data, dir_free, remote};
use core::ops::Range;

const TREES: [TreeShape; 9] = [
    TreeShape::of::<ByBlock>(),
    TreeShape::of::<BySize>(),
    TreeShape::of::<AllChunks>(),
    TreeShape::of::<ChunksWithRoom>(),
    TreeShape::of::<ReverseMaps>(),
    TreeShape::of::<Refcounts>(),
    TreeShape::of::<BlockMap>(),
    TreeShape::of::<RealtimeReverseMaps>(),
    TreeShape::of::<RealtimeRefcounts>(),
];

/// Passes on the ranges of a block that are in use. Of an unknown kind of block, all is.
pub(crate) fn in_block(block: &[u8], geometry: &Geometry, mut used: impl FnMut(Range<usize>)) {
    if let Some(shape) = TREES.iter().find(|shape| shape.has_magic(block, geometry)) {
        let parts = shape.block(block, geometry);
        used(0..parts.items.end);
        return used(parts.pointers);
    }
    let is_whole_directory_block = block.len() == index(geometry.dir_block_size);
    let form = match block.len() {
        _ if is_whole_directory_block => {
            Form::of_directory(block, geometry).filter(|it| it.has_magic(block, geometry))
        }
        _ => None,
    };
    let form = form.or_else(|| {
        Form::of_attributes(block, geometry).filter(|it| it.has_magic(block, geometry))
    });
    match (form, block.first_chunk().map(|&magic| u32::from_be_bytes(magic))) {
        (Some(form), _) => in_directory_or_attributes(form, block, geometry, used),
        (_, Some(superblock::MAGIC)) => used(0..size_of::<Superblock>()),
        (_, Some(agf::MAGIC)) => used(0..size_of::<Agf>()),
        (_, Some(agi::MAGIC)) => used(0..size_of::<Agi>()),
        (_, Some(remote::SYMLINK_MAGIC)) => {
            let length = remote::Header::view(block).map_or(0, |header| index(header.bytes));
            used(0..length.saturating_add(size_of::<remote::Header>()).min(block.len()));
        }
        _ => used(0..block.len()),
    }
}

fn in_directory_or_attributes(
    form: Form,
    block: &[u8],
    geometry: &Geometry,
    mut used: impl FnMut(Range<usize>),
) {
    match form {
        Form::DirSingle | Form::DirData => {
            let end = if form == Form::DirSingle {
                slots::block_index(block, geometry).start
            } else {
                block.len()
            };
            used(0..dir_data::header_size(geometry));
            used(end..block.len());
            for slot in slots::data_slots(&block[..end], geometry) {
                if slot.name.is_some() {
                    used(slot.bytes);
                } else {
                    used(span(slot.bytes.start, size_of::<dir_data::GapHeader>()));
                    used(slot.bytes.end.saturating_sub(2)..slot.bytes.end);
                }
            }
        }
        Form::DirSingleLeaf => {
            used(0..slots::hash_entries(block, geometry).end);
            used(slots::leaf_table(block, geometry).start..block.len());
        }
        Form::DirLeaf | Form::Node => used(0..slots::hash_entries(block, geometry).end),
        Form::DirFree => {
            let header = dir_free::Header::view(&block[dir::header_size(geometry)..]);
            let count = header.map_or(0, |header| index(header.valid));
            used(
                0..slots::fitting::<u16>(dir_free::table_offset(geometry), count, block.len()).end,
            );
        }
        Form::AttrLeaf => {
            used(0..slots::attr_index(block, geometry).end);
            slots::leaf_attrs(block, geometry)
                .flatten()
                .for_each(|slot| used(slot.start..slot.value.end));
        }
        Form::AttrValue => used(0..block.len()),
    }
}

/// Passes on the ranges of an inode that are in use.
pub(crate) fn in_inode(bytes: &[u8], geometry: &Geometry, mut used: impl FnMut(Range<usize>)) {
    let Ok(inode) = Inode::view(bytes, geometry, Ino(0)) else { return used(0..bytes.len()) };
    let mut start = bytes.len().saturating_sub(inode.forks.len());
    used(0..start);
    for fork in [Fork::Data, Fork::Attributes].into_iter().filter(|_| inode.core().mode != 0) {
        let contents = inode.fork(fork);
        let mut used_here = |part: Range<usize>| {
            let [from, to] =
                [part.start, part.end].map(|at| start.saturating_add(at.min(contents.len())));
            used(from..to);
        };
        let mut in_root = |shape: TreeShape| {
            let parts = shape.root(contents);
            used_here(0..parts.items.end);
            used_here(parts.pointers);
        };
        match (inode.format(fork), inode.metadata_kind()) {
            (Some(ForkFormat::Btree), _) => in_root(TreeShape::of::<BlockMap>()),
            (Some(ForkFormat::MetadataBtree), Some(MetadataKind::RealtimeRefcounts)) => {
                in_root(TreeShape::of::<RealtimeRefcounts>())
            }
            (Some(ForkFormat::MetadataBtree), _) => in_root(TreeShape::of::<RealtimeReverseMaps>()),
            (Some(ForkFormat::Device), _) => used_here(0..size_of::<u32>()),
            (Some(ForkFormat::Extents), _) => used_here(
                0..index(inode.extent_count(fork)).saturating_mul(size_of::<PackedExtent>()),
            ),
            (Some(ForkFormat::Local), _) if fork == Fork::Data => used_here(0..index(inode.size())),
            (Some(ForkFormat::Local), _) => used_here(
                0..attr_short::Header::view(contents).map_or(0, |it| index(it.total_size)),
            ),
            (None, _) => used_here(0..contents.len()),
        }
        start = start.saturating_add(contents.len());
    }
}
