//! Directories as they are on disk, and paths through them.

use super::{Inspector, Kind, Object, invalid};
use crate::format::Layout;
use crate::format::block_form::Form;
use crate::format::field::big_endian;
use crate::format::inode::{FileType, Fork, ForkFormat, Inode};
use crate::format::{Features, Ino, dir_data, dir_short, slots};
use crate::volume::Section;
use crate::{Error, Name, Place, Result, Structure};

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

/// The same, borrowed: its byte offset, inode, type and name.
pub(super) type RawEntry<'a> = (u64, Ino, Option<FileType>, &'a [u8]);

impl Inspector {
    pub(super) fn each_entry(
        &self,
        inode: &Inode<'_>,
        mut visit: impl FnMut(RawEntry<'_>),
    ) -> Result<()> {
        let geometry = self.geometry();
        let typed = geometry.has(Features::FILE_TYPE);
        let file_type = |bytes: &[u8], at: usize| {
            bytes.get(at).filter(|_| typed).and_then(|&byte| FileType::from_entry(byte))
        };
        if inode.format(Fork::Data) == Some(ForkFormat::Local) {
            let (fork, directory) = (inode.fork(Fork::Data), typed.then_some(FileType::Directory));
            let Some((parent, entries)) = slots::short_dir(fork, geometry) else { return Ok(()) };
            let first = dir_data::header_size(geometry) as u64;
            visit((first, inode.number(), directory, b"."));
            visit((
                first + dir_data::entry_size(geometry, 1) as u64,
                Ino(big_endian(&fork[parent])),
                directory,
                b"..",
            ));
            for slot in entries {
                let offset = dir_short::EntryHeader::view(&fork[slot.start..])
                    .map_or(0, |entry| entry.offset.get());
                visit((
                    offset.into(),
                    Ino(big_endian(&fork[slot.inode])),
                    file_type(fork, slot.name.end),
                    &fork[slot.name],
                ));
            }
            return Ok(());
        }
        let mut extents = self.extents_of(inode, Fork::Data)?;
        self.volume.keep_usable(inode, Fork::Data, &mut extents, self)?;
        let units = self.volume.units(inode, &extents, geometry.blocks_per_dir_block());
        for (number, pieces) in units.take_while(|(number, _)| *number < geometry.dir_leaf_block())
        {
            let Some(block) = self.entry_block(inode.number(), number, pieces) else { continue };
            let bytes = &block.bytes;
            let single = block.form() == Some(Form::DirSingle);
            let end = if single { slots::block_index(bytes, geometry).start } else { bytes.len() };
            for slot in slots::data_slots(&bytes[..end], geometry) {
                let Some(name) = slot.name else { continue };
                let (offset, target) = (
                    geometry.bytes(number)
                        + if single { slot.bytes.start } else { slot.bytes.end } as u64,
                    &bytes[slot.bytes.start..][..8],
                );
                visit((offset, Ino(big_endian(target)), file_type(bytes, name.end), &bytes[name]));
            }
        }
        Ok(())
    }

    /// `None`, with a warning, for what is no block of entries.
    fn entry_block(
        &self,
        directory: Ino,
        number: u64,
        pieces: Vec<std::ops::Range<u64>>,
    ) -> Option<Object> {
        let geometry = self.geometry();
        let block = self
            .load(Kind::Directory, Section::Data, pieces)
            .map_err(|error| self.warn(error))
            .ok()?;
        let origin = crate::format::Origin { sector: block.offset() / 512, owner: directory.0 };
        let whole = block.bytes.len() == geometry.dir_block_size as usize;
        let form = whole.then(|| Form::of_directory(&block.bytes, geometry)).flatten();
        if let Err(fault) = dir_data::DataBlock::parse(
            &block.bytes,
            geometry,
            origin,
            form == Some(Form::DirSingle),
        ) {
            let place = Place {
                file_block: Some(number),
                ..Place::in_inode(Structure::Directory, directory)
            };
            self.warn(place.at(block.offset()).corrupt(fault));
        }
        matches!(form?, Form::DirSingle | Form::DirData).then_some(block)
    }

    fn in_directory(&self, directory: Ino, visit: impl FnMut(RawEntry<'_>)) -> Result<()> {
        self.with_inode(directory, |inode| match inode.file_type() {
            Some(FileType::Directory) => self.each_entry(inode, visit),
            _ => Err(invalid!("Not a directory")),
        })
    }

    /// A directory's entries in the order of the disk, with `.` and `..`.
    #[doc(alias = "ls")]
    pub fn list(&self, directory: Ino) -> Result<Vec<ListedEntry>> {
        let mut entries = Vec::new();
        self.in_directory(directory, |(offset, inode, file_type, name)| {
            entries.push(ListedEntry {
                cookie: offset / 8,
                inode,
                file_type,
                hash: self.geometry().dir_hash(name),
                name: name.into(),
            });
        })?;
        Ok(entries)
    }

    /// The inode that `path` leads to from `directory`. Symlinks are not followed.
    pub fn resolve(&self, directory: Ino, path: impl AsRef<[u8]>) -> Result<Ino> {
        let ignores_case = self.geometry().has(Features::CASE_INSENSITIVE);
        let mut names = path.as_ref().split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        names.try_fold(directory, |directory, wanted| {
            let mut found = None;
            self.in_directory(directory, |(_, inode, _, name)| {
                found = found
                    .or((name == wanted || ignores_case && name.eq_ignore_ascii_case(wanted))
                        .then_some(inode));
            })?;
            found.ok_or_else(|| Error::NotFound(path.as_ref().into()))
        })
    }

    /// The inode at `path`, from the root directory.
    pub fn path(&self, path: impl AsRef<[u8]>) -> Result<Object> {
        self.inode(self.resolve(self.volume.root(), path)?)
    }

    /// Visits each inode that the inode btrees say is in use, in the order of their numbers.
    pub(super) fn each_inode(&self, mut visit: impl FnMut(&Inode<'_>) -> Result<()>) -> Result<()> {
        (0..self.volume.ags_present()).try_for_each(|ag| self.each_inode_of(ag, &mut visit))
    }

    pub(super) fn each_inode_of(
        &self,
        ag: u32,
        mut visit: impl FnMut(&Inode<'_>) -> Result<()>,
    ) -> Result<()> {
        let geometry = self.geometry();
        let Some(agi) = self.volume.salvage_headers(ag, self)?.1 else { return Ok(()) };
        self.volume.salvage_inodes(&agi, self, |run| {
            let inodes = run.bytes.chunks_exact(geometry.inode_size as usize).zip(0..);
            for (bytes, index) in inodes.filter(|(_, index)| run.in_use >> index & 1 == 1) {
                let number = Ino(run.first.0 + index);
                let Ok(inode) = Inode::view(bytes, geometry, number) else { continue };
                match crate::format::stamp::magic(
                    "magic",
                    inode.core().magic,
                    crate::format::inode::MAGIC,
                ) {
                    Ok(()) => visit(&inode)?,
                    Err(fault) => {
                        self.warn(self.volume.inode_place(Structure::Inode, number).corrupt(fault))
                    }
                }
            }
            Ok(())
        })
    }
}
