//! The kinds of block that a directory has: entries, their index by hash, and a table of free space.

use super::block_map::Map;
use super::hash_tree::{Leaves, put_header};
use super::transaction::{Transaction, put};
use crate::format::dir::{self, BlockHeader};
use crate::format::dir_data::{self, BestFree, DataBlock, EntryHeader, GapHeader};
use crate::format::dir_free::{self, FreeBlock, NO_BLOCK};
use crate::format::dir_leaf::{self, Leaf, LeafEntry};
use crate::format::hash_tree::{self, Links};
use crate::format::inode::FileType;
use crate::format::verify::fault::Verified;
use crate::format::{Be16, Be32, Features, Geometry, Ino, Origin};
use crate::locate::Locate;
use crate::{Result, Structure};
use std::ops::Range;

#[derive(Clone)]
pub(super) struct Entry {
    pub name: Vec<u8>,
    pub inode: Ino,
    pub file_type: Option<FileType>,
    /// Its byte in its block.
    pub offset: usize,
}

impl Entry {
    pub(super) fn of(entry: dir::Entry<'_>) -> Self {
        Self {
            name: entry.name.into(),
            inode: entry.inode,
            file_type: entry.file_type,
            offset: entry.offset as usize,
        }
    }

    pub(super) fn size(&self, geometry: &Geometry) -> usize {
        dir_data::entry_size(geometry, self.name.len())
    }

    /// Its name, and then its type where entries have one.
    pub(super) fn name_and_type(&self, geometry: &Geometry) -> Vec<u8> {
        let has_type = geometry.has(Features::FILE_TYPE);
        self.name
            .iter()
            .copied()
            .chain(has_type.then(|| self.file_type.map_or(0, |it| it as u8)))
            .collect()
    }

    /// How the index points at it, if it is in the directory's block with this number.
    pub(super) fn indexed(&self, geometry: &Geometry, number: u64) -> LeafEntry {
        let address = (number * u64::from(geometry.dir_block_size) + self.offset as u64) / 8;
        LeafEntry { hash: geometry.dir_hash(&self.name).into(), address: (address as u32).into() }
    }
}

/// The blocks of the fork that make up the directory's block `number`, counted from `base`.
pub(super) fn blocks_of(geometry: &Geometry, base: u64, number: u64) -> Range<u64> {
    let each = geometry.blocks_per_dir_block();
    base + number * each..base + (number + 1) * each
}

/// The gaps between `entries`, in a block whose entries may reach to `end`.
pub(super) fn gaps(geometry: &Geometry, entries: &[Entry], end: usize) -> Vec<Range<usize>> {
    let starts = [dir_data::header_size(geometry)]
        .into_iter()
        .chain(entries.iter().map(|it| it.offset + it.size(geometry)));
    let ends = entries.iter().map(|it| it.offset).chain([end]);
    starts.zip(ends).map(|(start, end)| start..end).filter(|gap| !gap.is_empty()).collect()
}

fn put_block_header(bytes: &mut [u8], magic: [u32; 2], geometry: &Geometry, origin: Origin) {
    let magic = Be32::from(magic[usize::from(geometry.is_v5())]);
    let sector = origin.sector.into();
    let owner = origin.owner.into();
    if geometry.is_v5() {
        put(
            bytes,
            0,
            &BlockHeader {
                magic,
                crc: 0.into(),
                sector,
                lsn: 0.into(),
                uuid: geometry.metadata_uuid,
                owner,
            },
        )
    } else {
        put(bytes, 0, &magic)
    }
}

/// `is_single` says that it is the directory's only block, which has the index at its end.
pub(super) fn read_entries(
    transaction: &Transaction,
    map: &mut Map<'_>,
    number: u64,
    is_single: bool,
) -> Result<Vec<Entry>> {
    let located =
        map.locate(transaction, blocks_of(&transaction.geometry, 0, number), Structure::Directory)?;
    let bytes = located.read(transaction)?;
    let block = DataBlock::parse(&bytes, &transaction.geometry, located.origin, is_single)
        .in_place(located.place)?;
    Ok(block.entries().map(Entry::of).collect())
}

/// Returns the length of its largest gap. With an `index`, it is the directory's only block.
pub(super) fn write_entries(
    transaction: &mut Transaction,
    map: &mut Map<'_>,
    number: u64,
    entries: &[Entry],
    index: Option<&[LeafEntry]>,
) -> Result<u16> {
    let geometry = transaction.geometry;
    map.fill(transaction, blocks_of(&geometry, 0, number))?;
    let located = map.locate(transaction, blocks_of(&geometry, 0, number), Structure::Directory)?;
    let mut bytes = vec![0; geometry.dir_block_size as usize];
    let mut end = bytes.len();
    put_block_header(
        &mut bytes,
        if index.is_some() { dir_data::SINGLE_MAGIC } else { dir_data::MAGIC },
        &geometry,
        located.origin,
    );
    if let Some(index) = index {
        end -= size_of::<dir_data::Tail>();
        put(
            &mut bytes,
            end,
            &dir_data::Tail { count: (index.len() as u32).into(), stale: 0.into() },
        );
        end -= size_of_val(index);
        put(&mut bytes, end, index);
    }
    // Each entry and each gap ends with the offset at which it starts.
    let tag = |bytes: &mut [u8], slot: &Range<usize>| {
        put(bytes, slot.end - 2, &Be16::from(slot.start as u16))
    };
    for entry in entries {
        put(
            &mut bytes,
            entry.offset,
            &EntryHeader { inode: entry.inode.0.into(), name_length: entry.name.len() as u8 },
        );
        put(
            &mut bytes,
            entry.offset + size_of::<EntryHeader>(),
            &entry.name_and_type(&geometry)[..],
        );
        tag(&mut bytes, &(entry.offset..entry.offset + entry.size(&geometry)));
    }
    let mut gaps = gaps(&geometry, entries, end);
    for gap in &gaps {
        put(
            &mut bytes,
            gap.start,
            &GapHeader { tag: dir_data::GAP_TAG.into(), length: (gap.len() as u16).into() },
        );
        tag(&mut bytes, gap);
    }
    gaps.sort_by_key(|gap| std::cmp::Reverse(gap.len()));
    let best: Vec<_> = gaps
        .iter()
        .take(3)
        .map(|it| BestFree { offset: (it.start as u16).into(), length: (it.len() as u16).into() })
        .collect();
    put(&mut bytes, dir::header_size(&geometry), &best[..]);
    located.write(transaction, bytes, |bytes, geometry, origin| {
        DataBlock::parse(bytes, geometry, origin, index.is_some()).map(drop)
    })?;
    Ok(best.first().map_or(0, |it| it.length.get()))
}

/// Whether one leaf can hold the index of so many entries, and the largest gaps of so many blocks.
pub(super) fn fits_one_leaf(geometry: &Geometry, entries: usize, blocks: usize) -> bool {
    entries * size_of::<LeafEntry>() + blocks * size_of::<Be16>() + size_of::<dir_leaf::Tail>()
        <= IndexLeaves::room(geometry)
}

pub(super) fn write_only_leaf(
    transaction: &mut Transaction,
    map: &mut Map<'_>,
    index: &[LeafEntry],
    largest_gaps: &[u16],
) -> Result<()> {
    let geometry = transaction.geometry;
    let blocks = blocks_of(&geometry, geometry.dir_leaf_block(), 0);
    map.fill(transaction, blocks.clone())?;
    let located = map.locate(transaction, blocks, Structure::Directory)?;
    let mut bytes = vec![0; geometry.dir_block_size as usize];
    IndexLeaves::encode(index, &mut bytes, &geometry);
    put_header(&mut bytes, dir_leaf::SINGLE_MAGIC, [0; 2], &geometry, located.origin);
    let tail = bytes.len() - size_of::<dir_leaf::Tail>();
    let table = big_endian(largest_gaps);
    put(&mut bytes, tail, &dir_leaf::Tail { best_count: (table.len() as u32).into() });
    put(&mut bytes, tail - size_of_val(&table[..]), &table[..]);
    located.write(transaction, bytes, |bytes, geometry, origin| {
        Leaf::parse(bytes, geometry, origin, true).map(drop)
    })
}

fn big_endian(numbers: &[u16]) -> Vec<Be16> {
    numbers.iter().map(|&number| number.into()).collect()
}

/// One block of the table that has the largest gap of each block of entries. Empty if there is none.
pub(super) fn read_free(
    transaction: &Transaction,
    map: &mut Map<'_>,
    number: u64,
) -> Result<Vec<u16>> {
    let blocks = blocks_of(&transaction.geometry, transaction.geometry.dir_free_block(), number);
    if map.extents(transaction, blocks.clone())?.is_empty() {
        return Ok(Vec::new());
    }
    let located = map.locate(transaction, blocks, Structure::Directory)?;
    let bytes = located.read(transaction)?;
    let block =
        FreeBlock::parse(&bytes, &transaction.geometry, located.origin).in_place(located.place)?;
    Ok(block.largest_gaps.iter().map(|it| it.get()).collect())
}

pub(super) fn write_free(
    transaction: &mut Transaction,
    map: &mut Map<'_>,
    number: u64,
    largest_gaps: &[u16],
) -> Result<()> {
    let geometry = transaction.geometry;
    let blocks = blocks_of(&geometry, geometry.dir_free_block(), number);
    let Some(last) = largest_gaps.iter().rposition(|&gap| gap != NO_BLOCK) else {
        return map.punch(transaction, blocks);
    };
    map.fill(transaction, blocks.clone())?;
    let located = map.locate(transaction, blocks, Structure::Directory)?;
    let mut bytes = vec![0; geometry.dir_block_size as usize];
    put_block_header(&mut bytes, dir_free::MAGIC, &geometry, located.origin);
    let header = dir_free::Header {
        first_block: (number as u32 * dir_free::capacity(&geometry) as u32).into(),
        valid: (last as u32 + 1).into(),
        used: (largest_gaps.iter().filter(|&&gap| gap != NO_BLOCK).count() as u32).into(),
    };
    put(&mut bytes, dir::header_size(&geometry), &header);
    put(&mut bytes, dir_free::table_offset(&geometry), &big_endian(&largest_gaps[..=last])[..]);
    located.write(transaction, bytes, |bytes, geometry, origin| {
        FreeBlock::parse(bytes, geometry, origin).map(drop)
    })
}

/// The leaves of an index that takes a tree.
pub(super) struct IndexLeaves;

impl Leaves for IndexLeaves {
    type Item = LeafEntry;
    const STRUCTURE: Structure = Structure::Directory;

    fn hash(item: &LeafEntry) -> u32 {
        item.hash.get()
    }

    fn size(_: &LeafEntry) -> usize {
        size_of::<LeafEntry>()
    }

    fn room(geometry: &Geometry) -> usize {
        geometry.dir_block_size as usize - hash_tree::entries_offset::<dir_leaf::Header>(geometry)
    }

    fn territory(geometry: &Geometry) -> (Range<u64>, u64) {
        (geometry.dir_leaf_block()..geometry.dir_free_block(), geometry.blocks_per_dir_block())
    }

    /// The kernel leaves the slots of removed entries behind, with the address 0.
    fn decode(
        bytes: &[u8],
        geometry: &Geometry,
        origin: Origin,
    ) -> Verified<(Links, Vec<LeafEntry>)> {
        let leaf = Leaf::parse(bytes, geometry, origin, false)?;
        Ok((leaf.links, leaf.entries.iter().filter(|it| it.address != 0).copied().collect()))
    }

    fn verify(bytes: &[u8], geometry: &Geometry, origin: Origin) -> Verified {
        Leaf::parse(bytes, geometry, origin, false).map(drop)
    }

    fn encode(items: &[LeafEntry], bytes: &mut [u8], geometry: &Geometry) -> [u16; 2] {
        put(
            bytes,
            hash_tree::header_size(geometry),
            &dir_leaf::Header { count: (items.len() as u16).into(), stale: 0.into() },
        );
        put(bytes, hash_tree::entries_offset::<dir_leaf::Header>(geometry), items);
        dir_leaf::MAGIC
    }
}
