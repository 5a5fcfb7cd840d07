//! Which paths were asked for.

use crate::Name;
use crate::format::Ino;
use foldhash::HashMap;

#[derive(Default)]
pub(super) struct Selection {
    /// None means all.
    pub paths: Vec<Name>,
    pub drops_ancestors: bool,
}

pub(super) fn names_in(path: &Name) -> Vec<&[u8]> {
    path.as_bytes()
        .split(|&byte| byte == b'/')
        .filter(|name| !matches!(*name, b"" | b"."))
        .collect()
}

impl Selection {
    pub(super) fn is_all(&self) -> bool {
        self.paths.is_empty()
            || !self.drops_ancestors && self.paths.iter().any(|it| names_in(it).is_empty())
    }
}

/// Follows the paths down from the root, so that nothing beside them need be read.
pub(super) struct Trail<'a> {
    /// For each inode on the way, what is left of the paths. Where nothing is left, all below is wanted.
    rests: HashMap<Ino, Vec<Vec<&'a [u8]>>>,
}

impl<'a> Trail<'a> {
    pub(super) fn new(selection: &'a Selection, root: Ino) -> Self {
        Self { rests: HashMap::from_iter([(root, selection.paths.iter().map(names_in).collect())]) }
    }

    /// Says whether this entry is on the way to a path, or below one.
    pub(super) fn follow(&mut self, directory: Ino, name: &[u8], inode: Ino) -> bool {
        let step = |rest: &Vec<&'a [u8]>| match rest.split_first() {
            None => Some(Vec::new()),
            Some((first, rest)) => (*first == name).then(|| rest.to_vec()),
        };
        let rests: Vec<_> =
            self.rests.get(&directory).into_iter().flatten().filter_map(step).collect();
        let is_wanted = !rests.is_empty();
        if is_wanted {
            self.rests.entry(inode).or_insert(rests);
        }
        is_wanted
    }
}
