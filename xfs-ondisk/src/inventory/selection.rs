//! Which paths were asked for, as a tree of names, so that one lookup serves any number of paths.

use crate::{Mistake, Name, Result};
use foldhash::HashMap;

pub(crate) struct Selection {
    /// Each path, with its node. None means all files.
    pub paths: Vec<(Name, usize)>,
    /// Whether a directory stands only for its own entries, and not for all below it.
    pub is_shallow: bool,
    /// The first is the root.
    pub(super) nodes: Vec<Node>,
}

#[derive(Default)]
pub(super) struct Node {
    pub parent: usize,
    children: HashMap<Vec<u8>, usize>,
    is_end: bool,
}

/// How a file stands to the paths. A file that is not wanted has none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Wanted {
    /// Set if it is at the end of a path, or on the way there.
    pub node: Option<usize>,
    /// Whether all of its entries are wanted.
    pub with_entries: bool,
}

pub(crate) fn names_in(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
}

impl Default for Selection {
    fn default() -> Self {
        Self { paths: Vec::new(), is_shallow: false, nodes: vec![Node::default()] }
    }
}

impl Selection {
    pub(crate) fn add(&mut self, path: &[u8]) {
        let mut node = 0;
        for name in names_in(path) {
            let (parent, new) = (node, self.nodes.len());
            node = *self.nodes[parent].children.entry(name.into()).or_insert(new);
            self.nodes.extend((node == new).then(|| Node { parent, ..Node::default() }));
        }
        self.nodes[node].is_end = true;
        self.paths.push((path.into(), node));
    }

    pub(crate) fn is_all(&self) -> bool {
        self.root().with_entries && !self.is_shallow
    }

    pub(crate) fn root(&self) -> Wanted {
        Wanted { node: Some(0), with_entries: self.paths.is_empty() || self.nodes[0].is_end }
    }

    /// How the entry `name` of a wanted directory stands.
    pub(crate) fn step(&self, directory: Wanted, name: &[u8]) -> Option<Wanted> {
        let node = directory.node.and_then(|node| self.nodes[node].children.get(name)).copied();
        let is_end = node.is_some_and(|node| self.nodes[node].is_end);
        let with_entries = is_end || directory.with_entries && !self.is_shallow;
        (node.is_some() || directory.with_entries).then_some(Wanted { node, with_entries })
    }
}

/// The paths of a list that `find`, or a person, has written.
pub(crate) fn paths_in(list: &[u8]) -> Result<Vec<&[u8]>> {
    let list = list.strip_prefix("\u{feff}".as_bytes()).unwrap_or(list);
    if list.starts_with(b"\xff\xfe") || list.starts_with(b"\xfe\xff") {
        return Err(Mistake::ListIsUtf16.error(&[]));
    }
    let mut paths: Vec<&[u8]> = match list.contains(&0) {
        true => list.split(|&byte| byte == 0).collect(),
        false => list
            .split(|byte| b"\r\n".contains(byte))
            .filter(|line| !matches!(line.first(), Some(b'#' | b';')))
            .collect(),
    };
    paths.retain(|path| !path.is_empty());
    if paths.is_empty() { Err(Mistake::NoPaths.error(&[])) } else { Ok(paths) }
}
