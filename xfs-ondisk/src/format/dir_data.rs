//! The blocks that hold a directory's entries.
//!
//! ```text
//! data block:   | header | 3 largest gaps | entry | gap | entry | ..                     |
//! only block:   | header | 3 largest gaps | entry | entry | gap | hash index | count, stale |
//!
//! entry:        | inode (8) | name length | name | file type | padding | own offset (2) |
//! gap:          | 0xffff | length | ..                                 | own offset (2) |
//! ```
//!
//! Entries and gaps are multiples of 8 bytes, and together fill the block without overlaps.

use super::basics::field::array;
use super::dir::{self, Entry, entry_type, verify_name};
use super::dir_leaf::{LeafEntry, verify_entries};
use super::verify::fault::{Fault, Refine, Verified, at_most, between, equal_bits, require};
use super::{Be16, Be32, Be64, Code, Features, Geometry, Ino, Layout, Lsn, Origin};
use crate::format::basics::convert::{capped_u32, quotient};

/// `XD2B` and `XDB3`: a directory's only block, with its hash index at the end.
pub const SINGLE_MAGIC: [u32; 2] = [0x5844_3242, 0x5844_4233];
/// `XD2D` and `XDD3`: a block of entries alone.
pub const MAGIC: [u32; 2] = [0x5844_3244, 0x5844_4433];
/// Stands where an inode number would start, to mark a gap.
pub(crate) const GAP_TAG: u16 = 0xffff;

layout! {
    /// One of a block's three largest gaps.
    #[doc(alias = "xfs_dir2_data_free")]
    BestFree (4) {
        offset: Be16 = "offset" Hex,
        length: Be16 = "length" Hex,
    }
}

layout! {
    /// What precedes an entry's name and type. Its last two bytes repeat its offset.
    #[doc(alias = "xfs_dir2_data_entry")]
    EntryHeader (9) {
        inode: Be64 = "inumber" Pointer,
        name_length: u8 = "namelen" Decimal,
    }
}

layout! {
    /// The start of a gap. Its last two bytes repeat its offset.
    #[doc(alias = "xfs_dir2_data_unused")]
    GapHeader (4) {
        tag: Be16 = "freetag" Hex,
        length: Be16 = "length" Hex,
    }
}

layout! {
    /// The end of a directory's only block.
    #[doc(alias = "xfs_dir2_block_tail")]
    Tail (8) {
        count: Be32 = "count" Decimal,
        stale: Be32 = "stale" Decimal,
    }
}

/// Where the entries start.
pub(crate) fn header_size(geometry: &Geometry) -> usize {
    dir::header_size(geometry).saturating_add(size_of::<[BestFree; 3]>()).next_multiple_of(8)
}

#[inline]
pub(crate) fn entry_size(geometry: &Geometry, name_length: usize) -> usize {
    let type_size = usize::from(geometry.has(Features::FILE_TYPE));
    size_of::<EntryHeader>()
        .saturating_add(name_length)
        .saturating_add(type_size)
        .saturating_add(size_of::<Be16>())
        .next_multiple_of(8)
}

/// Where the first entry after `.` and `..` starts.
pub(crate) fn first_name_offset(geometry: &Geometry) -> usize {
    header_size(geometry)
        .saturating_add(entry_size(geometry, 1))
        .saturating_add(entry_size(geometry, 2))
}

/// A verified block of entries.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DataBlock<'a> {
    /// The length of its largest gap.
    pub largest_gap: u16,
    /// The hash index, if this is the directory's only block.
    pub index: &'a [LeafEntry],
    /// When it was last logged.
    pub lsn: Lsn,
    /// The block up to the index.
    area: &'a [u8],
    geometry: &'a Geometry,
}

impl<'a> DataBlock<'a> {
    /// Verifies a directory block. `single` says that the directory has no other.
    pub fn parse(
        block: &'a [u8],
        geometry: &'a Geometry,
        origin: Origin,
        single: bool,
    ) -> Verified<Self> {
        let lsn =
            dir::verify_header(block, geometry, origin, if single { SINGLE_MAGIC } else { MAGIC })?;
        let best: &[BestFree] = array("bestfree", &block[dir::header_size(geometry)..], 3)?;
        let mut parsed =
            Self { largest_gap: best[0].length.get(), index: &[], lsn, area: block, geometry };
        if single {
            let tail_offset = block.len().saturating_sub(size_of::<Tail>());
            let tail = Tail::view(&block[tail_offset..])?;
            between(
                "btail.count",
                tail.count,
                2u8,
                quotient(tail_offset.saturating_sub(header_size(geometry)), size_of::<LeafEntry>()),
            )?;
            let count = tail.count.get() as usize;
            let (area, index) = block
                .split_at(tail_offset.saturating_sub(count.saturating_mul(size_of::<LeafEntry>())));
            (parsed.area, parsed.index) = (area, array("btail.count", index, count)?);
            verify_entries(parsed.index, tail.stale.get())?;
        }
        parsed.verify_slots(best)?;
        Ok(parsed)
    }

    fn verify_slots(&self, best: &[BestFree]) -> Verified {
        let mut offset = header_size(self.geometry);
        let mut index = 0;
        let mut after_gap = false;
        let mut listed = [false; 3];
        while offset < self.area.len() {
            let (length, entry) = self.slot(offset).at(index)?;
            // Each entry and gap ends with its own offset, so that the kernel can walk a block backwards.
            let end = offset.saturating_add(length);
            let tag = self.area[..end].last_chunk().map_or(0, |&tag| u16::from_be_bytes(tag));
            equal_bits("du[].tag", tag, offset).at(index)?;
            if let Some(entry) = entry {
                verify_name("du[].name", entry.name).at(index)?;
                self.geometry.verify_inode_number("du[].inumber", entry.inode).at(index)?;
            } else {
                // The kernel merges neighbouring gaps.
                require(!after_gap, "du[].freetag", offset, "an entry after a gap").at(index)?;
                let same = |gap: &BestFree| {
                    (usize::from(gap.offset.get()), usize::from(gap.length.get()))
                        == (offset, length)
                };
                // A gap is either one of the three in the header, or no larger than the third.
                match best.iter().position(same) {
                    Some(rank) => listed[rank] = true,
                    None => at_most("du[].length", length, best[2].length)
                        .at(index)
                        .code(Code::BadIndex)?,
                }
            }
            (offset, index, after_gap) = (end, index.saturating_add(1), entry.is_none());
        }
        for (rank, gap) in best.iter().enumerate() {
            let unused = gap.length.get() == 0 && gap.offset.get() == 0;
            require(
                listed[rank] || unused,
                "bestfree[].offset",
                gap.offset,
                "a gap of that length",
            )
            .at(rank)
            .code(Code::BadIndex)?;
            at_most("bestfree[].length", gap.length, best[rank.saturating_sub(1)].length)
                .at(rank)
                .code(Code::OutOfOrder)?;
        }
        Ok(())
    }

    /// The length of what starts at `offset`, and the entry unless it is a gap.
    #[inline(always)]
    fn slot(&self, offset: usize) -> Verified<(usize, Option<Entry<'a>>)> {
        let rest = &self.area[offset..];
        let gap = GapHeader::view(rest)?;
        if gap.tag.get() == GAP_TAG {
            let length = usize::from(gap.length.get());
            between("du[].length", length, 8u8, rest.len())?;
            require(length % 8 == 0, "du[].length", length, "a multiple of 8")?;
            return Ok((length, None));
        }
        let header = EntryHeader::view(rest)?;
        let length = entry_size(self.geometry, header.name_length.into());
        if length > rest.len() {
            return Err(Fault::rule(
                "du[].namelen",
                header.name_length,
                "an entry inside the block",
            ));
        }
        let (name, after) = rest[size_of::<EntryHeader>()..].split_at(header.name_length.into());
        let file_type =
            entry_type("du[].filetype", &after[..self.geometry.has(Features::FILE_TYPE).into()])?;
        Ok((
            length,
            Some(Entry {
                name,
                inode: Ino(header.inode.get()),
                file_type,
                offset: capped_u32(offset),
            }),
        ))
    }

    /// The entries. A directory's first block starts with `.` and `..`.
    #[inline]
    pub fn entries(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let block = *self;
        let mut offset = header_size(self.geometry);
        core::iter::from_fn(move || {
            while offset < block.area.len() {
                let (length, entry) = block.slot(offset).ok()?;
                offset = offset.saturating_add(length);
                if entry.is_some() {
                    return entry;
                }
            }
            None
        })
    }
}
