//! Directories as they are on disk, and paths through them.

use super::{Inspector, Object, invalid};
use crate::device::Blocks;
use crate::format::Ino;
use crate::format::inode::{FileType, Fork, Inode};
use crate::volume::walk::inode_sweep::{InodeRun, Need};
use crate::{Error, Name, Result, Structure};

/// An entry of a directory, valid or not.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct ListedEntry {
    /// Its position in the directory in units of 8 bytes: its start, or its end where there are several blocks.
    pub cookie: u64,
    /// The inode that it leads to.
    pub inode: Ino,
    /// That inode's type, where the entry tells it.
    pub file_type: Option<FileType>,
    /// The hash of its name.
    pub hash: u32,
    /// Its name.
    pub name: Name,
}

impl Inspector {
    fn in_directory<T>(
        &self,
        directory: Ino,
        read: impl FnOnce(&Inode<'_>) -> Result<T>,
    ) -> Result<T> {
        self.with_inode(directory, |inode| match inode.file_type() {
            Some(FileType::Directory) => read(inode),
            _ => Err(invalid!("Not a directory")),
        })
    }

    /// A directory's entries in the order of the disk, with `.` and `..`.
    #[doc(alias = "ls")]
    pub fn list(&self, directory: Ino) -> Result<Vec<ListedEntry>> {
        let mut entries = Vec::new();
        self.in_directory(directory, |inode| {
            self.volume.salvage_entries(inode, &mut self.volume.blocks(), self, |entry| {
                entries.push(ListedEntry {
                    cookie: entry.offset / 8,
                    inode: entry.inode,
                    file_type: entry.file_type,
                    hash: self.geometry().dir_hash(entry.name),
                    name: entry.name.into(),
                });
            })
        })?;
        Ok(entries)
    }

    /// The inode that `path` leads to from `directory`. Symlinks are not followed.
    pub fn resolve(&self, directory: Ino, path: impl AsRef<[u8]>) -> Result<Ino> {
        let mut names = path.as_ref().split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        names.try_fold(directory, |directory, wanted| {
            let found =
                self.in_directory(directory, |inode| self.volume.find_entry(inode, wanted, self))?;
            found.ok_or_else(|| Error::NotFound(path.as_ref().into()))
        })
    }

    /// The inode at `path`, from the root directory.
    pub fn path(&self, path: impl AsRef<[u8]>) -> Result<Object> {
        self.inode(self.resolve(self.volume.root(), path)?)
    }

    /// Visits each inode that the inode btrees say is in use, in the order of their numbers.
    pub(super) fn each_inode(
        &self,
        need: impl Fn(&Inode<'_>, Fork) -> Need + Sync,
        mut visit: impl FnMut(&Inode<'_>, &mut Blocks) -> Result<()>,
    ) -> Result<()> {
        let spans = self.volume.all_spans(self)?;
        self.volume.sweep_inodes(&spans, need, self, |run, blocks| {
            self.inodes_in(run).try_for_each(|inode| visit(&inode, blocks))
        })
    }

    /// Those of a run that are in use, and look like inodes.
    pub(super) fn inodes_in<'r>(&self, run: &'r InodeRun) -> impl Iterator<Item = Inode<'r>> {
        run.inodes().filter(|(_, in_use, _)| *in_use).filter_map(|(number, _, bytes)| {
            let inode = Inode::view(bytes?, self.geometry(), number).ok()?;
            let magic = crate::format::verify::fault::magic(
                "magic",
                inode.core().magic,
                crate::format::inode::MAGIC,
            );
            magic
                .map_err(|fault| {
                    self.warn(self.volume.inode_place(Structure::Inode, number).corrupt(fault))
                })
                .ok()?;
            Some(inode)
        })
    }
}
