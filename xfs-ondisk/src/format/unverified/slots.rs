//! Where the entries of directories and attributes lie, found without verifying them.
//!
//! Every range that is returned lies within the bytes that were given.

use crate::format::attr_leaf::{IndexEntry, LocalHeader, RemoteHeader};
use crate::format::basics::convert::{index, quotient, span};
use crate::format::basics::field::big_endian;
use crate::format::dir_data::{EntryHeader, GAP_TAG, GapHeader};
use crate::format::dir_leaf::LeafEntry;
use crate::format::{
    Features, Geometry, Layout, attr, attr_leaf, attr_short, dir_data, dir_leaf, dir_short,
    hash_tree,
};
use core::iter::from_fn;
use core::ops::Range;

/// An entry or a gap in a block of a directory.
#[derive(Clone)]
pub(crate) struct DataSlot {
    pub bytes: Range<usize>,
    /// `None` in a gap.
    pub name: Option<Range<usize>>,
    /// Whether it ends with its own offset, which shows that its length is right.
    pub tagged: bool,
}

/// The hash index at the end of a directory's only block.
pub(crate) fn block_index(block: &[u8], geometry: &Geometry) -> Range<usize> {
    let end = block.len().saturating_sub(size_of::<dir_data::Tail>());
    let most =
        quotient(end.saturating_sub(dir_data::header_size(geometry)), size_of::<LeafEntry>());
    let count = dir_data::Tail::view(&block[end..]).map_or(0, |tail| tail.count.get() as usize);
    // A count that cannot be right would hide the entries.
    let count = if count <= most { count } else { 0 };
    end.saturating_sub(count.saturating_mul(size_of::<LeafEntry>()))..end
}

/// The slots of a data block, cut to where its index starts.
pub(crate) fn data_slots<'a>(
    area: &'a [u8],
    geometry: &'a Geometry,
) -> impl Iterator<Item = DataSlot> + 'a {
    let mut next = dir_data::header_size(geometry);
    from_fn(move || {
        let start = next;
        let rest = area.get(next..)?;
        let gap = GapHeader::view(rest).ok()?;
        let (length, name) = if gap.tag.get() == GAP_TAG {
            (usize::from(gap.length.get()), None)
        } else {
            let name_length = usize::from(EntryHeader::view(rest).ok()?.name_length);
            let name = start.saturating_add(size_of::<EntryHeader>());
            (
                dir_data::entry_size(geometry, name_length),
                Some(name..area.len().min(name.saturating_add(name_length))),
            )
        };
        let fits = (8..=rest.len()).contains(&length) && length % 8 == 0;
        next = if fits { start.saturating_add(length) } else { area.len() };
        let tagged = fits && big_endian(&area[next.saturating_sub(2)..next]) == start as u64;
        Some(DataSlot { bytes: start..next, name, tagged })
    })
}

/// The elements of an array that starts at `start`, as many of `count` as fit before `end`.
pub(crate) fn fitting<T>(start: usize, count: usize, end: usize) -> Range<usize> {
    start
        ..start.saturating_add(
            count
                .min(quotient(end.saturating_sub(start), size_of::<T>()))
                .saturating_mul(size_of::<T>()),
        )
}

/// The entries of an inner node or a directory's leaf. Both start with a count, and have 8 bytes each.
pub(crate) fn hash_entries(block: &[u8], geometry: &Geometry) -> Range<usize> {
    let header = dir_leaf::Header::view(&block[hash_tree::header_size(geometry)..]);
    let count = header.map_or(0, |header| header.count.get().into());
    fitting::<LeafEntry>(
        hash_tree::entries_offset::<dir_leaf::Header>(geometry),
        count,
        block.len(),
    )
}

/// The free-space table at the end of a directory's only leaf.
pub(crate) fn leaf_table(block: &[u8], geometry: &Geometry) -> Range<usize> {
    let end = block.len().saturating_sub(size_of::<dir_leaf::Tail>());
    let most = end.saturating_sub(hash_tree::entries_offset::<dir_leaf::Header>(geometry)) / 2;
    end.saturating_sub(most.min(index(big_endian(&block[end..]))).saturating_mul(2))..end
}

/// An entry of a directory inside an inode. Its type, if it has one, follows its name.
pub(crate) struct ShortSlot {
    pub start: usize,
    pub name: Range<usize>,
    pub inode: Range<usize>,
}

/// Where the parent's number lies in a directory inside an inode, and its entries.
pub(crate) fn short_dir<'a>(
    fork: &'a [u8],
    geometry: &Geometry,
) -> Option<(Range<usize>, impl Iterator<Item = ShortSlot> + use<'a>)> {
    let header = dir_short::Header::view(fork).ok()?;
    let inode_size = if header.wide_count == 0 { 4 } else { 8 };
    let type_size = usize::from(geometry.has(Features::FILE_TYPE));
    let parent =
        size_of::<dir_short::Header>()..size_of::<dir_short::Header>().saturating_add(inode_size);
    fork.get(parent.clone())?;
    let mut next = parent.end;
    let entries = (0..header.count).map_while(move |_| {
        let start = next;
        let name = next.saturating_add(size_of::<dir_short::EntryHeader>());
        let name = span(name, usize::from(*fork.get(start)?));
        next = name.end.saturating_add(type_size).saturating_add(inode_size);
        (next <= fork.len()).then(|| ShortSlot {
            start,
            name,
            inode: next.saturating_sub(inode_size)..next,
        })
    });
    Some((parent, entries))
}

/// An attribute, in an inode or a leaf.
pub(crate) struct AttrSlot {
    pub start: usize,
    pub flags: u8,
    pub name: Range<usize>,
    /// Empty if the value has blocks of its own.
    pub value: Range<usize>,
}

impl AttrSlot {
    pub(crate) fn is_parent_pointer(&self) -> bool {
        self.flags & attr::PARENT != 0 && self.value.len() == size_of::<attr::ParentPointer>()
    }
}

/// The attributes inside an inode.
pub(crate) fn short_attrs(fork: &[u8]) -> impl Iterator<Item = AttrSlot> + '_ {
    let count = attr_short::Header::view(fork).map_or(0, |header| header.count);
    let mut next = size_of::<attr_short::Header>();
    (0..count).map_while(move |_| {
        let start = next;
        let header = attr_short::EntryHeader::view(fork.get(next..)?).ok()?;
        let name = start.saturating_add(size_of_val(header));
        let value = name.saturating_add(usize::from(header.name_length));
        next = value.saturating_add(usize::from(header.value_length));
        (next <= fork.len()).then_some(AttrSlot {
            start,
            flags: header.flags,
            name: name..value,
            value: value..next,
        })
    })
}

/// The index of an attribute leaf.
pub(crate) fn attr_index(block: &[u8], geometry: &Geometry) -> Range<usize> {
    let header = attr_leaf::Header::view(&block[hash_tree::header_size(geometry)..]);
    let count = header.map_or(0, |header| header.count.get().into());
    fitting::<IndexEntry>(
        hash_tree::entries_offset::<attr_leaf::Header>(geometry),
        count,
        block.len(),
    )
}

/// The attribute behind each entry of a leaf's index, if that leads into the block.
pub(crate) fn leaf_attrs<'a>(
    block: &'a [u8],
    geometry: &Geometry,
) -> impl Iterator<Item = Option<AttrSlot>> + use<'a> {
    let index = attr_index(block, geometry);
    let first = index.start;
    block[index].chunks_exact(size_of::<IndexEntry>()).map(move |entry| {
        let entry = IndexEntry::view(entry).ok()?;
        let start = usize::from(entry.offset.get());
        let rest = block.get(start..).filter(|_| start > first)?;
        let (header_size, name_length, value_length) = if entry.flags & attr::LOCAL != 0 {
            let header = LocalHeader::view(rest).ok()?;
            (size_of_val(header), header.name_length, header.value_length.get())
        } else {
            let header = RemoteHeader::view(rest).ok()?;
            (size_of_val(header), header.name_length, 0)
        };
        let name = start.saturating_add(header_size);
        let value = block.len().min(name.saturating_add(usize::from(name_length)));
        let end = block.len().min(value.saturating_add(usize::from(value_length)));
        Some(AttrSlot { start, flags: entry.flags, name: name..value, value: value..end })
    })
}

/// The entries in a directory block of which any part may be destroyed, the header too.
///
/// Each entry and each gap ends with its own offset. So wherever that tag is right, an entry most
/// likely starts, and the search finds its way again behind any damage.
pub(crate) fn tagged_entries<'a>(
    block: &'a [u8],
    geometry: &'a Geometry,
) -> impl Iterator<Item = DataSlot> + 'a {
    let tagged_at = |start: usize| {
        let rest = block.get(start..)?;
        let gap = GapHeader::view(rest).ok()?;
        let name_length = usize::from(EntryHeader::view(rest).ok()?.name_length);
        let name = start.saturating_add(size_of::<EntryHeader>());
        let (length, name) = match gap.tag.get() {
            GAP_TAG => (usize::from(gap.length.get()), None),
            _ => (
                dir_data::entry_size(geometry, name_length),
                Some(name..name.saturating_add(name_length)),
            ),
        };
        let end = start.saturating_add(length);
        let tag = block.get(end.checked_sub(2)?..end)?;
        let is_tagged = length > 0 && length % 8 == 0 && big_endian(tag) == start as u64;
        is_tagged.then_some(DataSlot { bytes: start..end, name, tagged: true })
    };
    let mut next = dir_data::header_size(geometry);
    from_fn(move || {
        let slot = (next..block.len()).step_by(8).find_map(tagged_at)?;
        next = slot.bytes.end;
        Some(slot)
    })
    .filter(|slot| slot.name.is_some())
}
