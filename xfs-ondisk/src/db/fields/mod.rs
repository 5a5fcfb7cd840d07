//! A structure as a tree of named fields. Offsets, sizes and styles come from `format`'s tables.

mod attributes;
mod directory;
mod expression;
mod headers;
mod inode;
mod trees;
mod value;

pub(super) use expression::{link, select};
pub use value::{FieldValue, Value};
pub(super) use value::{local_time, quoted};

use super::{Kind, Object};
use crate::format::inode::Fork;
use crate::format::{Field, Layout, Style};
use std::ops::Range;

#[derive(Clone)]
pub(super) struct Node {
    name: &'static str,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Leaf(Leaf),
    Group(Vec<Node>),
    /// Its elements have no names. Damage can give it more `indices` than fit.
    Array {
        indices: Range<usize>,
        items: Vec<Node>,
        look: Look,
    },
}

#[derive(Clone, Copy)]
pub(super) struct Leaf {
    /// At its offset in the whole structure.
    field: Field,
    decoding: Decoding,
    link: Option<Link>,
    /// Whether 0 means that there is none.
    zero_is_none: bool,
}

/// What a style leaves open.
#[derive(Clone, Copy)]
enum Decoding {
    Plain,
    Seconds { bigtime: bool },
    Nanoseconds { bigtime: bool },
    QuotaTimer { bigtime: bool, is_period: bool },
    Named(&'static [&'static str]),
}

/// How an array prints.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Look {
    /// A line for each field of each element.
    Fields,
    /// A line for each element.
    Table,
    /// One line.
    Numbers,
    NumbersButNull,
    NumbersButZero,
}

/// What a number points to.
#[derive(Clone, Copy)]
pub(super) enum Link {
    Inode,
    AgInode,
    AgBlock(Kind),
    Block(Kind),
    FileBlock(Fork),
    /// The start of an extent of a fork.
    Extent(Fork),
}

impl Node {
    /// `field` of a structure that starts at byte `at`.
    fn leaf(field: &Field, at: usize) -> Self {
        let field = Field { bit_offset: field.bit_offset + at * 8, ..*field };
        Self {
            name: field.name,
            body: Body::Leaf(Leaf {
                field,
                decoding: Decoding::Plain,
                link: None,
                zero_is_none: false,
            }),
        }
    }

    fn bytes(name: &'static str, bytes: Range<usize>, style: Style) -> Self {
        Self::leaf(&Field::new(name, 0, bytes.len() * 8, style), bytes.start)
    }

    /// The bits of a flag word, or of a number, that `mask` covers.
    fn masked(&self, name: &'static str, mask: u64) -> Self {
        let mut part = self.clone().named(name).with(|leaf| {
            leaf.field.bit_offset += leaf.field.bits - (64 - mask.leading_zeros() as usize);
            leaf.field.bits = mask.count_ones() as usize;
        });
        if mask.is_power_of_two() {
            part = part.styled(Style::Decimal);
        }
        part
    }

    fn group(name: &'static str, members: Vec<Self>) -> Self {
        Self { name, body: Body::Group(members) }
    }

    /// `None` if there are no elements: an empty array is no field.
    fn array(
        name: &'static str,
        first: usize,
        look: Look,
        items: impl IntoIterator<Item = Self>,
    ) -> Option<Self> {
        let items: Vec<Self> = items.into_iter().collect();
        (!items.is_empty()).then_some(Self {
            name,
            body: Body::Array { indices: first..first + items.len(), items, look },
        })
    }

    fn claiming(mut self, count: usize) -> Self {
        if let Body::Array { indices, .. } = &mut self.body {
            indices.end = indices.start + count;
        }
        self
    }

    /// Numbers of `size` bytes that fill `bytes`.
    fn numbers(bytes: Range<usize>, size: usize, style: Style) -> impl Iterator<Item = Self> {
        bytes.step_by(size).map(move |at| Self::bytes("", at..at + size, style))
    }

    /// Structures of `size` bytes that fill `bytes`.
    fn records(
        bytes: Range<usize>,
        size: usize,
        members: impl Fn(usize) -> Vec<Self>,
    ) -> impl Iterator<Item = Self> {
        bytes.step_by(size).map(move |at| Self::group("", members(at)))
    }

    fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    fn with(mut self, change: impl FnOnce(&mut Leaf)) -> Self {
        if let Body::Leaf(leaf) = &mut self.body {
            change(leaf);
        }
        self
    }

    fn styled(self, style: Style) -> Self {
        self.with(|leaf| leaf.field.style = style)
    }

    fn decoded(self, decoding: Decoding) -> Self {
        self.with(|leaf| leaf.decoding = decoding)
    }

    fn linked(self, link: Link) -> Self {
        self.with(|leaf| leaf.link = Some(link))
    }
}

/// The fields of an `L` that starts at byte `at`, without its padding.
fn all<L: Layout>(at: usize) -> Vec<Node> {
    let shown = L::FIELDS.iter().filter(|field| field.style != Style::Padding);
    shown.map(|field| Node::leaf(field, at)).collect()
}

/// Those of them that `names` lists, in that order.
fn some<L: Layout>(at: usize, names: &str) -> Vec<Node> {
    names.split(' ').map(|name| one::<L>(at, name)).collect()
}

fn one<L: Layout>(at: usize, name: &str) -> Node {
    Node::leaf(L::field(name).expect("names are taken from the layouts"), at)
}

/// Adjusts some members of a structure.
trait Members: Sized {
    fn change(self, names: &str, change: impl Fn(Node) -> Node) -> Self;

    fn link(self, names: &str, link: Link) -> Self {
        self.change(names, |node| node.linked(link))
    }
}

impl Members for Vec<Node> {
    fn change(self, names: &str, change: impl Fn(Node) -> Node) -> Self {
        self.into_iter()
            .map(
                |node| {
                    if names.split(' ').any(|name| name == node.name) { change(node) } else { node }
                },
            )
            .collect()
    }
}

/// `None` for a type that has no fields.
pub(super) fn describe(object: &Object) -> Option<Vec<Node>> {
    let (bytes, geometry) = (&object.bytes[..], &object.geometry);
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

pub(super) fn owner(nodes: &[Node], bytes: &[u8]) -> Option<u64> {
    find(nodes, &|leaf| leaf.field.name == "owner")?.1.field.read(bytes)
}
