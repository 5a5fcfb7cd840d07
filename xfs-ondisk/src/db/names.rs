//! One path for every inode.

use super::Inspector;
use crate::format::Ino;
use crate::format::inode::{FileType, Flags};
use crate::{Name, Result, workers};

const SET_ID_BITS: u16 = 0o6000;

/// The first entry that leads to each inode, in the order of the directories' numbers.
#[derive(Clone, Debug, Default)]
pub struct Names {
    /// Sorted by inode.
    links: Vec<Link>,
    /// The names, end to end, each after its length.
    text: Vec<u8>,
    /// Both sorted.
    directories: Vec<Ino>,
    privileged: Vec<Ino>,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    inode: Ino,
    directory: Ino,
    name: usize,
}

impl Inspector {
    /// Reads every directory. The result takes about 25 bytes for each entry, besides its name.
    #[doc(alias = "ncheck")]
    pub fn names(&self) -> Result<Names> {
        let ags: Vec<u32> = (0..self.volume.ags_present()).collect();
        let read = |parts: &mut Vec<_>, &ag: &u32| parts.push((ag, self.names_in(ag)));
        let by_thread =
            workers::for_each(workers::default_threads(), &ags, || true, Vec::new, read);
        let mut parts: Vec<_> = by_thread.into_iter().flatten().collect();
        parts.sort_unstable_by_key(|(ag, _)| *ag);
        let mut names = Names::default();
        for (_, part) in parts {
            let (part, start) = (part?, names.text.len());
            names
                .links
                .extend(part.links.iter().map(|link| Link { name: start + link.name, ..*link }));
            names.text.extend(part.text);
            names.directories.extend(part.directories);
            names.privileged.extend(part.privileged);
        }
        names.links.sort_by_key(|link| link.inode);
        names.links.dedup_by_key(|link| link.inode);
        Ok(names)
    }

    fn names_in(&self, ag: u32) -> Result<Names> {
        let mut names = Names::default();
        self.each_inode_of(ag, |inode| {
            let directory = inode.number();
            match inode.file_type() {
                _ if inode.has(Flags::METADATA) => {}
                Some(FileType::Directory) => {
                    names.directories.push(directory);
                    self.each_entry(inode, |(_, inode, _, name)| {
                        if !matches!(name, b"." | b"..") {
                            names.links.push(Link { inode, directory, name: names.text.len() });
                            names.text.push(name.len() as u8);
                            names.text.extend_from_slice(name);
                        }
                    })?;
                }
                Some(FileType::Symlink) | None => {}
                Some(FileType::Regular) if inode.core().mode.get() & SET_ID_BITS == 0 => {}
                Some(_) => names.privileged.push(directory),
            }
            Ok(())
        })?;
        names.links.sort_by_key(|link| link.inode);
        Ok(names)
    }
}

impl Names {
    fn link(&self, inode: Ino) -> Option<&Link> {
        self.links.get(self.links.binary_search_by_key(&inode, |link| link.inode).ok()?)
    }

    fn name(&self, link: &Link) -> &[u8] {
        &self.text[link.name + 1..][..self.text[link.name].into()]
    }

    /// An inode's path, with no slash before it: `None` for the root, and if no entry leads to it.
    pub fn path(&self, inode: Ino) -> Option<Name> {
        // Damage can make directories each other's parents.
        let mut seen = foldhash::HashSet::default();
        let links = std::iter::successors(self.link(inode), |link| self.link(link.directory));
        let mut parts: Vec<&[u8]> =
            links.take_while(|link| seen.insert(link.inode)).map(|link| self.name(link)).collect();
        parts.reverse();
        (!parts.is_empty()).then(|| parts.join(&b'/').into())
    }

    /// Every inode that has a path, in the order of their numbers.
    pub fn iter(&self) -> impl Iterator<Item = (Ino, Name)> {
        let mut folder = (None, Vec::new());
        self.links.iter().map(move |link| {
            if folder.0 != Some(link.directory) {
                let path = self.path(link.directory).map(|path| [path.as_bytes(), b"/"].concat());
                folder = (Some(link.directory), path.unwrap_or_default());
            }
            (link.inode, [&folder.1, self.name(link)].concat().into())
        })
    }

    /// Whether an inode is a directory.
    pub fn is_directory(&self, inode: Ino) -> bool {
        self.directories.binary_search(&inode).is_ok()
    }

    /// Whether an inode is a setuid or setgid file, a device, a FIFO or a socket.
    pub fn is_privileged(&self, inode: Ino) -> bool {
        self.privileged.binary_search(&inode).is_ok()
    }
}
