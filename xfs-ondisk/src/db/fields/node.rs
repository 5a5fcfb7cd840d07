//! The tree of fields, and the steps by which the other files here build one.

use crate::db::Kind;
use crate::format::inode::Fork;
use crate::format::{Field, Layout, Style};
use std::ops::Range;

#[derive(Clone)]
pub(in crate::db) struct Node {
    pub(super) name: &'static str,
    pub(super) body: Body,
}

#[derive(Clone)]
pub(super) enum Body {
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
pub(in crate::db) struct Leaf {
    /// At its offset in the whole structure.
    pub(super) field: Field,
    pub(super) decoding: Decoding,
    pub(super) link: Option<Link>,
    /// Whether 0 means that there is none.
    pub(super) zero_is_none: bool,
    /// Whether it names the inode that the whole block belongs to.
    pub(super) is_owner: bool,
}

/// What a style leaves open.
#[derive(Clone, Copy)]
pub(super) enum Decoding {
    Plain,
    Seconds { bigtime: bool },
    Nanoseconds { bigtime: bool },
    QuotaTimer { bigtime: bool, is_period: bool },
    Named(&'static [&'static str]),
}

/// How an array prints.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Look {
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
pub(in crate::db) enum Link {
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
    pub(super) fn leaf(field: &Field, at: usize) -> Self {
        let field = Field { bit_offset: field.bit_offset + at * 8, ..*field };
        Self {
            name: field.name,
            body: Body::Leaf(Leaf {
                field,
                decoding: Decoding::Plain,
                link: None,
                zero_is_none: false,
                is_owner: false,
            }),
        }
    }

    pub(super) fn bytes(name: &'static str, bytes: Range<usize>, style: Style) -> Self {
        Self::leaf(&Field::new(name, 0, bytes.len() * 8, style), bytes.start)
    }

    /// The bits of a flag word, or of a number, that `mask` covers.
    pub(super) fn masked(&self, name: &'static str, mask: u64) -> Self {
        let mut part = self.clone().named(name).with(|leaf| {
            leaf.field.bit_offset += leaf.field.bits - (64 - mask.leading_zeros() as usize);
            leaf.field.bits = mask.count_ones() as usize;
        });
        if mask.is_power_of_two() {
            part = part.styled(Style::Decimal);
        }
        part
    }

    pub(super) fn group(name: &'static str, members: Vec<Self>) -> Self {
        Self { name, body: Body::Group(members) }
    }

    /// `None` if there are no elements: an empty array is no field.
    pub(super) fn array(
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

    pub(super) fn claiming(mut self, count: usize) -> Self {
        if let Body::Array { indices, .. } = &mut self.body {
            indices.end = indices.start + count;
        }
        self
    }

    /// Numbers of `size` bytes that fill `bytes`.
    pub(super) fn numbers(
        bytes: Range<usize>,
        size: usize,
        style: Style,
    ) -> impl Iterator<Item = Self> {
        bytes.step_by(size).map(move |at| Self::bytes("", at..at + size, style))
    }

    /// Structures of `size` bytes that fill `bytes`.
    pub(super) fn records(
        bytes: Range<usize>,
        size: usize,
        members: impl Fn(usize) -> Vec<Self>,
    ) -> impl Iterator<Item = Self> {
        bytes.step_by(size).map(move |at| Self::group("", members(at)))
    }

    pub(super) fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    pub(super) fn with(mut self, change: impl FnOnce(&mut Leaf)) -> Self {
        if let Body::Leaf(leaf) = &mut self.body {
            change(leaf);
        }
        self
    }

    pub(super) fn styled(self, style: Style) -> Self {
        self.with(|leaf| leaf.field.style = style)
    }

    pub(super) fn decoded(self, decoding: Decoding) -> Self {
        self.with(|leaf| leaf.decoding = decoding)
    }

    pub(super) fn linked(self, link: Link) -> Self {
        self.with(|leaf| leaf.link = Some(link))
    }
}

/// The fields of an `L` that starts at byte `at`, without its padding.
pub(super) fn all<L: Layout>(at: usize) -> Vec<Node> {
    let shown = L::FIELDS.iter().filter(|field| field.style != Style::Padding);
    shown.map(|field| Node::leaf(field, at)).collect()
}

/// Those of them that `names` lists, in that order.
pub(super) fn some<L: Layout>(at: usize, names: &str) -> Vec<Node> {
    names.split(' ').map(|name| one::<L>(at, name)).collect()
}

pub(super) fn one<L: Layout>(at: usize, name: &str) -> Node {
    Node::leaf(L::field(name).expect("names are taken from the layouts"), at)
}

/// Adjusts some members of a structure.
pub(super) trait Members: Sized {
    fn change(self, names: &str, change: impl Fn(Node) -> Node) -> Self;

    fn link(self, names: &str, link: Link) -> Self {
        self.change(names, |node| node.linked(link))
    }

    fn owned_by(self, name: &str) -> Self {
        self.change(name, |node| node.linked(Link::Inode).with(|leaf| leaf.is_owner = true))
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
