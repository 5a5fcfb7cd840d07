//! One inode, and what can be read through it.

pub(crate) mod attributes;
pub(crate) mod contents;
pub(crate) mod directory;
pub(crate) mod listing;
pub(crate) mod lookup;
pub(crate) mod metadata;

use super::walk::fork::ForkReader;
use super::{Device, Listing, Metadata, Observer, Strict, Volume};
use crate::format::attr::Namespace;
use crate::format::extent::Extent;
use crate::format::inode::{FileType, Fork, Inode};
use crate::format::{Code, Fault, Ino, Layout, Sector, Value, attr};
use crate::locate::Locate;
use crate::{Error, Mistake, Name, Place, Result, Structure};
use contents::ContentMap;
use std::io;
use std::sync::{Arc, OnceLock};

/// An inode that is in use. A regular file is [`Read`](io::Read) and [`Seek`](io::Seek).
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Devices, Volume};
///
/// let volume = Volume::open_replayed(Devices::open("disk.img")?)?;
/// let mut file = volume.lookup("/etc/fstab")?;
/// println!("{} bytes", file.metadata().size);
/// std::io::copy(&mut file, &mut std::io::stdout())?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct File<'v> {
    pub(super) volume: &'v Volume,
    number: Ino,
    file_type: FileType,
    bytes: Vec<u8>,
    /// Read when the contents first are. Clones share it.
    map: Arc<OnceLock<ContentMap>>,
    position: u64,
}

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DirEntry {
    /// The name.
    pub name: Name,
    /// The inode that it leads to.
    pub inode: Ino,
    /// That inode's type, where entries tell it.
    pub file_type: Option<FileType>,
}

/// An extended attribute.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attribute {
    /// Its namespace.
    pub namespace: Namespace,
    /// Its name, without the namespace's prefix.
    pub name: Name,
    /// Its value.
    pub value: Vec<u8>,
}

/// One of a file's hard links, by its parent pointer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parent {
    /// The directory.
    pub directory: Ino,
    /// The file's name there.
    pub name: Name,
}

impl Attribute {
    /// The link that it records, with the generation of that directory, if it is a parent pointer.
    pub(crate) fn into_parent(self) -> Option<(Parent, u32)> {
        let pointer = attr::ParentPointer::view(&self.value).ok()?;
        let parent = Parent { directory: Ino(pointer.inode.get()), name: self.name };
        (self.namespace == Namespace::Parent).then_some((parent, pointer.generation.get()))
    }
}

impl Volume {
    /// Reads an inode.
    pub fn file(&self, number: Ino) -> Result<File<'_>> {
        if !self.geometry().is_valid_inode(number) {
            return Err(Mistake::InodeOutOfRange.error(&[&number]));
        }
        self.file_if_in_use(number)?.ok_or_else(|| Mistake::FreeInode.error(&[&number]))
    }

    /// `None` if the inode is free, or there can be none with this number.
    pub(crate) fn file_if_in_use(&self, number: Ino) -> Result<Option<File<'_>>> {
        if !self.geometry().is_valid_inode(number) {
            return Ok(None);
        }
        let place = self.inode_place(Structure::Inode, number);
        let bytes = self.read(place, self.geometry().inode_size)?;
        let inode = Inode::parse(&bytes, self.geometry(), number).in_place(place)?;
        if inode.core().mode.get() == 0 {
            return Ok(None);
        }
        let file_type = inode.verify_shape(self.geometry()).in_place(place)?;
        Ok(Some(File { volume: self, number, file_type, bytes, map: Arc::default(), position: 0 }))
    }

    /// Follows a path from the root directory. Symlinks are not followed.
    pub fn lookup(&self, path: impl AsRef<[u8]>) -> Result<File<'_>> {
        self.file(self.root())?.lookup(path)
    }
}

impl<'v> File<'v> {
    /// The inode's fields.
    pub fn inode(&self) -> Inode<'_> {
        Inode::view(&self.bytes, self.volume.geometry(), self.number)
            .expect("it was parsed when it was read")
    }

    /// Its inode number.
    pub fn number(&self) -> Ino {
        self.number
    }

    /// Its type.
    pub fn file_type(&self) -> FileType {
        self.file_type
    }

    /// What `stat` would say of it.
    pub fn metadata(&self) -> Metadata {
        Metadata::of(&self.inode(), self.file_type)
    }

    /// As [`extents`](Self::extents), but damage costs only the extents in the block that it is in.
    pub fn read_extents(&self, fork: Fork) -> impl Iterator<Item = Result<Extent>> + use<> {
        let listing = Listing::new();
        let blocks = &mut self.volume.blocks();
        let walked = self
            .volume
            .walk_extents(&self.inode(), fork, blocks, &listing, |it| listing.push(Ok(it)));
        listing.finish(walked)
    }

    /// As [`entries`](Self::entries), but damage costs only the entries in the block that it is in.
    pub fn read_dir(&self) -> impl Iterator<Item = Result<DirEntry>> + use<> {
        let listing = Listing::new();
        let walked = self.walk_entries(&listing, |entry| listing.push(Ok(entry)));
        listing.finish(walked)
    }

    /// The extents of a fork, in the order of the file.
    pub fn extents(&self, fork: Fork) -> Result<Vec<Extent>> {
        let mut extents = Vec::new();
        self.volume.walk_extents(
            &self.inode(),
            fork,
            &mut self.volume.blocks(),
            &Strict,
            |extent| extents.push(extent),
        )?;
        Ok(extents)
    }

    /// Runs `read` with a reader for the fork that holds `structure`.
    pub(crate) fn with_reader<O: Observer, T>(
        &self,
        structure: Structure,
        observer: &O,
        read: impl FnOnce(&mut ForkReader<'_, O>) -> Result<T>,
    ) -> Result<T> {
        self.volume.with_fork(&self.inode(), structure, &mut self.volume.blocks(), observer, read)
    }

    fn expect(&self, file_type: FileType) -> Result<()> {
        if self.file_type == file_type {
            return Ok(());
        }
        Err(Mistake::WrongFileType.error(&[
            &self.number,
            &self.file_type.name(),
            &file_type.name(),
        ]))
    }

    /// A directory's entries in the order of the disk, without `.` and `..`.
    pub fn entries(&self) -> Result<Vec<DirEntry>> {
        let mut entries = Vec::new();
        self.walk_entries(&Strict, |entry| entries.push(entry))?;
        Ok(entries)
    }

    fn walk_entries(
        &self,
        observer: &impl Observer,
        mut visit: impl FnMut(DirEntry),
    ) -> Result<()> {
        self.expect(FileType::Directory)?;
        self.with_reader(Structure::Directory, observer, |reader| {
            reader.walk_entries(&self.inode(), |entry| {
                visit(DirEntry {
                    name: entry.name.into(),
                    inode: entry.inode,
                    file_type: entry.file_type,
                })
            })
        })?;
        Ok(())
    }

    /// Follows a path from this directory. Symlinks are not followed. Damage in a directory matters
    /// only if it is in the block that holds the name, or leaves open whether there is one.
    pub fn lookup(&self, path: impl AsRef<[u8]>) -> Result<File<'v>> {
        let mut names =
            path.as_ref().split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."));
        names.try_fold(self.clone(), |directory, name| {
            directory.expect(FileType::Directory)?;
            let place = self.volume.inode_place(Structure::Directory, directory.number);
            self.volume.short_dir(&directory.inode()).transpose().in_place(place)?;
            let found = self.volume.find_entry(&directory.inode(), name, &Strict)?;
            let number = found.ok_or_else(|| Error::NotFound(path.as_ref().into()))?;
            let dangling = || {
                Fault::new(
                    Code::DanglingEntry,
                    "inumber",
                    Value::Number(number.0),
                    Value::Text("an inode in use"),
                )
            };
            self.volume.file_if_in_use(number)?.ok_or_else(|| place.corrupt(dangling()))
        })
    }

    /// The extended attributes, parent pointers among them.
    pub fn attributes(&self) -> Result<Vec<Attribute>> {
        self.with_reader(Structure::Attributes, &Strict, |reader| {
            reader.read_attributes(&self.inode())
        })
    }

    /// Where the file is linked: none unless the file system has parent pointers.
    pub fn parents(&self) -> Result<Vec<Parent>> {
        Ok(self.attributes()?.into_iter().filter_map(|it| Some(it.into_parent()?.0)).collect())
    }

    /// A symlink's target.
    pub fn link_target(&self) -> Result<Name> {
        self.expect(FileType::Symlink)?;
        let target = self.with_reader(Structure::Symlink, &Strict, |reader| {
            reader.read_symlink(&self.inode())
        })?;
        Ok(target.unwrap_or_default().into())
    }

    /// Reads a regular file from `offset` until `buffer` is full or the file ends, and returns
    /// how much that was. Damage to its list of extents fails only the reads that depend on it.
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.expect(FileType::Regular)?;
        let length = self.inode().size().saturating_sub(offset).min(buffer.len() as u64);
        let wanted = offset..offset + length;
        let map = self.map()?;
        if !map.is_certain(&wanted) {
            // Errors cannot be kept and copied, so it is met again.
            self.extents(Fork::Data)?;
            return Self { map: Arc::default(), ..self.clone() }.read_at(offset, buffer);
        }
        buffer[..length as usize].fill(0);
        for run in map.runs(self.volume.geometry(), wanted) {
            let place =
                Place::in_inode(Structure::FileData, self.number).on(run.section).at(run.on_device);
            let part = &mut buffer[(run.in_file - offset) as usize..][..run.length as usize];
            self.volume.device(run.section)?.read_at(run.on_device, part).in_place(place)?;
        }
        Ok(length as usize)
    }

    fn map(&self) -> Result<&ContentMap> {
        if let Some(map) = self.map.get() {
            return Ok(map);
        }
        let (map, _) = self.volume.map_contents(&self.inode(), &mut self.volume.blocks())?;
        Ok(self.map.get_or_init(|| map))
    }
}

/// The error's [`get_ref`](io::Error::get_ref) is this crate's [`Error`].
impl io::Read for File<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // What lies before a bad sector is delivered first, as it is by any other reader.
        let mut length = buffer.len();
        let to_sector_end = Sector::LEN - (self.position % Sector::BYTES) as usize;
        loop {
            match self.read_at(self.position, &mut buffer[..length]) {
                Ok(read) => {
                    self.position += read as u64;
                    return Ok(read);
                }
                Err(error) if length <= to_sector_end => return Err(io::Error::other(error)),
                Err(_) => length = (length / 2).max(to_sector_end),
            }
        }
    }
}

impl io::Seek for File<'_> {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        let position = match to {
            io::SeekFrom::Start(position) => Some(position),
            io::SeekFrom::Current(step) => self.position.checked_add_signed(step),
            io::SeekFrom::End(step) => self.inode().size().checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
