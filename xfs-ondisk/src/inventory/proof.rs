//! What a check has proved, so that the inventory behind its list of files need not compare it again.
//!
//! Most of an inventory's work is to bring each file together with its entries, and on a damaged disk
//! nearly all files have nothing wrong with them. Where the check has shown that a file's parent pointers
//! and its entries are the same, either can stand for the other. So those entries are not recorded, and
//! neither is the file, unless there is something to say about it. It is still read, and its blocks are
//! still held against all others.
//!
//! In the same way, a file's extents can stand for its reverse maps.

use super::file::{File, FileRecord, unpack_attributes};
use super::inode_set::InodeSet;
use super::link::{Link, Source};
use crate::format::Ino;
use crate::format::inode::FileType;

/// The default proves nothing, and so everything is recorded.
#[derive(Default)]
pub(crate) struct Proof {
    /// The inodes that were read whole, and whose link counts, entries and parent pointers agree.
    pub inodes: InodeSet,
    /// Directories among those that the root reaches through such directories alone. The root is not one
    /// of them, because the inventory may add `lost+found` to it.
    pub directories: InodeSet,
    /// Whether the AGs' reverse maps give each of those inodes just the blocks that it lists.
    pub includes_reverse_maps: bool,
}

impl Proof {
    /// Whether the parent pointer of `inode` stands for this entry.
    #[inline]
    pub(super) fn may_omit_entry(&self, inode: Ino, link: &Link<'_>) -> bool {
        link.file_type != Some(FileType::Directory)
            && self.directories.contains(link.directory)
            && self.inodes.contains(inode)
    }

    /// Whether a file that is among the `inodes` is still sound, and all of its entries may be omitted.
    #[inline]
    pub(super) fn may_omit_file(&self, file: &File) -> bool {
        let mut parents = unpack_attributes(&file.attributes).filter_map(|it| it.parent());
        !file.stat.is(FileType::Directory)
            && file.harms.is_empty()
            && file.faulty.is_empty()
            && file.stat.links > 0
            && parents.try_fold(0, |count, (parent, _)| {
                self.directories.contains(parent).then_some(count + 1)
            }) == Some(file.stat.links)
    }

    /// Whether the inode's own claims on the data device stand for its reverse maps.
    #[inline]
    pub(super) fn may_omit_reverse_maps(&self, inode: Ino) -> bool {
        self.includes_reverse_maps && self.inodes.contains(inode)
    }

    /// The entries of a recorded file that were omitted.
    pub(super) fn entries_of<'a>(
        &self,
        inode: Ino,
        record: &FileRecord<'a>,
    ) -> impl Iterator<Item = Link<'a>> {
        let file_type = record.stat.file_type();
        let attributes = self.inodes.contains(inode).then(|| record.attributes());
        let pointers = attributes.into_iter().flatten().filter_map(move |it| {
            Some(Link {
                directory: it.parent()?.0,
                name: it.name.into(),
                source: Source::Entry,
                file_type,
            })
        });
        pointers.filter(move |link| self.may_omit_entry(inode, link))
    }
}
