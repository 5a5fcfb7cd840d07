//! All that is known of one inode, and its form in a [`Sorter`](crate::sorter::Sorter).

use super::loss::Harms;
use crate::format::attr::{Namespace, ParentPointer};
use crate::format::extent::{Extent, PackedExtent};
use crate::format::inode::{FileType, Flags, Fork, Inode, MetadataKind};
use crate::format::{FsBlock, Geometry, Ino, Layout};
use crate::volume::file::contents::ContentMap;
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// What `stat` would say of a file.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Stat {
    pub size: u64,
    pub modified: i64,
    pub accessed: i64,
    pub modified_nanoseconds: u32,
    pub accessed_nanoseconds: u32,
    pub uid: u32,
    pub gid: u32,
    pub links: u32,
    pub generation: u32,
    pub project: u32,
    /// The major number above the 18 bits of the minor one.
    pub device: u32,
    flags: u32,
    /// 0 if nothing of the file is left.
    pub mode: u16,
    marks: u16,
}

bitflags::bitflags! {
    /// What the inventory has found out about an inode.
    #[derive(Clone, Copy)]
    pub(crate) struct Marks: u16 {
        /// Its slot is destroyed, so its owner, mode and times are made up.
        const LOST = 1;
        /// It is sound, and has the flag of the metadata directory's files.
        const INTERNAL = 2;
        /// It has parent pointers, and none of them is lost.
        const ALL_POINTERS = 4;
        const HAS_ENTRIES = 8;
    }

    /// The parts of a file that are not on the disk as the inventory has them.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub(crate) struct Faulty: u8 {
        /// The inode's own fields.
        const FIELDS = 1;
        /// Its extents, or a directory's entries, or a symlink's target.
        const DATA = 2;
        /// Its extended attributes or parent pointers.
        const ATTRIBUTES = 4;
    }
}

impl Faulty {
    pub(crate) fn of(fork: Fork) -> Self {
        if fork == Fork::Data { Self::DATA } else { Self::ATTRIBUTES }
    }
}

impl Stat {
    pub(super) fn of(inode: &Inode<'_>) -> Self {
        let core = inode.core();
        let [modified, accessed] = [core.modified, core.accessed].map(|time| inode.time(time));
        Self {
            size: inode.size(),
            modified: modified.seconds,
            accessed: accessed.seconds,
            modified_nanoseconds: modified.nanoseconds,
            accessed_nanoseconds: accessed.nanoseconds,
            uid: core.uid.get(),
            gid: core.gid.get(),
            links: inode.links(),
            generation: core.generation.get(),
            project: if core.version == 1 { 0 } else { inode.project() },
            device: inode.device().map_or(0, |(major, minor)| major << 18 | minor),
            flags: inode.flags().bits() as u32,
            mode: core.mode.get(),
            marks: 0,
        }
    }

    /// Only root may open what stands in for a lost inode, since nobody knows who else could.
    pub(crate) fn of_lost(file_type: Option<FileType>) -> Self {
        let mode = match file_type {
            Some(FileType::Directory) => 0o040700,
            Some(FileType::Symlink) => 0o120777,
            Some(_) => 0o100600,
            None => 0,
        };
        Self { mode, marks: Marks::LOST.bits(), ..Self::default() }
    }

    pub(crate) fn file_type(&self) -> Option<FileType> {
        FileType::from_mode(self.mode)
    }

    pub(crate) fn is(&self, file_type: FileType) -> bool {
        self.file_type() == Some(file_type)
    }

    pub(crate) fn flags(&self) -> Flags {
        Flags::from_bits_truncate(self.flags.into())
    }

    pub(crate) fn set_flags(&mut self, flags: Flags, is_on: bool) {
        self.flags = if is_on { self.flags() | flags } else { self.flags() - flags }.bits() as u32;
    }

    pub(crate) fn has(&self, marks: Marks) -> bool {
        self.marks & marks.bits() != 0
    }

    pub(super) fn mark(&mut self, marks: Marks) {
        self.marks |= marks.bits();
    }
}

/// One extended attribute or parent pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Attribute<'a> {
    pub namespace: Namespace,
    pub name: &'a [u8],
    pub value: &'a [u8],
}

const NAMESPACES: [Namespace; 4] =
    [Namespace::User, Namespace::Trusted, Namespace::Security, Namespace::Parent];

impl Attribute<'_> {
    /// The directory and its generation, if it is a parent pointer.
    pub(crate) fn parent(&self) -> Option<(Ino, u32)> {
        let pointer =
            ParentPointer::view(self.value).ok().filter(|_| self.namespace == Namespace::Parent)?;
        Some((Ino(pointer.inode.get()), pointer.generation.get()))
    }

    /// Attributes are kept end to end in one buffer, so that reading a file allocates nothing.
    pub(crate) fn pack(&self, packed: &mut Vec<u8>) {
        packed.extend_from_slice(&[self.namespace as u8, self.name.len() as u8]);
        packed.extend_from_slice(&(self.value.len() as u32).to_le_bytes());
        packed.extend_from_slice(self.name);
        packed.extend_from_slice(self.value);
    }
}

pub(crate) fn unpack_attributes(mut packed: &[u8]) -> impl Iterator<Item = Attribute<'_>> + Clone {
    std::iter::from_fn(move || {
        let (&[namespace, name_length, a, b, c, d], rest) = packed.split_first_chunk()?;
        let (name, rest) = rest.split_at_checked(name_length.into())?;
        let value;
        (value, packed) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
        Some(Attribute { namespace: *NAMESPACES.get(usize::from(namespace))?, name, value })
    })
}

/// A reader fills the same one again for each inode.
#[derive(Default)]
pub(crate) struct File {
    pub stat: Stat,
    pub data: ContentMap,
    pub attribute_extents: Vec<Extent>,
    /// The sound blocks of each fork's btree.
    pub map_blocks: [Vec<FsBlock>; 2],
    /// See [`unpack_attributes`].
    pub attributes: Vec<u8>,
    /// A symlink's.
    pub target: Vec<u8>,
    /// What a directory's `..` says.
    pub dot_dot: Option<Ino>,
    pub metadata_kind: Option<MetadataKind>,
    pub harms: Harms,
    pub faulty: Faulty,
    /// The forks whose extents are not all known.
    pub lost_maps: Faulty,
    /// Whether the kernel would fail to read its inode or its extents.
    pub is_damaged: bool,
}

impl File {
    pub(super) fn reset(&mut self, stat: Stat) {
        self.data.extents.clear();
        self.data.is_realtime = stat.flags().contains(Flags::REALTIME);
        self.attribute_extents.clear();
        self.map_blocks.iter_mut().for_each(Vec::clear);
        self.attributes.clear();
        self.target.clear();
        if !self.harms.is_empty() || !self.data.uncertain.is_empty() {
            (self.harms, self.data.uncertain) = Default::default();
        }
        (self.faulty, self.lost_maps, self.is_damaged) = Default::default();
        (self.stat, self.dot_dot, self.metadata_kind) = (stat, None, None);
    }

    pub(crate) fn extents(&self, fork: Fork) -> &Vec<Extent> {
        if fork == Fork::Data { &self.data.extents } else { &self.attribute_extents }
    }

    pub(crate) fn extents_mut(&mut self, fork: Fork) -> &mut Vec<Extent> {
        if fork == Fork::Data { &mut self.data.extents } else { &mut self.attribute_extents }
    }

    /// Where its last written extent ends, in bytes.
    pub(super) fn written_end(&self, geometry: &Geometry) -> u64 {
        let last = self.data.extents.iter().rfind(|extent| !extent.unwritten);
        geometry.bytes(last.map_or(0, Extent::file_end)).min(i64::MAX as u64)
    }

    /// Without its contents, only its `stat` and its parent pointers are written.
    pub(crate) fn write_record(&self, with_contents: bool, record: &mut Vec<u8>) {
        record.extend_from_slice(self.stat.as_bytes());
        let start = record.len();
        record.extend_from_slice(&[0; 4]);
        if with_contents {
            record.extend_from_slice(&self.attributes);
        } else {
            unpack_attributes(&self.attributes)
                .filter(|it| it.namespace == Namespace::Parent)
                .for_each(|it| it.pack(record));
        }
        let length = (record.len() - start - 4) as u32;
        record[start..][..4].copy_from_slice(&length.to_le_bytes());
        if with_contents && self.stat.is(FileType::Regular) {
            let written = self.data.extents.iter().filter(|extent| !extent.unwritten);
            written
                .for_each(|extent| record.extend_from_slice(PackedExtent::pack(extent).as_bytes()));
        } else if with_contents {
            record.extend_from_slice(&self.target);
        }
    }
}

/// A [`File`] as [`File::write_record`] has written it.
#[derive(Clone, Copy, Default)]
pub(crate) struct FileRecord<'a> {
    pub stat: Stat,
    attributes: &'a [u8],
    /// A symlink's target, or the written extents of a regular file.
    pub body: &'a [u8],
    /// All of the record.
    pub bytes: &'a [u8],
}

impl<'a> FileRecord<'a> {
    #[inline]
    pub(crate) fn read(bytes: &'a [u8]) -> Self {
        let parts = || {
            let (stat, rest) = Stat::read_from_prefix(bytes).ok()?;
            let (length, rest) = rest.split_first_chunk()?;
            let (attributes, body) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            Some(Self { stat, attributes, body, bytes })
        };
        parts().unwrap_or_default()
    }

    /// Parent pointers are among them.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = Attribute<'a>> + Clone + use<'a> {
        unpack_attributes(self.attributes)
    }

    /// Where a regular file's bytes are. Any other file has none.
    pub(crate) fn contents(&self) -> ContentMap {
        let packed = <[PackedExtent]>::ref_from_bytes(self.body)
            .ok()
            .filter(|_| self.stat.is(FileType::Regular));
        ContentMap {
            extents: packed.into_iter().flatten().map(PackedExtent::unpack).collect(),
            is_realtime: self.stat.flags().contains(Flags::REALTIME),
            uncertain: Default::default(),
        }
    }
}
