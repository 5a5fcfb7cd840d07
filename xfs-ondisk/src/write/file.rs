//! One inode in memory, while it is being changed.
//!
//! After its fixed fields an inode has one area, which its two *forks* share: the data, and the
//! attributes. Each holds its contents itself while they fit, and else the root of a map of extents.

use super::btree::Node;
use super::quota;
use super::transaction::{Transaction, adjusted, put};
use crate::format::btree::RootHeader;
use crate::format::extent::{BlockMap, PackedExtent};
use crate::format::inode::{Core, Extension, FileType, Flags, Fork, ForkFormat, Inode};
use crate::format::unverified::tree_shape::{Parts, TreeShape};
use crate::format::{Be64, Features, Geometry, Ino};
use crate::locate::Locate;
use crate::{Error, Place, Result, Structure};

pub(super) struct File {
    pub number: Ino,
    pub core: Core,
    pub extension: Option<Extension>,
    pub flags: Flags,
    pub file_type: FileType,
    pub links: u32,
    pub data: Contents,
    pub attributes: Contents,
    /// How many extents each fork has.
    pub extents: [u64; 2],
    /// The size of the area that the forks share.
    pub area: usize,
}

pub(super) enum Contents {
    Local(Vec<u8>),
    Mapped(Node<BlockMap>),
    /// A device's number, or a tree that is not ours to change: its format, and the bytes that matter.
    Other(u8, Vec<u8>),
}

impl Contents {
    pub(super) fn none() -> Self {
        Self::Mapped(Node::empty(0))
    }

    fn read(inode: &Inode<'_>, fork: Fork, place: Place) -> Result<Self> {
        let bytes = inode.fork(fork);
        Ok(match inode.format(fork) {
            _ if bytes.is_empty() => Self::none(),
            Some(ForkFormat::Local) if fork == Fork::Data => {
                Self::Local(bytes[..inode.size() as usize].into())
            }
            Some(ForkFormat::Local) => Self::Local(bytes.into()),
            Some(ForkFormat::Extents) => {
                let parts = Parts {
                    level: 0,
                    count: 0,
                    items: 0..inode.listed_extents(fork),
                    pointers: 0..0,
                };
                Self::Mapped(Node::decode(bytes, &parts, place)?)
            }
            Some(ForkFormat::Btree) => {
                Self::Mapped(Node::decode(bytes, &TreeShape::of::<BlockMap>().root(bytes), place)?)
            }
            Some(ForkFormat::Device) => Self::Other(ForkFormat::Device as u8, bytes[..4].into()),
            _ => Self::Other(inode.core().format, bytes.into()),
        })
    }

    /// How many bytes of the inode it needs.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Local(bytes) | Self::Other(_, bytes) => bytes.len(),
            Self::Mapped(root) if root.level == 0 => root.len() * size_of::<PackedExtent>(),
            Self::Mapped(root) => root_size(root.len()),
        }
    }

    /// Returns its format.
    fn write(&self, fork: &mut [u8]) -> u8 {
        match self {
            Self::Local(bytes) => put(fork, 0, &bytes[..]),
            Self::Other(_, bytes) => put(fork, 0, &bytes[..]),
            Self::Mapped(root) if root.level == 0 => put(fork, 0, &root.records[..]),
            Self::Mapped(root) => {
                put(
                    fork,
                    0,
                    &RootHeader { level: root.level.into(), count: (root.len() as u16).into() },
                );
                root.encode(fork, &TreeShape::of::<BlockMap>().root(fork));
            }
        }
        match self {
            Self::Local(_) => ForkFormat::Local as u8,
            Self::Other(format, _) => *format,
            Self::Mapped(root) if root.level == 0 => ForkFormat::Extents as u8,
            Self::Mapped(_) => ForkFormat::Btree as u8,
        }
    }
}

/// The bytes that the root of a btree takes with so many children.
pub(super) const fn root_size(children: usize) -> usize {
    size_of::<RootHeader>() + children * 2 * size_of::<Be64>()
}

impl File {
    pub(super) fn charged(&self) -> quota::Charged<'_> {
        quota::Charged { number: self.number, core: &self.core, flags: self.flags }
    }

    pub(super) fn load(transaction: &Transaction, number: Ino) -> Result<Self> {
        let file = transaction.volume.file(number)?;
        // Validate the extents in the inode now, because edits do not.
        for fork in [Fork::Data, Fork::Attributes]
            .into_iter()
            .filter(|&it| file.inode().format(it) == Some(ForkFormat::Extents))
        {
            if file.inode().extent_count(fork) > 0 {
                file.extents(fork)?;
            }
        }
        Self::of(&file.inode(), file.file_type(), transaction)
    }

    pub(super) fn of(
        inode: &Inode<'_>,
        file_type: FileType,
        transaction: &Transaction,
    ) -> Result<Self> {
        let place = transaction.volume.inode_place(Structure::Inode, inode.number());
        let mut attributes = Contents::read(inode, Fork::Attributes, place)?;
        if let Contents::Local(bytes) = &mut attributes {
            let used = crate::format::basics::field::big_endian(bytes.get(..2).unwrap_or_default());
            bytes.truncate(used as usize);
        }
        Ok(Self {
            number: inode.number(),
            core: *inode.core(),
            extension: inode.extension().copied(),
            flags: inode.flags(),
            file_type,
            links: inode.links(),
            data: Contents::read(inode, Fork::Data, place)?,
            attributes,
            extents: [Fork::Data, Fork::Attributes].map(|fork| inode.extent_count(fork)),
            area: inode.forks.len(),
        })
    }

    pub(super) fn place(&self, structure: Structure) -> Place {
        Place::in_inode(structure, self.number)
    }

    pub(super) fn fork(&mut self, fork: Fork) -> &mut Contents {
        if fork == Fork::Data { &mut self.data } else { &mut self.attributes }
    }

    /// How many bytes of the inode a fork has.
    pub(super) fn room(&self, fork: Fork) -> usize {
        let boundary = match usize::from(self.core.fork_offset) {
            0 => self.area,
            offset => offset * 8,
        };
        if fork == Fork::Data { boundary } else { self.area - boundary }
    }

    pub(super) fn count_blocks(&mut self, by: i64) -> Result<()> {
        self.core.blocks =
            adjusted(self.core.blocks.get(), by, self.place(Structure::Inode))?.into();
        Ok(())
    }

    /// The time now, as this inode stores times.
    pub(super) fn now(&self) -> Be64 {
        let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        let nanoseconds = u64::from(now.subsec_nanos());
        if self.flags.contains(Flags::BIGTIME) {
            // Big times count nanoseconds from 1901, where the old signed seconds begin.
            ((now.as_secs() + (1 << 31)) * 1_000_000_000 + nanoseconds).into()
        } else {
            (now.as_secs().min(i32::MAX as u64) << 32 | nanoseconds).into()
        }
    }

    fn fill_in_counts(&mut self, geometry: &Geometry) -> Option<()> {
        let core = &mut self.core;
        let [data, attributes] = self.extents;
        if self.flags.contains(Flags::NREXT64) {
            (core.big_extents, core.extents) =
                (data.into(), u32::try_from(attributes).ok()?.into());
        } else {
            core.extents = u32::try_from(i32::try_from(data).ok()?).ok()?.into();
            core.attr_extents = u16::try_from(i16::try_from(attributes).ok()?).ok()?.into();
        }
        if core.version == 1 && !geometry.is_v5() {
            core.old_links = u16::try_from(self.links).ok()?.into();
        } else {
            core.links = u32::try_from(i32::try_from(self.links).ok()?).ok()?.into();
        }
        Some(())
    }

    pub(super) fn store(&mut self, transaction: &mut Transaction) -> Result<()> {
        let geometry = transaction.geometry;
        let number = self.number;
        let too_many = || {
            Error::InvalidRequest(format!("inode {number} cannot have so many extents or links"))
        };
        self.fill_in_counts(&geometry).ok_or_else(too_many)?;
        let mut bytes = vec![0; geometry.inode_size as usize];
        let start = bytes.len() - self.area;
        let (data, attributes) = bytes[start..].split_at_mut(self.room(Fork::Data));
        (self.core.format, self.core.attr_format) =
            (self.data.write(data), self.attributes.write(attributes));
        self.core.changed = self.now();
        put(&mut bytes, 0, &self.core);
        if let Some(extension) = &mut self.extension {
            extension.change_count = extension.change_count.get().wrapping_add(1).into();
            put(&mut bytes, size_of::<Core>(), extension);
        }
        if self.core.fork_offset != 0
            && !transaction.superblock.features().contains(Features::ATTRIBUTES)
        {
            transaction.superblock.set_feature(Features::ATTRIBUTES, true);
        }
        let geometry =
            Geometry::new(&transaction.superblock).in_place(Place::new(Structure::Superblock))?;
        transaction.write_at(
            transaction.volume.inode_place(Structure::Inode, number),
            bytes,
            |bytes, _| {
                let inode = Inode::parse(bytes, &geometry, number)?;
                inode.verify_details(&geometry, inode.verify_shape(&geometry)?)
            },
        )
    }
}

impl Transaction {
    /// Loads a file, calls `change` on it, stores it, and charges its owners for the difference.
    pub(super) fn edit<T>(
        &mut self,
        number: Ino,
        change: impl FnOnce(&mut Self, &mut File) -> Result<T>,
    ) -> Result<T> {
        let mut file = File::load(self, number)?;
        let before = file.core.blocks.get();
        let result = change(self, &mut file)?;
        file.store(self)?;
        quota::charge(self, file.charged(), file.core.blocks.get().wrapping_sub(before) as i64, 0)?;
        Ok(result)
    }
}
