//! All that the rescue knows of the files, before it has given them places.

use crate::Name;
use crate::format::Ino;
use crate::format::attr::Namespace;
use crate::format::inode::FileType;
use crate::inventory::loss::Harms;
use crate::inventory::recover::{Body, Recovered};
use crate::volume::{Attribute, HarmKind, Metadata, Parent};
use foldhash::HashMap;
use std::fmt::Display;
use std::sync::Arc;

pub(super) struct Catalog {
    pub root: Ino,
    pub nodes: HashMap<Ino, Node>,
    pub entries: Vec<Entry>,
    /// Where damaged metadata was met that belongs to no file.
    pub ruins: Vec<u64>,
    pub doubts: Vec<String>,
    pub notes: Vec<String>,
}

#[derive(Default)]
pub(super) struct Node {
    /// `None` if its inode is lost.
    pub file: Option<Arc<Found>>,
    pub harms: Harms,
    /// It is a device node that was not made. That costs no data, so it is no harm.
    pub needs_root: bool,
}

pub(super) struct Found {
    pub metadata: Metadata,
    pub body: Body,
    pub attributes: Vec<Attribute>,
    /// Its parent pointers, each with the generation of its directory.
    pub parents: Vec<(Parent, u32)>,
    /// Whether to keep it even if no entry leads to it: it is not deleted, nor the file system's own.
    pub is_a_users: bool,
}

pub(super) struct Entry {
    pub directory: Ino,
    pub name: Name,
    pub inode: Ino,
    /// Whether it comes from a block that has passed verification.
    pub is_sound: bool,
}

impl Node {
    pub(super) fn new(file: Recovered, is_a_users: bool) -> Self {
        let (pointers, attributes): (Vec<_>, Vec<_>) =
            file.attributes.into_iter().partition(|it| it.namespace == Namespace::Parent);
        let mut parents: Vec<_> = pointers.into_iter().filter_map(Attribute::into_parent).collect();
        parents.shrink_to_fit();
        let found =
            Found { metadata: file.metadata, body: file.body, attributes, parents, is_a_users };
        Self { file: Some(found.into()), harms: file.harms, needs_root: false }
    }

    pub(super) fn is_directory(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.metadata.file_type == FileType::Directory)
    }
}

impl Catalog {
    pub(super) fn new(root: Ino) -> Self {
        Self {
            root,
            nodes: HashMap::default(),
            entries: Vec::new(),
            ruins: Vec::new(),
            doubts: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub(super) fn file(&self, inode: Ino) -> Option<&Found> {
        self.nodes.get(&inode)?.file.as_deref()
    }

    pub(super) fn harm(&mut self, inode: Ino, kind: HarmKind, reason: impl Display) {
        if let Some(node) = self.nodes.get_mut(&inode) {
            node.harms.add(kind, reason);
        }
    }

    /// Notes an inode of which nothing can be had.
    pub(super) fn lose(&mut self, inode: Ino, reason: impl Display) {
        self.nodes.entry(inode).or_default().harms.add(HarmKind::Gone, reason);
    }
}
