//! A directory that is small enough to lie in its inode.
//!
//! ```text
//! | count | wide count | parent inode | name length | offset | name | file type | inode | name length | ..
//! ```
//!
//! Inode numbers take 4 bytes each, or 8 if any of them needs that.

use super::basics::field::split;
use super::dir::{Entry, entry_type, verify_name};
use super::dir_leaf::LeafEntry;
use super::verify::fault::{Fault, Refine, Verified, at_least, at_most, counted};
use super::{Be16, Features, Geometry, Ino, dir_data};

layout! {
    /// What precedes the parent's inode number.
    #[doc(alias = "xfs_dir2_sf_hdr")]
    Header (2) {
        count: u8 = "count" Decimal,
        /// How many inode numbers need 64 bits. If any does, all have them.
        wide_count: u8 = "i8count" Decimal,
    }
}

layout! {
    /// What precedes an entry's name, type and inode number.
    #[doc(alias = "xfs_dir2_sf_entry")]
    EntryHeader (3) {
        name_length: u8 = "namelen" Decimal,
        offset: Be16 = "offset" Hex,
    }
}

/// A verified directory inside an inode. It stores no `.`, and `..` only as a number.
#[derive(Clone, Copy, Debug)]
pub struct ShortDir<'a> {
    parent: Ino,
    count: u8,
    inode_size: usize,
    type_size: usize,
    entries: &'a [u8],
}

fn inode_number(bytes: &[u8]) -> Ino {
    Ino(super::basics::field::big_endian(bytes))
}

fn overrun() -> Fault {
    Fault::text("list[].namelen", "an entry past the end", "entries within the directory's size")
        .says("an entry runs past the end of the directory")
}

impl<'a> ShortDir<'a> {
    /// Verifies the start of a data fork, cut to the directory's size.
    pub fn parse(bytes: &'a [u8], geometry: &Geometry) -> Verified<Self> {
        let (header, rest) = split::<Header>(bytes)?;
        let inode_size = if header.wide_count == 0 { 4 } else { 8 };
        at_least("size", bytes.len(), size_of::<Header>().saturating_add(inode_size))?;
        let (parent, entries) = rest.split_at(inode_size);
        let type_size = geometry.has(Features::FILE_TYPE).into();
        let dir = Self {
            parent: inode_number(parent),
            count: header.count,
            inode_size,
            type_size,
            entries,
        };
        geometry.verify_inode_number("hdr.parent", dir.parent)?;

        let is_wide = |inode: Ino| u32::from(inode.0 > u32::MAX.into());
        let mut rest = entries;
        let mut wide = is_wide(dir.parent);
        let mut next_offset = dir_data::first_name_offset(geometry);
        for index in 0..usize::from(header.count) {
            let entry = dir.take_entry(&mut rest).at(index)?;
            verify_name("list[].name", entry.name).at(index)?;
            if entry.is_dot() {
                return Err(Fault::text("list[].name", "`.` or `..`", "another name").at(index));
            }
            geometry.verify_inode_number("list[].inumber", entry.inode).at(index)?;
            at_least("list[].offset", entry.offset, next_offset).at(index)?;
            next_offset = (entry.offset as usize)
                .saturating_add(dir_data::entry_size(geometry, entry.name.len()));
            wide = wide.saturating_add(is_wide(entry.inode));
        }
        // The offsets are where the entries will go when the directory gets a block.
        let index_size = usize::from(header.count)
            .saturating_add(2)
            .saturating_mul(size_of::<LeafEntry>())
            .saturating_add(size_of::<dir_data::Tail>());
        at_most(
            "the last entry's end",
            next_offset,
            (geometry.dir_block_size as usize).saturating_sub(index_size),
        )
        .says("the entries have offsets that do not fit in one directory block")?;
        counted("size", bytes.len(), bytes.len().saturating_sub(rest.len()))?;
        counted("hdr.i8count", header.wide_count, wide)?;
        Ok(dir)
    }

    fn take_entry(&self, rest: &mut &'a [u8]) -> Verified<Entry<'a>> {
        let (header, after) = split::<EntryHeader>(rest).map_err(|_| overrun())?;
        let (name, after) =
            after.split_at_checked(header.name_length.into()).ok_or_else(overrun)?;
        let (file_type, after) = after.split_at_checked(self.type_size).ok_or_else(overrun)?;
        let (inode, after) = after.split_at_checked(self.inode_size).ok_or_else(overrun)?;
        *rest = after;
        let file_type = entry_type("list[].filetype", file_type)?;
        Ok(Entry {
            name,
            inode: inode_number(inode),
            file_type,
            offset: header.offset.get().into(),
        })
    }

    /// The directory that holds this one.
    pub fn parent(&self) -> Ino {
        self.parent
    }

    /// The entries, without `.` and `..`.
    pub fn entries(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let dir = *self;
        let mut rest = self.entries;
        (0..self.count).map_while(move |_| dir.take_entry(&mut rest).ok())
    }
}
