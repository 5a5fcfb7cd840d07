//! What makes an inode's fields valid and consistent.

use super::timestamp::NANOS_PER_SECOND;
use super::{FileType, Flags, Fork, ForkFormat, Inode, MetadataKind};
use crate::format::basics::convert::{low_u16, low_u32, low_u64, quotient};
use crate::format::extent::{MAX_BLOCKS, PackedExtent};
use crate::format::remote::MAX_SYMLINK;
use crate::format::verify::fault::{
    Fault, Verified, at_least, at_most, between, equal, equal_bits, require, zero,
};
use crate::format::{Features, Geometry, Group, NULL32, dir};

/// Flags that only one type of file may have.
const DIRECTORY_ONLY: Flags = Flags::RT_INHERIT
    .union(Flags::PROJECT_INHERIT)
    .union(Flags::NO_SYMLINKS)
    .union(Flags::EXTENT_SIZE_INHERIT);
const REGULAR_ONLY: Flags =
    Flags::REALTIME.union(Flags::EXTENT_SIZE).union(Flags::REFLINK).union(Flags::NEW_RT_BITMAP);
const REGULAR_OR_DIRECTORY: Flags = Flags::DAX.union(Flags::COW_EXTENT_SIZE);

impl Inode<'_> {
    /// Verifies the fields that say how to read the forks of an inode in use.
    #[inline]
    pub fn verify_shape(&self, geometry: &Geometry) -> Verified<FileType> {
        let Some(file_type) = self.file_type() else {
            return Err(Fault::rule("mode", self.core.mode, "a file type"));
        };
        at_most("size", self.size(), i64::MAX as u64)?;
        self.forbid(
            !geometry.has(Features::NREXT64),
            Flags::NREXT64,
            "no wide extent counts without the feature",
        )?;
        self.forbid(
            geometry.realtime.blocks == 0,
            Flags::REALTIME,
            "no realtime flag without a realtime device",
        )?;
        self.forbid(
            file_type != FileType::Regular,
            Flags::REALTIME,
            "the realtime flag only on a regular file",
        )?;
        self.verify_attr_fork()?;
        self.verify_data_fork(geometry, file_type)?;
        Ok(file_type)
    }

    #[inline]
    fn forbid(&self, when: bool, flags: Flags, expected: &'static str) -> Verified {
        if !(when && self.has(flags)) {
            return Ok(());
        }
        let found = (self.flags & flags).bits();
        let (field, bits) = if low_u16(found) != 0 {
            ("flags", self.flags.bits() & 0xffff)
        } else {
            ("flags2", self.flags.bits() >> 16)
        };
        Err(Fault {
            found: crate::format::Value::Bits(low_u64(bits)),
            ..Fault::rule(field, 0u8, expected)
        })
    }

    #[inline]
    fn verify_attr_fork(&self) -> Verified {
        if self.core.fork_offset == 0 {
            equal("aformat", self.core.attr_format, ForkFormat::Extents as u8)?;
            return zero("naextents", self.extent_count(Fork::Attributes));
        }
        if self.format(Fork::Data) == Some(ForkFormat::Device) {
            // A device number takes the first 8 bytes, and the attributes get all the rest.
            equal("forkoff", self.core.fork_offset, 1u8)?;
        }
        at_most("forkoff", self.core.fork_offset, (self.forks.len() / 8).saturating_sub(1))?;
        between(
            "aformat",
            self.core.attr_format,
            ForkFormat::Local as u8,
            ForkFormat::Btree as u8,
        )?;
        self.verify_extent_count(Fork::Attributes, "naextents")
    }

    #[inline]
    fn verify_extent_count(&self, fork: Fork, field: &'static str) -> Verified {
        let count = self.extent_count(fork);
        let room = quotient(self.fork(fork).len(), size_of::<PackedExtent>());
        match self.format(fork) {
            Some(ForkFormat::Extents) => at_most(field, count, room),
            // The kernel turns a btree back into a list as soon as the extents fit in the inode.
            Some(ForkFormat::Btree) => at_least(field, count, room.saturating_add(1)),
            _ => zero(field, count),
        }
    }

    #[inline]
    fn verify_data_fork(&self, geometry: &Geometry, file_type: FileType) -> Verified {
        use ForkFormat::{Btree, Device, Extents, Local, MetadataBtree};
        let format = self.core.format;
        let size = self.size();
        let room = self.fork(Fork::Data).len();
        let is_local = format == Local as u8;
        // Deleting a directory or symlink empties it before it frees the inode.
        let smallest = u8::from(self.links() > 0);
        match file_type {
            FileType::Regular if self.has(Flags::METADATA) && self.holds_btree() => {
                equal("format", format, MetadataBtree as u8)?;
            }
            FileType::Regular => between("format", format, Extents as u8, Btree as u8)?,
            FileType::Directory if is_local => between("size", size, smallest, room)?,
            FileType::Directory => {
                between("format", format, Local as u8, Btree as u8)?;
                between("size", size, smallest, dir::SPACE_BYTES - 1)?;
                require(
                    size.is_multiple_of(u64::from(geometry.dir_block_size)),
                    "size",
                    size,
                    "whole directory blocks",
                )?;
            }
            FileType::Symlink => {
                between("format", format, Local as u8, Btree as u8)?;
                between(
                    "size",
                    size,
                    smallest,
                    if is_local { room.min(MAX_SYMLINK) } else { MAX_SYMLINK },
                )?;
            }
            _ => {
                equal("format", format, Device as u8)?;
                zero("size", size)?;
            }
        }
        self.verify_extent_count(Fork::Data, "nextents")
    }

    fn holds_btree(&self) -> bool {
        matches!(
            self.metadata_kind(),
            Some(MetadataKind::RealtimeReverseMaps | MetadataKind::RealtimeRefcounts)
        )
    }

    /// Verifies the fields of an inode in use that its forks do not depend on.
    #[inline]
    pub fn verify_details(&self, geometry: &Geometry, file_type: FileType) -> Verified {
        self.verify_flags(geometry, file_type)?;
        self.verify_hints(geometry, file_type)?;
        if self.has(Flags::METADATA) {
            self.verify_metadata_file(file_type)?;
        } else if self.core.version > 1 {
            // Only version 1 inodes kept their link count here.
            zero("onlink", self.core.old_links)?;
        }
        if self.has(Flags::NREXT64) {
            zero("nrext64_pad", self.core.attr_extents)?;
        } else if self.extension.is_some() {
            zero("v3_pad", self.core.big_extents)?;
        }
        at_most("nlinkv2", self.links(), i32::MAX as u32)?;
        if !geometry.has(Features::PROJID32) {
            zero("projid_hi", self.core.project_high)?;
        }
        if !self.has(Flags::BIGTIME) {
            let created = self.extension.map_or(0, |extension| extension.created.get());
            // The realtime bitmap keeps a counter where the access time would be.
            let accessed =
                if self.has(Flags::NEW_RT_BITMAP) { 0 } else { self.core.accessed.get() };
            at_most("atime.nsec", low_u32(accessed), NANOS_PER_SECOND - 1)?;
            at_most("mtime.nsec", low_u32(self.core.modified.get()), NANOS_PER_SECOND - 1)?;
            at_most("ctime.nsec", low_u32(self.core.changed.get()), NANOS_PER_SECOND - 1)?;
            at_most("crtime.nsec", low_u32(created), NANOS_PER_SECOND - 1)?;
        }
        Ok(())
    }

    /// Verifies an inode that is free. Freeing leaves the times, owners and hints as they were.
    #[inline]
    pub fn verify_free(&self, geometry: &Geometry) -> Verified {
        let mut kept = Flags::DAX;
        kept.set(Flags::BIGTIME, geometry.has(Features::BIGTIME));
        kept.set(Flags::NREXT64, geometry.has(Features::NREXT64));
        self.forbid(true, Flags::from_bits_retain(!kept.bits()), "no flag on a free inode")?;
        zero("onlink", self.core.old_links)?;
        zero("nblocks", self.core.blocks)?;
        zero("nextents", self.core.extents)?;
        zero("naextents", self.core.attr_extents)?;
        zero("forkoff", self.core.fork_offset)?;
        let never_used = self.core.attr_format == 0;
        equal(
            "aformat",
            self.core.attr_format,
            if never_used { 0 } else { ForkFormat::Extents as u8 },
        )?;
        // A deleted realtime file can leave a hint of more than half an AG, though xfs_repair objects.
        let longest_hint = if geometry.realtime.blocks > 0 {
            MAX_BLOCKS
        } else {
            MAX_BLOCKS.min((geometry.ag_blocks / 2).into())
        };
        at_most("extsize", self.core.extent_size_hint, longest_hint)?;
        if let Some(extension) = self.extension {
            zero("v3_pad", self.core.big_extents)?;
            at_most("cowextsize", extension.cow_extent_size_hint, longest_hint)?;
        }
        equal_bits("next_unlinked", self.core.next_unlinked, NULL32)?;
        at_most("size", self.size(), i64::MAX as u64)
    }

    #[inline]
    fn verify_flags(&self, geometry: &Geometry, file_type: FileType) -> Verified {
        let lacks = |feature| !geometry.has(feature);
        let regular = file_type == FileType::Regular;
        let directory = file_type == FileType::Directory;
        self.forbid(true, Flags::from_bits_retain(!Flags::all().bits()), "no unknown flag")?;
        self.forbid(!directory, DIRECTORY_ONLY, "no flag that is for directories")?;
        self.forbid(!regular, REGULAR_ONLY, "no flag that is for regular files")?;
        self.forbid(
            !regular && !directory,
            REGULAR_OR_DIRECTORY,
            "no flag that is for files and directories",
        )?;
        self.forbid(
            lacks(Features::REFLINK),
            Flags::REFLINK | Flags::COW_EXTENT_SIZE,
            "no reflink flag without the feature",
        )?;
        self.forbid(
            lacks(Features::BIGTIME),
            Flags::BIGTIME,
            "no bigtime flag without the feature",
        )?;
        self.forbid(
            lacks(Features::METADIR),
            Flags::METADATA,
            "no metadata flag without the feature",
        )?;
        if self.has(Flags::REALTIME) {
            self.forbid(true, Flags::FILESTREAM, "no filestream flag on a realtime file")?;
            self.forbid(
                lacks(Features::METADIR),
                Flags::REFLINK,
                "no sharing on a realtime device without groups",
            )?;
        }
        Ok(())
    }

    #[inline]
    fn verify_hints(&self, geometry: &Geometry, file_type: FileType) -> Verified {
        let hint = self.core.extent_size_hint.get();
        let flagged = self.has(Flags::EXTENT_SIZE | Flags::EXTENT_SIZE_INHERIT);
        self.verify_hint(geometry, "extsize", hint, flagged)?;
        let cow_hint = self.extension.map_or(0, |extension| extension.cow_extent_size_hint.get());
        let counts_zone = self.has(Flags::METADATA)
            && file_type == FileType::Regular
            && geometry.has(Features::ZONED);
        if counts_zone && self.metadata_kind() == Some(MetadataKind::RealtimeReverseMaps) {
            return at_most("used_blocks", cow_hint, geometry.group_blocks(Group::Realtime(0)));
        }
        self.verify_hint(geometry, "cowextsize", cow_hint, self.has(Flags::COW_EXTENT_SIZE))
    }

    #[inline]
    fn verify_hint(
        &self,
        geometry: &Geometry,
        field: &'static str,
        hint: u32,
        flagged: bool,
    ) -> Verified {
        if !flagged {
            return require(hint == 0, field, hint, "0, as its flag is clear");
        }
        if !self.has(Flags::REALTIME) {
            // An allocation of that size must fit in an AG, with room to align it.
            return between(field, hint, 1u8, MAX_BLOCKS.min((geometry.ag_blocks / 2).into()));
        }
        between(field, hint, 1u8, MAX_BLOCKS)?;
        require(
            hint.is_multiple_of(geometry.realtime.extent_blocks),
            field,
            hint,
            "whole realtime extents",
        )
    }

    fn verify_metadata_file(&self, file_type: FileType) -> Verified {
        let Some(kind) = self.metadata_kind() else {
            return Err(Fault::rule("metatype", self.core.old_links, "a kind of metadata file"));
        };
        let directory = kind == MetadataKind::Directory;
        let expected_type = if directory { FileType::Directory } else { FileType::Regular };
        require(file_type == expected_type, "mode", self.core.mode, expected_type.name())?;
        zero("mode", self.core.mode.get() & 0o777)?;
        zero("uid", self.core.uid)?;
        zero("gid", self.core.gid)?;
        zero("dmevmask", self.core.dm_event_mask)?;
        zero("dmstate", self.core.dm_state)?;
        // These flags keep users and old kernels from changing a metadata file.
        let mut needed =
            Flags::IMMUTABLE | Flags::SYNC | Flags::NOATIME | Flags::NODUMP | Flags::NODEFRAG;
        needed.set(Flags::NO_SYMLINKS, directory);
        equal_bits("flags", self.core.flags, self.core.flags.get() | low_u16(needed.bits()))?;
        let foreign = Flags::DAX | Flags::REFLINK | Flags::REALTIME | Flags::NEW_RT_BITMAP;
        self.forbid(true, foreign, "no DAX, reflink, realtime or newrtbm flag on metadata")
    }
}

#[cfg(feature = "repair")]
impl Inode<'_> {
    /// Those of its flags that an inode of this type may have. Of two that exclude each other, the lower stays.
    pub(crate) fn valid_flags(&self, geometry: &Geometry, file_type: FileType) -> Flags {
        let mut wanted = self.flags & Flags::all();
        wanted.set(Flags::NREXT64, self.has(Flags::NREXT64) && geometry.has(Features::NREXT64));
        let is_valid =
            |&flags: &Flags| Self { flags, ..*self }.verify_flags(geometry, file_type).is_ok();
        wanted
            .iter()
            .fold(Flags::empty(), |kept, flag| Some(kept | flag).filter(is_valid).unwrap_or(kept))
    }

    /// Whether it may have this hint for the size of its extents.
    pub(crate) fn allows_hint(&self, geometry: &Geometry, hint: u32) -> bool {
        self.verify_hint(geometry, "extsize", hint, true).is_ok()
    }
}
