//! Adds and removes the entries of a directory.
//!
//! A small directory is in its inode, or in one block, or in a few with one leaf for an index. It is
//! simply written anew, in the smallest of those forms that it fits. A large one has a tree for an
//! index, and is changed in place.

use super::block_map::Map;
use super::directory_blocks::{self as blocks, Entry, IndexLeaves, blocks_of};
use super::file::{Contents, File};
use super::hash_tree::{HashTree, Position};
use super::transaction::{Transaction, contradiction};
use crate::format::dir_free::{self, NO_BLOCK};
use crate::format::dir_leaf::LeafEntry;
use crate::format::dir_short::{self, ShortDir};
use crate::format::hash_tree::fold_case;
use crate::format::inode::{FileType, Fork};
use crate::format::{Features, Geometry, Ino, dir_data};
use crate::locate::Locate;
use crate::{Error, Refusal, Result, Structure};
use zerocopy::IntoBytes;

type Index<'m, 'f> = HashTree<'m, 'f, IndexLeaves>;

fn is_same_name(geometry: &Geometry, one: &[u8], other: &[u8]) -> bool {
    let folded = |name: &[u8]| name.iter().copied().map(fold_case).collect::<Vec<_>>();
    one == other || geometry.has(Features::CASE_INSENSITIVE) && folded(one) == folded(other)
}

pub(super) fn add(transaction: &mut Transaction, file: &mut File, new: Entry) -> Result<()> {
    if !is_large(transaction, file)? {
        let mut all = read_all(transaction, file)?;
        if all.iter().any(|it| is_same_name(&transaction.geometry, &it.name, &new.name)) {
            return Err(Error::Refused(Refusal::Exists));
        }
        all.push(new);
        return write_all(transaction, file, all);
    }
    let geometry = transaction.geometry;
    let mut map = Map::of(transaction, file, Fork::Data);
    let (position, None) = seek(transaction, &mut map, &new.name)? else {
        return Err(Error::Refused(Refusal::Exists));
    };
    let (number, is_new) = block_with_room(transaction, &mut map, new.size(&geometry))?;
    let mut entries = if is_new {
        Vec::new()
    } else {
        blocks::read_entries(transaction, &mut map, number, false)?
    };
    let gap = blocks::gaps(&geometry, &entries, geometry.dir_block_size as usize)
        .into_iter()
        .find(|it| it.len() >= new.size(&geometry));
    let gap = gap.ok_or_else(|| {
        contradiction(
            map.file.place(Structure::Directory),
            "bests[]",
            "a gap that its block lacks",
            "the largest gap",
        )
    })?;
    let new = Entry { offset: gap.start, ..new };
    let indexed = new.indexed(&geometry, number);
    entries.insert(entries.partition_point(|it| it.offset < new.offset), new);
    store_block(transaction, &mut map, number, &entries)?;
    Index::new(&mut map).change(transaction, position, false, Some(indexed))
}

/// Returns the entry that had the name.
pub(super) fn remove(transaction: &mut Transaction, file: &mut File, name: &[u8]) -> Result<Entry> {
    let absent = || Error::NotFound(name.into());
    if !is_large(transaction, file)? {
        let mut all = read_all(transaction, file)?;
        let old = all.remove(
            all.iter()
                .position(|it| is_same_name(&transaction.geometry, &it.name, name))
                .ok_or_else(absent)?,
        );
        return write_all(transaction, file, all).map(|()| old);
    }
    let mut map = Map::of(transaction, file, Fork::Data);
    let (position, found) = seek(transaction, &mut map, name)?;
    let (number, mut entries, index) = found.ok_or_else(absent)?;
    let old = entries.remove(index);
    store_block(transaction, &mut map, number, &entries)?;
    Index::new(&mut map).change(transaction, position, true, None)?;
    // At half of what one leaf holds, so that it does not change its form at every other step.
    let few = Index::new(&mut map)
        .items_of_root(transaction)?
        .is_some_and(|it| blocks::fits_one_leaf(&transaction.geometry, it.len() * 2, it.len()));
    if few { refit(transaction, file).map(|()| old) } else { Ok(old) }
}

/// Changes what `..` leads to.
pub(super) fn set_parent(
    transaction: &mut Transaction,
    file: &mut File,
    parent: Ino,
) -> Result<()> {
    let is_large = is_large(transaction, file)?;
    let mut entries = if is_large {
        blocks::read_entries(transaction, &mut Map::of(transaction, file, Fork::Data), 0, false)?
    } else {
        read_all(transaction, file)?
    };
    entries.iter_mut().filter(|it| it.name == b"..").for_each(|it| it.inode = parent);
    if is_large {
        store_block(transaction, &mut Map::of(transaction, file, Fork::Data), 0, &entries)
    } else {
        write_all(transaction, file, entries)
    }
}

/// Writes a small directory anew, in the form that now suits it.
pub(super) fn refit(transaction: &mut Transaction, file: &mut File) -> Result<()> {
    let all = read_all(transaction, file)?;
    write_all(transaction, file, all)
}

/// Only a large one has a table of free space.
fn is_large(transaction: &Transaction, file: &mut File) -> Result<bool> {
    let table = transaction.geometry.dir_free_block();
    Ok(matches!(file.data, Contents::Mapped(_))
        && Map::of(transaction, file, Fork::Data).end_in(transaction, table..2 * table)? > table)
}

/// With `.` and `..` first.
fn read_all(transaction: &Transaction, file: &mut File) -> Result<Vec<Entry>> {
    let geometry = &transaction.geometry;
    if let Contents::Local(bytes) = &file.data {
        let short = ShortDir::parse(bytes, geometry).in_place(file.place(Structure::Directory))?;
        let dot = |name: &str, inode| Entry {
            name: name.into(),
            inode,
            file_type: Some(FileType::Directory),
            offset: 0,
        };
        return Ok([dot(".", file.number), dot("..", short.parent())]
            .into_iter()
            .chain(short.entries().map(Entry::of))
            .collect());
    }
    let mut map = Map::of(transaction, file, Fork::Data);
    let each = geometry.blocks_per_dir_block();
    let leaf = geometry.dir_leaf_block();
    let is_single = map.end_in(transaction, leaf..2 * leaf)? == leaf;
    let mut numbers: Vec<u64> = map
        .extents(transaction, 0..leaf)?
        .iter()
        .flat_map(|it| it.file_block / each..it.file_end().div_ceil(each))
        .collect();
    numbers.dedup();
    let mut all = Vec::new();
    for number in numbers {
        all.extend(blocks::read_entries(transaction, &mut map, number, is_single)?);
    }
    match &all[..] {
        [dot, dots, ..] if (&dot.name[..], &dots.name[..]) == (b".", b"..") => Ok(all),
        _ => Err(contradiction(
            file.place(Structure::Directory),
            "name",
            "other names first",
            ". and ..",
        )),
    }
}

/// Packs entries into blocks, and gives each its offset.
fn pack(geometry: &Geometry, all: Vec<Entry>) -> Vec<Vec<Entry>> {
    let mut packed = Vec::<Vec<Entry>>::new();
    let mut next = usize::MAX / 2;
    for entry in all {
        if next + entry.size(geometry) > geometry.dir_block_size as usize {
            packed.push(Vec::new());
            next = dir_data::header_size(geometry);
        }
        let entry = Entry { offset: next, ..entry };
        next += entry.size(geometry);
        if let Some(block) = packed.last_mut() {
            block.push(entry);
        }
    }
    packed
}

pub(super) fn write_all(
    transaction: &mut Transaction,
    file: &mut File,
    all: Vec<Entry>,
) -> Result<()> {
    let geometry = transaction.geometry;
    let packed = pack(&geometry, all);
    let numbered = (0..)
        .zip(&packed)
        .flat_map(|(number, entries)| entries.iter().map(move |it| it.indexed(&geometry, number)));
    let mut index: Vec<LeafEntry> = numbered.collect();
    index.sort_by_key(|it| it.hash.get());
    let has_room_for_index = |entries: &[Entry]| {
        let used = entries.last().map_or(0, |last| last.offset + last.size(&geometry));
        used + size_of_val(&index[..]) + size_of::<dir_data::Tail>()
            <= geometry.dir_block_size as usize
    };
    let is_single = packed.len() == 1 && has_room_for_index(&packed[0]);
    let short = is_single
        .then(|| short_form(&geometry, &packed[0]))
        .flatten()
        .filter(|it| it.len() <= file.room(Fork::Data));

    let mut map = Map::of(transaction, file, Fork::Data);
    let leaf = geometry.dir_leaf_block();
    if let Some(bytes) = short {
        map.punch_all(transaction)?;
        (file.core.size, file.data) = ((bytes.len() as u64).into(), Contents::Local(bytes));
        return Ok(());
    }
    let is_one_leaf = !is_single && blocks::fits_one_leaf(&geometry, index.len(), packed.len());
    map.punch(transaction, blocks_of(&geometry, 0, packed.len() as u64).start..leaf)?;
    map.punch(transaction, blocks_of(&geometry, leaf, is_one_leaf.into()).start..3 * leaf)?;
    let mut largest_gaps = Vec::new();
    for (number, entries) in (0..).zip(&packed) {
        largest_gaps.push(blocks::write_entries(
            transaction,
            &mut map,
            number,
            entries,
            is_single.then_some(&index[..]),
        )?);
    }
    if is_one_leaf {
        blocks::write_only_leaf(transaction, &mut map, &index, &largest_gaps)?;
    } else if !is_single {
        for (number, table) in (0..).zip(largest_gaps.chunks(dir_free::capacity(&geometry))) {
            blocks::write_free(transaction, &mut map, number, table)?;
        }
        Index::new(&mut map).create(transaction, index)?;
    }
    file.core.size = (packed.len() as u64 * u64::from(geometry.dir_block_size)).into();
    Ok(())
}

/// It keeps the offsets that the entries would have in a block. Inode numbers take 4 bytes if all can.
fn short_form(geometry: &Geometry, entries: &[Entry]) -> Option<Vec<u8>> {
    let [_, parent, names @ ..] = entries else { return None };
    let wide_count = entries[1..].iter().filter(|it| it.inode.0 > u32::MAX.into()).count();
    let number = |inode: Ino| inode.0.to_be_bytes()[if wide_count > 0 { 0 } else { 4 }..].to_vec();
    let header = dir_short::Header {
        count: names.len().try_into().ok()?,
        wide_count: wide_count.try_into().ok()?,
    };
    let mut bytes = [header.as_bytes(), &number(parent.inode)].concat();
    for entry in names {
        let header = dir_short::EntryHeader {
            name_length: entry.name.len() as u8,
            offset: (entry.offset as u16).into(),
        };
        bytes.extend(
            [header.as_bytes(), &entry.name_and_type(geometry), &number(entry.inode)].concat(),
        );
    }
    Some(bytes)
}

/// A block of entries by its number, its entries, and which of them is meant.
type Found = (u64, Vec<Entry>, usize);

fn seek(
    transaction: &Transaction,
    map: &mut Map<'_>,
    name: &[u8],
) -> Result<(Position<IndexLeaves>, Option<Found>)> {
    let geometry = &transaction.geometry;
    let mut found = None;
    let (position, _) =
        Index::new(map).seek(transaction, geometry.dir_hash(name), |map, indexed| {
            let byte = u64::from(indexed.address.get()) * 8;
            let size = u64::from(geometry.dir_block_size);
            let entries = blocks::read_entries(transaction, map, byte / size, false)?;
            let index = entries.iter().position(|it| it.offset as u64 == byte % size);
            let index = index.ok_or_else(|| {
                contradiction(
                    map.file.place(Structure::Directory),
                    "address",
                    "no entry there",
                    "an entry",
                )
            })?;
            found = is_same_name(geometry, &entries[index].name, name).then_some((
                byte / size,
                entries,
                index,
            ));
            Ok(found.is_some())
        })?;
    Ok((position, found))
}

/// The number of a block with a gap of `needed` bytes, and whether it has yet to be made.
fn block_with_room(
    transaction: &Transaction,
    map: &mut Map<'_>,
    needed: usize,
) -> Result<(u64, bool)> {
    let geometry = &transaction.geometry;
    let mut first_absent = None;
    let count = map.file.core.size.get() / u64::from(geometry.dir_block_size);
    let each = dir_free::capacity(geometry) as u64;
    for table in 0..count.div_ceil(each) {
        let largest_gaps = blocks::read_free(transaction, map, table)?
            .into_iter()
            .chain(std::iter::repeat(NO_BLOCK));
        for (number, gap) in (table * each..count.min((table + 1) * each)).zip(largest_gaps) {
            match gap {
                NO_BLOCK => _ = first_absent.get_or_insert(number),
                _ if usize::from(gap) >= needed => return Ok((number, false)),
                _ => {}
            }
        }
    }
    let number = first_absent.unwrap_or(count);
    let fits = blocks_of(geometry, 0, number).end <= geometry.dir_leaf_block();
    if fits { Ok((number, true)) } else { Err(Error::Refused(Refusal::NoSpace)) }
}

/// Writes a block of a large directory, or frees it if it is empty, and says so in the table and the size.
fn store_block(
    transaction: &mut Transaction,
    map: &mut Map<'_>,
    number: u64,
    entries: &[Entry],
) -> Result<()> {
    let geometry = transaction.geometry;
    let largest_gap = match entries {
        [] => map.punch(transaction, blocks_of(&geometry, 0, number)).map(|()| NO_BLOCK)?,
        _ => blocks::write_entries(transaction, map, number, entries, None)?,
    };
    let each = dir_free::capacity(&geometry) as u64;
    let mut table = blocks::read_free(transaction, map, number / each)?;
    let slot = (number % each) as usize;
    table.resize(table.len().max(slot + 1), NO_BLOCK);
    table[slot] = largest_gap;
    blocks::write_free(transaction, map, number / each, &table)?;
    map.file.core.size =
        geometry.bytes(map.end_in(transaction, 0..geometry.dir_leaf_block())?).into();
    Ok(())
}
