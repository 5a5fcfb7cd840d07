//! Writes the files that describe a realtime group: its bitmap, its summary and its two btrees.

use super::owners::{self, blocks_of, mapping};
use crate::format::btree::RootHeader;
use crate::format::extent::BlockMap;
use crate::format::inode::{Fork, ForkFormat, MetadataKind};
use crate::format::realtime::{BITMAP_MAGIC, BlockHeader, SUMMARY_MAGIC, Words};
use crate::format::refcount::RealtimeRefcounts;
use crate::format::reverse_map::{Mapping, Owner, RealtimeReverseMaps};
use crate::format::unverified::tree_shape::TreeShape;
use crate::format::{Features, Geometry, Group};
use crate::write::block_map::Map;
use crate::write::btree::{Editable, TreeSpace, bulk};
use crate::write::file::{Contents, File};
use crate::write::transaction::{Transaction, put};
use crate::{Place, Result, Structure};
use std::collections::BTreeMap;
use std::ops::Range;
use zerocopy::FromZeros;

/// Who has which blocks of one realtime group.
pub(crate) struct RealtimeSpace {
    group: Group,
    /// Empty without groups, where a block's number may not fit in a mapping.
    mappings: Vec<Mapping>,
    /// In realtime extents.
    free: Vec<Range<u64>>,
}

impl RealtimeSpace {
    /// `used` has the blocks of each of the files' `mappings`, in order.
    pub(crate) fn new(
        geometry: &Geometry,
        group: Group,
        mut mappings: Vec<Mapping>,
        used: &[Range<u64>],
    ) -> Self {
        let unit = u64::from(geometry.realtime.extent_blocks);
        let header = Some(0..geometry.header_blocks(group)).filter(|it| !it.is_empty());
        mappings.extend(header.clone().map(|blocks| mapping(Owner::Headers, blocks)));
        mappings.retain(|_| geometry.has(Features::METADIR));
        owners::join(&mut mappings);
        let extents =
            header.iter().chain(used).map(|blocks| blocks.start / unit..blocks.end.div_ceil(unit));
        Self { group, mappings, free: owners::gaps(extents, geometry.group_blocks(group) / unit) }
    }

    pub(super) fn write(
        &self,
        transaction: &mut Transaction,
        file: &mut File,
        kind: MetadataKind,
    ) -> Result<()> {
        let geometry = transaction.geometry;
        let per_block = geometry.realtime_words_per_block();
        match kind {
            MetadataKind::RealtimeBitmap => {
                let blocks = geometry.realtime.bitmap_blocks.into();
                write_words(
                    transaction,
                    file,
                    (Structure::RealtimeBitmap, BITMAP_MAGIC),
                    blocks,
                    |block, words| self.fill_bitmap(block * per_block * 32, words),
                )
            }
            MetadataKind::RealtimeSummary => {
                // A row for each power of two in length, and a column for each block of the bitmap.
                let mut counts = BTreeMap::<u64, u32>::new();
                for run in &self.free {
                    let row = u64::from((run.end - run.start).ilog2())
                        * u64::from(geometry.realtime.bitmap_blocks);
                    *counts.entry(row + run.start / (per_block * 32)).or_default() += 1;
                }
                write_words(
                    transaction,
                    file,
                    (Structure::RealtimeSummary, SUMMARY_MAGIC),
                    geometry.realtime_summary_blocks(),
                    |block, words| {
                        counts.range(block * per_block..(block + 1) * per_block).for_each(
                            |(index, &count)| words[(index % per_block) as usize] = count,
                        );
                    },
                )
            }
            MetadataKind::RealtimeReverseMaps => {
                if let Some(extension) =
                    file.extension.as_mut().filter(|_| geometry.has(Features::ZONED))
                {
                    extension.cow_extent_size_hint =
                        (self.mappings.iter().map(|it| blocks_of(it).count()).sum::<usize>()
                            as u32)
                            .into();
                }
                self.write_tree::<RealtimeReverseMaps>(
                    transaction,
                    file,
                    Structure::ReverseMapBtree,
                    self.mappings.clone(),
                )
            }
            _ => self.write_tree::<RealtimeRefcounts>(
                transaction,
                file,
                Structure::RefcountBtree,
                owners::refcounts(&self.mappings),
            ),
        }
    }

    /// Sets a bit for each free extent, from the extent `first` on.
    fn fill_bitmap(&self, first: u64, words: &mut [u32]) {
        let end = first + words.len() as u64 * 32;
        let runs = self.free[self.free.partition_point(|run| run.end <= first)..]
            .iter()
            .take_while(|run| run.start < end);
        for run in runs.map(|run| run.start.max(first) - first..run.end.min(end) - first) {
            for word in run.start / 32..run.end.div_ceil(32) {
                let bits = run.start.saturating_sub(word * 32)..(run.end - word * 32).min(32);
                words[word as usize] |= ((1u64 << bits.end) - (1 << bits.start)) as u32;
            }
        }
    }

    fn write_tree<T: Editable>(
        &self,
        transaction: &mut Transaction,
        file: &mut File,
        structure: Structure,
        records: Vec<T::Record>,
    ) -> Result<()> {
        let shape = TreeShape::of::<T>();
        let mut fork = vec![0; file.room(Fork::Data)];
        let room = [shape.record_size, shape.root_key_space + shape.pointer_size]
            .map(|each| (fork.len() - size_of::<RootHeader>()) / each);
        let place = Place { group: Some(self.group), ..file.place(structure) };
        let mut owner = InMetadataFile {
            map: Map::of(transaction, file, Fork::Data),
            place,
            group: self.group,
        };
        let root = bulk::load_below_inode::<T>(transaction, &mut owner, records, room)?;
        put(
            &mut fork,
            0,
            &RootHeader { level: root.level.into(), count: (root.len() as u16).into() },
        );
        let parts = shape.root(&fork);
        root.encode(&mut fork, &parts);
        file.data = Contents::Other(ForkFormat::MetadataBtree as u8, fork);
        Ok(())
    }
}

/// A btree whose blocks count as those of its file's bmap btree.
struct InMetadataFile<'a> {
    map: Map<'a>,
    place: Place,
    group: Group,
}

impl<T: Editable> TreeSpace<T> for InMetadataFile<'_> {
    fn place(&self) -> Place {
        self.place
    }

    fn group(&self) -> Group {
        self.group
    }

    fn take_block(&mut self, transaction: &mut Transaction) -> Result<u64> {
        TreeSpace::<BlockMap>::take_block(&mut self.map, transaction)
    }
}

fn write_words(
    transaction: &mut Transaction,
    file: &mut File,
    (structure, magic): (Structure, u32),
    blocks: u64,
    fill: impl Fn(u64, &mut [u32]),
) -> Result<()> {
    let geometry = transaction.geometry;
    file.core.size = geometry.bytes(blocks).into();
    let mut map = Map::of(transaction, file, Fork::Data);
    map.fill(transaction, 0..blocks)?;
    for block in 0..blocks {
        let located = map.locate(transaction, block..block + 1, structure)?;
        let mut words = vec![0; geometry.realtime_words_per_block() as usize];
        fill(block, &mut words);
        let mut bytes = vec![0; geometry.block_size as usize];
        // Without groups there is no header, and the words are in the machine's own byte order.
        if geometry.has(Features::METADIR) {
            let (owner, sector) = (located.origin.owner.into(), located.origin.sector.into());
            put(
                &mut bytes,
                0,
                &BlockHeader {
                    magic: magic.into(),
                    owner,
                    sector,
                    uuid: geometry.metadata_uuid,
                    ..BlockHeader::new_zeroed()
                },
            );
            words.iter_mut().for_each(|word| *word = word.to_be());
        }
        put(&mut bytes, geometry.block_size as usize - size_of_val(&words[..]), &words[..]);
        located.write(transaction, bytes, |bytes, geometry, origin| {
            Words::parse(bytes, geometry, origin, magic).map(drop)
        })?;
    }
    Ok(())
}
