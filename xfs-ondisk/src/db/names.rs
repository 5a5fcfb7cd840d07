//! One path for every inode.

use super::Inspector;
use crate::device::Blocks;
use crate::format::Ino;
use crate::format::inode::{FileType, Flags, Inode};
use crate::volume::Span;
use crate::volume::names::links::Links;
use crate::volume::walk::listed::ListedInodes;
use crate::{Name, Result, workers};

const SET_ID_BITS: u16 = 0o6000;

/// The first entry that leads to each inode, in the order of the directories' numbers.
#[derive(Clone, Debug, Default)]
pub struct Names {
    links: Links,
    /// Both sorted.
    directories: Vec<Ino>,
    privileged: Vec<Ino>,
}

impl Inspector {
    /// Reads every directory. The result takes about 25 bytes for each entry, besides its name.
    #[doc(alias = "ncheck")]
    pub fn names(&self) -> Result<Names> {
        let volume = &self.volume;
        // Where an inode btree is lost, the entries of one round lead to the inodes of the next.
        let mut listed = ListedInodes::read(volume, self)?;
        let mut names = Names::default();
        while let Some(spans) = listed.take_unread() {
            let known = names.links.all().len();
            self.read_names(&spans, &mut names)?;
            if !listed.incomplete.is_empty() {
                for link in &names.links.all()[known..] {
                    listed.add(link.inode);
                }
            }
        }
        names.links.keep_one_each();
        names.directories.sort_unstable();
        names.privileged.sort_unstable();
        Ok(names)
    }

    fn read_names(&self, spans: &[Span], names: &mut Names) -> Result<()> {
        let volume = &self.volume;
        let sweep = volume.inode_sweep(spans, &[], volume.entries_only());
        let parts = workers::in_parallel(workers::default_threads(), || -> Result<Names> {
            let mut names = Names::default();
            let mut blocks = volume.blocks();
            while let Some(stretch) = sweep.next(&mut blocks) {
                volume.read_spans(&spans[stretch.spans], &mut blocks, self, |_, run, blocks| {
                    self.inodes_in(run)
                        .try_for_each(|inode| self.add_names(&inode, blocks, &mut names))
                })?;
            }
            names.links.keep_one_each();
            Ok(names)
        });
        for part in parts {
            let part = part?;
            names.links.append(part.links);
            names.directories.extend(part.directories);
            names.privileged.extend(part.privileged);
        }
        Ok(())
    }

    fn add_names(&self, inode: &Inode<'_>, blocks: &mut Blocks, names: &mut Names) -> Result<()> {
        let number = inode.number();
        match inode.file_type() {
            _ if inode.has(Flags::METADATA) => {}
            Some(FileType::Directory) => {
                names.directories.push(number);
                self.volume.salvage_entries(inode, blocks, self, |entry| {
                    if !matches!(entry.name, b"." | b"..") {
                        names.links.add(entry.inode, number, entry.name);
                    }
                })?;
            }
            Some(FileType::Symlink) | None => {}
            Some(FileType::Regular) if inode.core().mode.get() & SET_ID_BITS == 0 => {}
            Some(_) => names.privileged.push(number),
        }
        Ok(())
    }
}

impl Names {
    /// An inode's path, with no slash before it: `None` for the root, and if no entry leads to it.
    pub fn path(&self, inode: Ino) -> Option<Name> {
        Some(self.links.climb(self.links.to(inode).first()?, |_| false).1.into())
    }

    /// Every inode that has a path, in the order of their numbers.
    pub fn iter(&self) -> impl Iterator<Item = (Ino, Name)> {
        let mut folder = (None, Vec::new());
        self.links.all().iter().map(move |link| {
            if folder.0 != Some(link.directory) {
                let path = self.path(link.directory).map(|path| [path.as_bytes(), b"/"].concat());
                folder = (Some(link.directory), path.unwrap_or_default());
            }
            (link.inode, [&folder.1, self.links.name(link)].concat().into())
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
