//! A structure as a tree of named fields. Offsets, sizes and styles come from `format`'s tables.

mod attributes;
mod directory;
mod expression;
mod headers;
mod inode;
mod node;
mod trees;
mod value;

pub(super) use expression::{link, select};
pub(super) use node::{Link, Node};
pub use value::{FieldValue, Value};
pub(super) use value::{local_time, quoted};

use super::{Kind, Object};
use crate::format::Style;
use node::{Body, Leaf};

/// `None` for a type that has no fields.
pub(super) fn describe(object: &Object) -> Option<Vec<Node>> {
    let bytes = &object.bytes[..];
    let geometry = &object.geometry;
    if let Some(shape) = object.kind.tree() {
        return Some(trees::block(object.kind, &shape, bytes, geometry));
    }
    match object.kind {
        Kind::Inode => object.as_inode().map(|view| inode::describe(&view, geometry)),
        Kind::Directory => Some(directory::block(object.form()?, bytes, geometry)),
        Kind::Attributes => Some(attributes::block(object.form()?, bytes, geometry)),
        kind => headers::describe(kind, bytes, geometry),
    }
}

/// The first field that `wanted` accepts, outside arrays, with its whole name.
fn find(nodes: &[Node], wanted: &dyn Fn(&Leaf) -> bool) -> Option<(String, Leaf)> {
    nodes.iter().find_map(|node| match &node.body {
        Body::Leaf(leaf) => wanted(leaf).then(|| (node.name.into(), *leaf)),
        Body::Group(members) => {
            find(members, wanted).map(|(name, leaf)| (format!("{}.{name}", node.name), leaf))
        }
        Body::Array { .. } => None,
    })
}

/// The name and the byte offset of the checksum.
pub(super) fn checksum(nodes: &[Node]) -> Option<(String, usize)> {
    find(nodes, &|leaf| leaf.field.style == Style::Checksum)
        .map(|(name, leaf)| (name, leaf.field.bit_offset / 8))
}

/// The inode that a block says it belongs to.
pub(super) fn owner(nodes: &[Node], bytes: &[u8]) -> Option<u64> {
    find(nodes, &|leaf| leaf.is_owner)?.1.field.read(bytes)
}

/// Whether this field of an AG's header points to the root of a btree.
pub(super) fn is_tree_root(nodes: &[Node], field: &str) -> bool {
    let leaf = find(nodes, &|leaf| leaf.field.name == field);
    leaf.is_some_and(|(_, leaf)| matches!(leaf.link, Some(Link::AgBlock(_))))
}
