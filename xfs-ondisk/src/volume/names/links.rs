//! A table of directory entries by the inodes that they lead to, and the paths that follow from it.

use crate::format::Ino;

/// It takes 25 bytes for each entry, besides its name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Links {
    links: Vec<Link>,
    /// The names, end to end, each after its length.
    text: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub inode: Ino,
    pub directory: Ino,
    name: usize,
}

impl Links {
    /// The table must be sorted again before it is asked anything.
    pub(crate) fn add(&mut self, inode: Ino, directory: Ino, name: &[u8]) {
        let name = &name[..name.len().min(u8::MAX.into())];
        self.links.push(Link { inode, directory, name: self.text.len() });
        self.text.push(name.len() as u8);
        self.text.extend_from_slice(name);
    }

    #[cfg(feature = "db")]
    pub(crate) fn append(&mut self, other: Self) {
        let start = self.text.len();
        self.links.extend(other.links.iter().map(|link| Link { name: start + link.name, ..*link }));
        self.text.extend(other.text);
    }

    /// The links of one inode stay in the order in which they were added.
    pub(crate) fn sort(&mut self) {
        self.links.sort_by_key(|link| link.inode);
    }

    /// Sorts, and keeps for each inode the first link from the directory with the lowest number.
    #[cfg(feature = "db")]
    pub(crate) fn keep_one_each(&mut self) {
        self.links.sort_by_key(|link| (link.inode, link.directory));
        self.links.dedup_by_key(|link| link.inode);
    }

    #[cfg(feature = "db")]
    pub(crate) fn all(&self) -> &[Link] {
        &self.links
    }

    pub(crate) fn to(&self, inode: Ino) -> &[Link] {
        let from = &self.links[self.links.partition_point(|link| link.inode < inode)..];
        &from[..from.partition_point(|link| link.inode == inode)]
    }

    pub(crate) fn name(&self, link: &Link) -> &[u8] {
        &self.text[link.name + 1..][..self.text[link.name].into()]
    }

    /// Climbs from `link` until a directory `is_top`, or has no link. Returns that directory, and the
    /// way down from it, with no slash before it.
    pub(crate) fn climb(&self, link: &Link, is_top: impl Fn(Ino) -> bool) -> (Ino, Vec<u8>) {
        // Damage can make directories each other's parents.
        let mut seen = foldhash::HashSet::from_iter([link.inode]);
        let mut names = vec![self.name(link)];
        let mut top = link.directory;
        while !is_top(top)
            && let Some(above) = self.to(top).first()
            && seen.insert(top)
        {
            names.push(self.name(above));
            top = above.directory;
        }
        names.reverse();
        (top, names.join(&b'/'))
    }
}
