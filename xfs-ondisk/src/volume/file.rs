//! One inode, and what can be read through it.

use super::fork::{ForkReader, clip};
use super::{Device, Observer, Strict, Volume};
use crate::format::attr::{AttrValue, Namespace};
use crate::format::extent::Extent;
use crate::format::inode::{FileType, Fork, Inode};
use crate::format::{Code, Fault, Ino, Layout, Value, attr};
use crate::place::Locate;
use crate::{Error, Name, Place, Result, Structure};

/// An inode that is in use.
#[derive(Clone, Debug)]
pub struct File<'v> {
    pub(super) volume: &'v Volume,
    number: Ino,
    file_type: FileType,
    bytes: Vec<u8>,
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

impl Volume {
    /// Reads an inode.
    pub fn file(&self, number: Ino) -> Result<File<'_>> {
        if !self.geometry().is_valid_inode(number) {
            return Err(Error::InvalidRequest(format!(
                "inode {number} is outside the file system"
            )));
        }
        self.file_if_in_use(number)?
            .ok_or_else(|| Error::InvalidRequest(format!("inode {number} is free")))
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
        Ok(Some(File { volume: self, number, file_type, bytes }))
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
        Err(Error::InvalidRequest(format!(
            "inode {} is {}, not {}",
            self.number,
            self.file_type.name(),
            file_type.name()
        )))
    }

    /// A directory's entries in the order of the disk, without `.` and `..`.
    pub fn entries(&self) -> Result<Vec<DirEntry>> {
        self.expect(FileType::Directory)?;
        let mut entries = Vec::new();
        self.with_reader(Structure::Directory, &Strict, |reader| {
            reader.walk_entries(&self.inode(), |entry| {
                entries.push(DirEntry {
                    name: entry.name.into(),
                    inode: entry.inode,
                    file_type: entry.file_type,
                })
            })
        })?;
        Ok(entries)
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
            let (mut attributes, mut remote) = (Vec::new(), Vec::new());
            reader.walk_attributes(&self.inode(), |attr| {
                let mut value = Vec::new();
                match attr.value {
                    AttrValue::Local(bytes) => value.extend(bytes),
                    AttrValue::Remote { block, length } => {
                        remote.push((attributes.len(), block, length))
                    }
                }
                attributes.push(Attribute {
                    namespace: attr.namespace,
                    name: attr.name.into(),
                    value,
                });
                Ok(())
            })?;
            for (index, block, length) in remote {
                attributes[index].value =
                    reader.read_remote_value(block, length)?.unwrap_or_default();
            }
            Ok(attributes)
        })
    }

    /// Where the file is linked: none unless the file system has parent pointers.
    pub fn parents(&self) -> Result<Vec<Parent>> {
        let pointers = self
            .attributes()?
            .into_iter()
            .filter(|attribute| attribute.namespace == Namespace::Parent);
        let decode = |pointer: Attribute| {
            Some(Parent {
                directory: Ino(attr::ParentPointer::view(&pointer.value).ok()?.inode.get()),
                name: pointer.name,
            })
        };
        Ok(pointers.filter_map(decode).collect())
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
    /// how much that was. Each call reads the file's extents anew, so use large buffers.
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.expect(FileType::Regular)?;
        let (geometry, realtime) = (self.volume.geometry(), self.inode().is_realtime(Fork::Data));
        let device = if realtime { self.volume.realtime_device()? } else { self.volume.data() };
        let length = self.inode().size().saturating_sub(offset).min(buffer.len() as u64);
        let (end, block_size) = (offset + length, u64::from(geometry.block_size));
        buffer[..length as usize].fill(0);
        for extent in
            clip(&self.extents(Fork::Data)?, offset / block_size..end.div_ceil(block_size))
        {
            let extent_offset = geometry.bytes(extent.file_block);
            let (from, to) =
                (extent_offset.max(offset), geometry.bytes(extent.file_end()).min(end));
            if !extent.unwritten && from < to {
                let (group, block) = geometry.split_block(extent.start, realtime);
                let on_device =
                    geometry.group_offset(group, block).saturating_add(from - extent_offset);
                let place = Place::in_inode(Structure::FileData, self.number).at(on_device);
                device
                    .read_at(
                        on_device,
                        &mut buffer[(from - offset) as usize..(to - offset) as usize],
                    )
                    .in_place(place)?;
            }
        }
        Ok(length as usize)
    }
}
