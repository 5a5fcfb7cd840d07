//! Attributes, in an inode and in blocks.

use super::node::{Link, Look, Members, Node, all, one, some};
use super::{directory, headers};
use crate::format::attr::{INCOMPLETE, LOCAL, PARENT, ParentPointer, SECURITY, TRUSTED};
use crate::format::attr_leaf::{self, FreeRun, IndexEntry, LocalHeader, RemoteHeader};
use crate::format::inode::Fork;
use crate::format::unverified::block_form::Form;
use crate::format::unverified::slots;
use crate::format::unverified::slots::AttrSlot;
use crate::format::{Geometry, Style, attr_short, hash_tree, remote};
use std::mem::offset_of;

/// The attributes that fill `fork`, which starts at byte `at` of their inode.
pub(super) fn short(fork: &[u8], at: usize) -> Option<Node> {
    fork.get(..size_of::<attr_short::Header>())?;
    let entries = slots::short_attrs(fork).map(|slot| {
        let flags = one::<attr_short::EntryHeader>(at + slot.start, "flags");
        let mut fields = some::<attr_short::EntryHeader>(at + slot.start, "namelen valuelen");
        fields.extend(
            [("root", TRUSTED), ("secure", SECURITY), ("parent", PARENT)]
                .map(|(name, bit)| flags.masked(name, bit.into())),
        );
        Node::group("", fields.into_iter().chain(name_and_value(&slot, at)).collect())
    });
    let header = Node::group("hdr", all::<attr_short::Header>(at));
    Some(Node::group(
        "sfattr",
        [header].into_iter().chain(Node::array("list", 0, Look::Fields, entries)).collect(),
    ))
}

fn name_and_value(slot: &AttrSlot, at: usize) -> impl Iterator<Item = Node> + use<> {
    let text = |name, bytes: &std::ops::Range<usize>| {
        Node::bytes(name, at + bytes.start..at + bytes.end, Style::Text)
    };
    let value = if slot.is_parent_pointer() {
        Some(Node::group(
            "parent_dir",
            all::<ParentPointer>(at + slot.value.start).link("inumber", Link::Inode),
        ))
    } else {
        (!slot.value.is_empty()).then(|| text("value", &slot.value))
    };
    [text("name", &slot.name)].into_iter().chain(value)
}

pub(super) fn block(form: Form, bytes: &[u8], geometry: &Geometry) -> Vec<Node> {
    match form {
        Form::Node => directory::node(["hdr", "btree"], Fork::Attributes, bytes, geometry),
        Form::AttrValue if !geometry.is_v5() => {
            vec![Node::bytes("data", 0..bytes.len(), Style::Text)]
        }
        Form::AttrValue => vec![
            Node::group("hdr", all::<remote::Header>(0).owned_by("owner")),
            headers::payload(bytes),
        ],
        _ => leaf(bytes, geometry),
    }
}

fn leaf(bytes: &[u8], geometry: &Geometry) -> Vec<Node> {
    let at = hash_tree::header_size(geometry);
    let runs = at + offset_of!(attr_leaf::Header, free)..at + size_of::<attr_leaf::Header>();
    let mut header = vec![directory::block_info(Fork::Attributes, geometry)];
    header.extend(some::<attr_leaf::Header>(at, "count usedbytes firstused holes"));
    header.extend(Node::array(
        "freemap",
        0,
        Look::Table,
        Node::records(runs, size_of::<FreeRun>(), all::<FreeRun>),
    ));

    let index = Node::records(slots::attr_index(bytes, geometry), size_of::<IndexEntry>(), |at| {
        let flags = [
            ("incomplete", INCOMPLETE),
            ("root", TRUSTED),
            ("secure", SECURITY),
            ("local", LOCAL),
            ("parent", PARENT),
        ];
        let flags =
            flags.map(|(name, bit)| one::<IndexEntry>(at, "flags").masked(name, bit.into()));
        some::<IndexEntry>(at, "hashval nameidx").into_iter().chain(flags).collect()
    });
    let attributes = slots::leaf_attrs(bytes, geometry).map(|slot| {
        let fields = slot.map(|slot| {
            let header = if slot.flags & LOCAL != 0 {
                all::<LocalHeader>(slot.start)
            } else {
                all::<RemoteHeader>(slot.start)
            };
            header
                .link("valueblk", Link::FileBlock(Fork::Attributes))
                .into_iter()
                .chain(name_and_value(&slot, 0))
                .collect()
        });
        Node::group("", fields.unwrap_or_default())
    });
    let arrays = [
        Node::array("entries", 0, Look::Table, index),
        Node::array("nvlist", 0, Look::Fields, attributes),
    ];
    [Node::group("hdr", header)].into_iter().chain(arrays.into_iter().flatten()).collect()
}
