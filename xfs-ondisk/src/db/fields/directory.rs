//! Directories, in an inode and in blocks.

use super::node::{Link, Look, Members, Node, all, some};
use crate::format::dir_data::{BestFree, EntryHeader, GapHeader};
use crate::format::dir_leaf::LeafEntry;
use crate::format::hash_tree::{self, BlockInfo, BlockStamp, Child, NodeHeader};
use crate::format::inode::Fork;
use crate::format::unverified::block_form::Form;
use crate::format::unverified::slots;
use crate::format::{
    Features, Geometry, Layout, Style, dir, dir_data, dir_free, dir_leaf, dir_short,
};
use std::ops::Range;

/// A directory that fills `fork`, which starts at byte `at` of its inode.
pub(super) fn short(fork: &[u8], at: usize, geometry: &Geometry) -> Option<Vec<Node>> {
    let inode = |name, bytes: Range<usize>| {
        let width = if bytes.len() == 4 { "i4" } else { "i8" };
        Node::group(
            name,
            vec![
                Node::bytes(width, at + bytes.start..at + bytes.end, Style::Decimal)
                    .linked(Link::Inode),
            ],
        )
    };
    let (parent, entries) = slots::short_dir(fork, geometry)?;
    let mut header = all::<dir_short::Header>(at);
    header.push(inode("parent", parent));
    let entries = entries.map(|slot| {
        let mut fields = all::<dir_short::EntryHeader>(at + slot.start);
        let name_end = at + slot.name.end;
        fields.extend([
            Node::bytes("name", at + slot.name.start..name_end, Style::Text),
            inode("inumber", slot.inode),
        ]);
        fields.extend(
            geometry
                .has(Features::FILE_TYPE)
                .then(|| Node::bytes("filetype", name_end..name_end + 1, Style::Decimal)),
        );
        Node::group("", fields)
    });
    Some(
        [Node::group("hdr", header)]
            .into_iter()
            .chain(Node::array("list", 0, Look::Fields, entries))
            .collect(),
    )
}

pub(super) fn block(form: Form, bytes: &[u8], geometry: &Geometry) -> Vec<Node> {
    let index = |name, range| {
        Node::array(
            name,
            0,
            Look::Fields,
            Node::records(range, size_of::<LeafEntry>(), all::<LeafEntry>),
        )
    };
    let fields = match form {
        Form::DirSingle => {
            let range = slots::block_index(bytes, geometry);
            let tail = Node::group("btail", all::<dir_data::Tail>(range.end));
            vec![
                Some(data_header("bhdr", geometry)),
                entries("bu", bytes, range.start, geometry),
                index("bleaf", range),
                Some(tail),
            ]
        }
        Form::DirSingleLeaf | Form::DirLeaf => {
            let table = (form == Form::DirSingleLeaf).then(|| slots::leaf_table(bytes, geometry));
            vec![
                Some(tree_header::<dir_leaf::Header>("lhdr", Fork::Data, geometry)),
                table.clone().and_then(|table| {
                    Node::array("lbests", 0, Look::Numbers, Node::numbers(table, 2, Style::Hex))
                }),
                index("lents", slots::hash_entries(bytes, geometry)),
                table.map(|table| Node::group("ltail", all::<dir_leaf::Tail>(table.end))),
            ]
        }
        Form::DirFree => {
            let at = dir::header_size(geometry);
            let count = dir_free::Header::view(&bytes[at..])
                .map_or(0, |header| header.valid.get() as usize);
            let table = slots::fitting::<u16>(dir_free::table_offset(geometry), count, bytes.len());
            let header =
                [block_header(geometry)].into_iter().chain(all::<dir_free::Header>(at)).collect();
            vec![
                Some(Node::group("fhdr", header)),
                Node::array("fbests", 0, Look::NumbersButZero, Node::numbers(table, 2, Style::Hex)),
            ]
        }
        Form::Node => return node(["nhdr", "nbtree"], Fork::Data, bytes, geometry),
        _ => vec![Some(data_header("dhdr", geometry)), entries("du", bytes, bytes.len(), geometry)],
    };
    fields.into_iter().flatten().collect()
}

fn block_header(geometry: &Geometry) -> Node {
    let mut fields = all::<dir::BlockHeader>(0).owned_by("owner");
    if geometry.is_v5() { Node::group("hdr", fields) } else { fields.swap_remove(0) }
}

fn data_header(name: &'static str, geometry: &Geometry) -> Node {
    let at = dir::header_size(geometry);
    let gaps =
        Node::records(at..at + size_of::<[BestFree; 3]>(), size_of::<BestFree>(), all::<BestFree>);
    Node::group(
        name,
        [block_header(geometry)]
            .into_iter()
            .chain(Node::array("bestfree", 0, Look::Fields, gaps))
            .collect(),
    )
}

fn entries(name: &'static str, block: &[u8], end: usize, geometry: &Geometry) -> Option<Node> {
    let slots = slots::data_slots(&block[..end], geometry).map(|slot| {
        let Range { start, end } = slot.bytes;
        // xfs_db gives a gap a type too, where its tag is; and on v4 nothing has one.
        let file_type = slot.name.as_ref().map_or(end - 2, |name| name.end.min(block.len() - 1));
        let mut fields = match slot.name {
            None => all::<GapHeader>(start),
            Some(name) => all::<EntryHeader>(start)
                .link("inumber", Link::Inode)
                .into_iter()
                .chain([Node::bytes("name", name, Style::Text)])
                .collect(),
        };
        fields.extend(
            geometry
                .is_v5()
                .then(|| Node::bytes("filetype", file_type..file_type + 1, Style::Decimal)),
        );
        fields.push(Node::bytes("tag", end - 2..end, Style::Hex));
        Node::group("", fields)
    });
    Node::array(name, 0, Look::Fields, slots)
}

/// The header of a node or leaf, whose own part is an `H`.
pub(super) fn tree_header<H: Layout>(name: &'static str, fork: Fork, geometry: &Geometry) -> Node {
    Node::group(
        name,
        [block_info(fork, geometry)]
            .into_iter()
            .chain(all::<H>(hash_tree::header_size(geometry)))
            .collect(),
    )
}

pub(super) fn block_info(fork: Fork, geometry: &Geometry) -> Node {
    let links = some::<BlockInfo>(0, "forw back magic").change("forw back", |link| {
        link.linked(Link::FileBlock(fork)).with(|leaf| leaf.zero_is_none = true)
    });
    if !geometry.is_v5() {
        return Node::group("info", links);
    }
    let stamp = all::<BlockStamp>(size_of::<BlockInfo>()).owned_by("owner");
    Node::group("info", [Node::group("hdr", links)].into_iter().chain(stamp).collect())
}

/// An inner node of either fork, with these names for its header and its children.
pub(super) fn node(
    [header, children]: [&'static str; 2],
    fork: Fork,
    bytes: &[u8],
    geometry: &Geometry,
) -> Vec<Node> {
    let child = |at| all::<Child>(at).link("before", Link::FileBlock(fork));
    let table = Node::array(
        children,
        0,
        Look::Table,
        Node::records(slots::hash_entries(bytes, geometry), size_of::<Child>(), child),
    );
    [tree_header::<NodeHeader>(header, fork, geometry)].into_iter().chain(table).collect()
}
