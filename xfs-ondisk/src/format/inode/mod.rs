//! The inode: a fixed core, then up to two forks.
//!
//! ```text
//! 0      100            176                  176 + 8 * forkoff          256 to 2048
//! +------+--------------+--------------------+--------------------------+
//! | core | v5 extension | data fork          | attribute fork, if any   |
//! +------+--------------+--------------------+--------------------------+
//! ```
//!
//! A *fork* holds its contents directly if they fit, or else a list of extents, or else the root of a
//! bmap btree of extents. An inode's number is its address: its AG, its block there, and its slot.

pub(crate) mod rules;
pub(crate) mod timestamp;

use super::basics::field::split;
use super::v5::stamp::sealed;
use super::verify::fault::{Refine, Verified, at_least, between, equal, magic};
use super::{Be16, Be32, Be64, Code, Geometry, Ino, Layout, Le32, Lsn, Timestamp, Uuid};

/// `IN`.
pub const MAGIC: u16 = 0x494e;

layout! {
    /// The part of an inode that all versions have.
    #[doc(alias = "xfs_dinode")]
    Core (100) {
        magic: Be16 = "magic" Hex,
        mode: Be16 = "mode" Octal,
        version: u8 = "version" Signed,
        format: u8 = "format" Signed,
        /// The link count in version 1; the kind of a metadata file.
        old_links: Be16 = "onlink" Decimal,
        uid: Be32 = "uid" Decimal,
        gid: Be32 = "gid" Decimal,
        links: Be32 = "nlinkv2" Decimal,
        project_low: Be16 = "projid_lo" Decimal,
        project_high: Be16 = "projid_hi" Decimal,
        /// The data fork's extent count if it has 64 bits. On v4, the flush counter is its end.
        big_extents: Be64 = "v3_pad" Decimal,
        accessed: Be64 = "atime" Time,
        modified: Be64 = "mtime" Time,
        changed: Be64 = "ctime" Time,
        size: Be64 = "size" Signed,
        blocks: Be64 = "nblocks" Decimal,
        extent_size_hint: Be32 = "extsize" Decimal,
        /// The data fork's extent count; the attribute fork's with 64-bit counts.
        extents: Be32 = "nextents" Decimal,
        attr_extents: Be16 = "naextents" Decimal,
        /// Where the attribute fork starts, in units of 8 bytes.
        fork_offset: u8 = "forkoff" Decimal,
        attr_format: u8 = "aformat" Signed,
        dm_event_mask: Be32 = "dmevmask" Hex,
        dm_state: Be16 = "dmstate" Decimal,
        flags: Be16 = "flags" Hex,
        generation: Be32 = "gen" Decimal,
        next_unlinked: Be32 = "next_unlinked" Pointer,
    }
}

layout! {
    /// What follows the core on v5.
    Extension (76) {
        crc: Le32 = "crc" Checksum,
        change_count: Be64 = "change_count" Decimal,
        lsn: Be64 = "lsn" Hex,
        flags2: Be64 = "flags2" Hex,
        /// In the reverse-map file of a zone: its blocks in use.
        cow_extent_size_hint: Be32 = "cowextsize" Decimal,
        pad: [u8; 12] = "pad2" Padding,
        created: Be64 = "crtime" Time,
        inode: Be64 = "inumber" Pointer,
        uuid: Uuid = "uuid" Uuid,
    }
}

bitflags::bitflags! {
    /// An inode's `flags`, with its `flags2` above them.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u128 {
        /// Its data is on the realtime device.
        const REALTIME = 1;
        /// Space was preallocated.
        const PREALLOC = 1 << 1;
        /// The realtime bitmap keeps a counter in its access time.
        const NEW_RT_BITMAP = 1 << 2;
        /// It cannot be changed.
        const IMMUTABLE = 1 << 3;
        /// It can only be appended to.
        const APPEND = 1 << 4;
        /// Writes are synchronous.
        const SYNC = 1 << 5;
        /// The access time is not updated.
        const NOATIME = 1 << 6;
        /// Backups skip it.
        const NODUMP = 1 << 7;
        /// New files in it are realtime files.
        const RT_INHERIT = 1 << 8;
        /// New files in it get its project.
        const PROJECT_INHERIT = 1 << 9;
        /// It takes no symbolic links.
        const NO_SYMLINKS = 1 << 10;
        /// It has an extent size hint.
        const EXTENT_SIZE = 1 << 11;
        /// New files in it get its extent size hint.
        const EXTENT_SIZE_INHERIT = 1 << 12;
        /// Defragmenting skips it.
        const NODEFRAG = 1 << 13;
        /// It uses the filestream allocator.
        const FILESTREAM = 1 << 14;
        /// It bypasses the page cache on persistent memory.
        const DAX = 1 << 16;
        /// It may share blocks.
        const REFLINK = 1 << 17;
        /// It has an extent size hint for copy-on-write.
        const COW_EXTENT_SIZE = 1 << 18;
        /// Its timestamps reach past 2038.
        const BIGTIME = 1 << 19;
        /// Its extent counts are wide.
        const NREXT64 = 1 << 20;
        /// It belongs to the metadata directory.
        const METADATA = 1 << 21;
    }
}

/// The type of a file. The numbers are those of directory entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum FileType {
    /// A regular file.
    Regular = 1,
    /// A directory.
    Directory = 2,
    /// A character device.
    CharDevice = 3,
    /// A block device.
    BlockDevice = 4,
    /// A named pipe.
    Fifo = 5,
    /// A socket.
    Socket = 6,
    /// A symbolic link.
    Symlink = 7,
}

impl FileType {
    /// The type that a mode gives.
    #[inline]
    pub fn from_mode(mode: u16) -> Option<Self> {
        Some(match mode >> 12 {
            0o01 => Self::Fifo,
            0o02 => Self::CharDevice,
            0o04 => Self::Directory,
            0o06 => Self::BlockDevice,
            0o10 => Self::Regular,
            0o12 => Self::Symlink,
            0o14 => Self::Socket,
            _ => return None,
        })
    }

    /// The type that a directory entry gives.
    #[inline]
    pub fn from_entry(number: u8) -> Option<Self> {
        use FileType::*;
        let all = [Regular, Directory, CharDevice, BlockDevice, Fifo, Socket, Symlink];
        all.get(usize::from(number).checked_sub(1)?).copied()
    }

    /// The type in words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Regular => "a regular file",
            Self::Directory => "a directory",
            Self::CharDevice => "a character device",
            Self::BlockDevice => "a block device",
            Self::Fifo => "a FIFO",
            Self::Socket => "a socket",
            Self::Symlink => "a symlink",
        }
    }
}

/// One of an inode's two maps of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Fork {
    /// The file's contents.
    Data,
    /// Its extended attributes.
    Attributes,
}

/// How a fork holds what it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ForkFormat {
    /// A device number.
    Device = 0,
    /// The contents themselves.
    Local = 1,
    /// A list of extents.
    Extents = 2,
    /// The root of a block-map btree.
    Btree = 3,
    /// The root of a realtime group's btree.
    MetadataBtree = 5,
}

/// What a file of the metadata directory holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum MetadataKind {
    /// Other such files.
    Directory = 1,
    /// User quota records.
    UserQuota,
    /// Group quota records.
    GroupQuota,
    /// Project quota records.
    ProjectQuota,
    /// A realtime bitmap.
    RealtimeBitmap,
    /// A realtime summary.
    RealtimeSummary,
    /// A realtime reverse-map btree.
    RealtimeReverseMaps,
    /// A realtime refcount btree.
    RealtimeRefcounts,
}

impl MetadataKind {
    /// What such a file holds, in words.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Directory => "metadata directory",
            Self::UserQuota => "user quota records",
            Self::GroupQuota => "group quota records",
            Self::ProjectQuota => "project quota records",
            Self::RealtimeBitmap => "realtime bitmap",
            Self::RealtimeSummary => "realtime summary",
            Self::RealtimeReverseMaps => "realtime reverse-map btree",
            Self::RealtimeRefcounts => "realtime refcount btree",
        }
    }

    /// The field of the superblock that names such a file, or else xfs_db's name for its kind.
    pub(crate) fn field(self) -> &'static str {
        match self {
            Self::Directory => "metadirino",
            Self::UserQuota => "uquotino",
            Self::GroupQuota => "gquotino",
            Self::ProjectQuota => "pquotino",
            Self::RealtimeBitmap => "rbmino",
            Self::RealtimeSummary => "rsumino",
            Self::RealtimeReverseMaps => "rtrmap",
            Self::RealtimeRefcounts => "rtrefcount",
        }
    }
}

/// An inode, borrowed from the block that holds it.
#[derive(Clone, Copy, Debug)]
pub struct Inode<'a> {
    pub(crate) number: Ino,
    pub(crate) core: &'a Core,
    pub(crate) extension: Option<&'a Extension>,
    pub(crate) flags: Flags,
    pub(crate) forks: &'a [u8],
}

impl<'a> Inode<'a> {
    /// Verifies that `bytes` are inode `number`, whether free or in use.
    ///
    /// [`verify_shape`](Self::verify_shape) and [`verify_details`](Self::verify_details) go on from there.
    #[inline]
    pub fn parse(bytes: &'a [u8], geometry: &Geometry, number: Ino) -> Verified<Self> {
        let inode = Self::view(bytes, geometry, number)?;
        magic("magic", inode.core.magic, MAGIC)?;
        let Some(extension) = inode.extension else {
            between("version", inode.core.version, 1u8, 2u8)?;
            return Ok(inode);
        };
        sealed(bytes, &extension.crc, &extension.uuid, geometry)?;
        equal("version", inode.core.version, 3u8)?;
        equal("inumber", extension.inode, number).code(Code::WrongAddress)?;
        Ok(inode)
    }

    /// Borrows an inode without verifying it.
    #[inline]
    pub fn view(bytes: &'a [u8], geometry: &Geometry, number: Ino) -> Verified<Self> {
        at_least("length", bytes.len(), geometry.inode_size)?;
        let (core, rest) = split::<Core>(bytes)?;
        let extension = if geometry.is_v5() { Some(Extension::view(rest)?) } else { None };
        let flags2 = extension.map_or(0, |extension| extension.flags2.get());
        let flags =
            Flags::from_bits_retain(u128::from(flags2) << 16 | u128::from(core.flags.get()));
        Ok(Self {
            number,
            core,
            extension,
            flags,
            forks: &rest[geometry.by_version(0, size_of::<Extension>())..],
        })
    }

    /// Its number.
    pub fn number(&self) -> Ino {
        self.number
    }

    /// The fields that all versions have.
    pub fn core(&self) -> &'a Core {
        self.core
    }

    /// The fields that v5 adds.
    pub fn extension(&self) -> Option<&'a Extension> {
        self.extension
    }

    /// Its flags.
    pub fn flags(&self) -> Flags {
        self.flags
    }

    #[inline]
    pub(crate) fn has(&self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    /// Its type: `None` if it is free.
    #[inline]
    pub fn file_type(&self) -> Option<FileType> {
        FileType::from_mode(self.core.mode.get())
    }

    /// Its size in bytes.
    #[inline]
    pub fn size(&self) -> u64 {
        self.core.size.get()
    }

    /// Its link count.
    #[inline]
    pub fn links(&self) -> u32 {
        if self.core.version == 1 {
            self.core.old_links.get().into()
        } else {
            self.core.links.get()
        }
    }

    /// Its project.
    #[inline]
    pub fn project(&self) -> u32 {
        u32::from(self.core.project_high.get()) << 16 | u32::from(self.core.project_low.get())
    }

    /// Decodes one of its time fields.
    pub fn time(&self, field: Be64) -> Timestamp {
        Timestamp::decode(field.get(), self.has(Flags::BIGTIME))
    }

    /// When it was last logged.
    #[inline]
    pub fn lsn(&self) -> Lsn {
        self.extension.map_or(Lsn::NONE, |extension| Lsn(extension.lsn.get()))
    }

    /// What it holds, if it belongs to the metadata directory.
    pub fn metadata_kind(&self) -> Option<MetadataKind> {
        use MetadataKind::*;
        let all = [
            Directory,
            UserQuota,
            GroupQuota,
            ProjectQuota,
            RealtimeBitmap,
            RealtimeSummary,
            RealtimeReverseMaps,
            RealtimeRefcounts,
        ];
        all.into_iter()
            .find(|&kind| self.has(Flags::METADATA) && kind as u16 == self.core.old_links.get())
    }

    /// The part of the inode that a fork has to itself.
    #[inline]
    pub fn fork(&self, fork: Fork) -> &'a [u8] {
        let boundary = match usize::from(self.core.fork_offset) * 8 {
            0 => self.forks.len(),
            offset => offset.min(self.forks.len()),
        };
        match fork {
            Fork::Data => &self.forks[..boundary],
            Fork::Attributes => &self.forks[boundary..],
        }
    }

    /// How a fork is stored: `None` if the field holds no format.
    #[inline]
    pub fn format(&self, fork: Fork) -> Option<ForkFormat> {
        Some(match if fork == Fork::Data { self.core.format } else { self.core.attr_format } {
            0 => ForkFormat::Device,
            1 => ForkFormat::Local,
            2 => ForkFormat::Extents,
            3 => ForkFormat::Btree,
            5 => ForkFormat::MetadataBtree,
            _ => return None,
        })
    }

    /// The number of extents in a fork.
    #[inline]
    pub fn extent_count(&self, fork: Fork) -> u64 {
        match (fork, self.has(Flags::NREXT64)) {
            (Fork::Data, true) => self.core.big_extents.get(),
            (Fork::Data, false) | (Fork::Attributes, true) => self.core.extents.get().into(),
            (Fork::Attributes, false) => self.core.attr_extents.get().into(),
        }
    }

    /// Whether a fork's blocks are on the realtime device.
    #[inline]
    pub fn is_realtime(&self, fork: Fork) -> bool {
        fork == Fork::Data && self.has(Flags::REALTIME)
    }

    /// The major and minor number of a device file.
    pub fn device(&self) -> Option<(u32, u32)> {
        let raw = u32::from_be_bytes(*self.forks.first_chunk()?);
        matches!(self.file_type()?, FileType::CharDevice | FileType::BlockDevice)
            .then_some((raw >> 18, raw & 0x3ffff))
    }
}
