//! Writes an AG's three headers and all of its btrees anew.
//!
//! The free-space and reverse-map btrees describe the very blocks that they take. So their size is
//! guessed, and the guess raised until it is enough. Blocks that are left over go to the free list.

use super::Rebuilder;
use super::owners::{self, blocks_of, mapping};
use crate::format::agf::{self, Agf};
use crate::format::agfl::{self, Agfl};
use crate::format::agi::{self, Agi};
use crate::format::btree::Tree;
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::inode_chunk::{AllChunks, Chunk, ChunksWithRoom};
use crate::format::refcount::Refcounts;
use crate::format::reverse_map::{Mapping, Owner, ReverseMaps};
use crate::format::verify::fault::Verified;
use crate::format::{Be32, Features, Geometry, Group, NULL32, Uuid};
use crate::write::btree::{Editable, TreeSpace, bulk};
use crate::write::space;
use crate::write::transaction::{Transaction, put};
use crate::{Error, Place, Refusal, Result, Structure};
use std::ops::Range;
use zerocopy::{FromZeros, Immutable, IntoBytes};

/// Blocks that have been set aside for the btrees of one owner.
struct SetAside {
    place: Place,
    group: Group,
    blocks: std::vec::IntoIter<u64>,
}

impl<T: Editable> TreeSpace<T> for SetAside {
    fn place(&self) -> Place {
        self.place
    }

    fn group(&self) -> Group {
        self.group
    }

    fn take_block(&mut self, _: &mut Transaction) -> Result<u64> {
        self.blocks.next().ok_or(Error::Refused(Refusal::NoSpace))
    }
}

impl SetAside {
    fn new(group: Group, runs: &[Range<u64>]) -> Self {
        Self {
            place: Place::in_group(Structure::Agf, group),
            group,
            blocks: runs.iter().cloned().flatten().collect::<Vec<_>>().into_iter(),
        }
    }

    /// Returns the root's block, the height and the number of blocks.
    fn load<T: Editable>(
        &mut self,
        transaction: &mut Transaction,
        structure: Structure,
        records: Vec<T::Record>,
    ) -> Result<[Be32; 3]> {
        self.place.structure = structure;
        let (height, blocks) = bulk::size::<T>(records.len(), &transaction.geometry);
        Ok([bulk::load::<T>(transaction, self, records)? as u32, height, blocks].map(Be32::from))
    }
}

/// The first `count` blocks that are free and not on bad sectors, or as many as there are.
fn first_free(
    transaction: &Transaction,
    group: Group,
    mappings: &[Mapping],
    mut count: u64,
) -> Vec<Range<u64>> {
    let geometry = &transaction.geometry;
    let base = geometry.join_block(group, 0).0;
    let free = owners::gaps(mappings.iter().map(blocks_of), geometry.group_blocks(group));
    let usable = free.iter().flat_map(|run| {
        transaction.avoided.gaps(&(base + run.start..base + run.end)).collect::<Vec<_>>()
    });
    let part = |run: Range<u64>| {
        let length = count.min(run.end - run.start);
        count -= length;
        (length > 0).then(|| run.start - base..run.start - base + length)
    };
    usable.map_while(part).collect()
}

fn with_runs(mappings: &[Mapping], owner: Owner, runs: &[Range<u64>]) -> Vec<Mapping> {
    let mut all: Vec<_> = mappings
        .iter()
        .copied()
        .chain(runs.iter().map(|run| mapping(owner, run.clone())))
        .collect();
    // The stable sort is quick where nearly all is in order.
    all.sort_by_key(ReverseMaps::record_key);
    all
}

/// Writes one of an AG's header sectors, with zeroes behind `header`.
fn write_header(
    transaction: &mut Transaction,
    structure: Structure,
    ag: u32,
    header: &(impl IntoBytes + Immutable + ?Sized),
    verify: impl FnOnce(&[u8], &Geometry) -> Verified,
) -> Result<()> {
    let mut sector = vec![0; transaction.geometry.sector_size as usize];
    put(&mut sector, 0, header);
    transaction.write_at(transaction.volume.header_place(structure, ag), sector, verify)
}

fn uuid_of(geometry: &Geometry) -> Uuid {
    geometry.by_version(Uuid::default(), geometry.metadata_uuid)
}

impl Rebuilder {
    /// `mappings` are those of the files. Every block that neither they nor `chunks` have becomes free.
    pub(crate) fn rebuild_ag(
        &mut self,
        ag: u32,
        mut mappings: Vec<Mapping>,
        chunks: Vec<Chunk>,
    ) -> Result<()> {
        let transaction = &mut self.0;
        let (geometry, group) = (transaction.geometry, Group::Ag(ag));
        mappings.push(mapping(Owner::Headers, 0..geometry.header_blocks(group)));
        mappings
            .extend(transaction.volume.log_blocks(ag).map(|blocks| mapping(Owner::Log, blocks)));
        let mut of_inodes: Vec<_> = chunks
            .iter()
            .flat_map(|chunk| chunk.blocks(&geometry))
            .filter(|it| !it.is_empty())
            .collect();
        // A large block holds several chunks.
        of_inodes.dedup();
        mappings.extend(of_inodes.into_iter().map(|blocks| mapping(Owner::Inodes, blocks)));
        owners::join(&mut mappings);

        write_inode_btrees(transaction, ag, &mut mappings, chunks)?;
        let length = (geometry.group_blocks(group) as u32).into();
        let mut agf = Agf {
            magic: agf::MAGIC.into(),
            version: 1.into(),
            ag: ag.into(),
            length,
            uuid: uuid_of(&geometry),
            ..Agf::new_zeroed()
        };
        if geometry.has(Features::REFLINK) {
            let records = owners::refcounts(&mappings);
            let runs = first_free(
                transaction,
                group,
                &mappings,
                bulk::size::<Refcounts>(records.len(), &geometry).1.into(),
            );
            mappings = with_runs(&mappings, Owner::RefcountBtree, &runs);
            [agf.refcount_root, agf.refcount_levels, agf.refcount_blocks] = SetAside::new(
                group, &runs,
            )
            .load::<Refcounts>(transaction, Structure::RefcountBtree, records)?;
        }
        write_space_btrees(transaction, agf, &mappings)
    }
}

fn write_inode_btrees(
    transaction: &mut Transaction,
    ag: u32,
    mappings: &mut Vec<Mapping>,
    chunks: Vec<Chunk>,
) -> Result<()> {
    let (geometry, group) = (transaction.geometry, Group::Ag(ag));
    let with_room = geometry
        .has(Features::FREE_INODE_BTREE)
        .then(|| chunks.iter().filter(|it| it.free_count > 0).copied().collect::<Vec<_>>());
    let needed = [&chunks]
        .into_iter()
        .chain(&with_room)
        .map(|it| u64::from(bulk::size::<AllChunks>(it.len(), &geometry).1))
        .sum();
    let runs = first_free(transaction, group, mappings, needed);
    *mappings = with_runs(mappings, Owner::InodeBtrees, &runs);
    let mut agi = Agi {
        magic: agi::MAGIC.into(),
        version: 1.into(),
        ag: ag.into(),
        length: (geometry.group_blocks(group) as u32).into(),
        inode_count: chunks.iter().map(|it| it.present().count_ones()).sum::<u32>().into(),
        free_inodes: chunks.iter().map(|it| u32::from(it.free_count)).sum::<u32>().into(),
        newest_chunk: chunks.last().map_or(NULL32.into(), |it| it.first),
        last_directory: NULL32.into(),
        unlinked: [NULL32.into(); 64],
        uuid: uuid_of(&geometry),
        ..Agi::new_zeroed()
    };
    let mut blocks = SetAside::new(group, &runs);
    [agi.root, agi.levels, agi.btree_blocks] =
        blocks.load::<AllChunks>(transaction, Structure::InodeBtree, chunks)?;
    if let Some(with_room) = with_room {
        [agi.free_root, agi.free_levels, agi.free_btree_blocks] =
            blocks.load::<ChunksWithRoom>(transaction, Structure::FreeInodeBtree, with_room)?;
    }
    if !geometry.has(Features::INODE_BTREE_COUNTS) {
        (agi.btree_blocks, agi.free_btree_blocks) = Default::default();
    }
    write_header(transaction, Structure::Agi, ag, &agi, |bytes, geometry| {
        Agi::parse(bytes, geometry, ag).map(drop)
    })
}

fn write_space_btrees(
    transaction: &mut Transaction,
    mut agf: Agf,
    others: &[Mapping],
) -> Result<()> {
    let (geometry, ag) = (transaction.geometry, agf.ag.get());
    let group = Group::Ag(ag);
    let mut guess = 0;
    let (runs, mappings, free) = loop {
        let runs = first_free(transaction, group, others, guess);
        let mappings = with_runs(others, Owner::SpaceBtrees, &runs);
        let free = owners::gaps(mappings.iter().map(blocks_of), geometry.group_blocks(group));
        let (free_height, free_blocks) = bulk::size::<ByBlock>(free.len(), &geometry);
        let (map_height, map_blocks) = if geometry.has(Features::REVERSE_MAP) {
            bulk::size::<ReverseMaps>(mappings.len(), &geometry)
        } else {
            (0, 0)
        };
        (agf.by_block_levels, agf.by_size_levels, agf.rmap_levels) =
            (free_height.into(), free_height.into(), map_height.into());
        let needed = u64::from(2 * free_blocks + map_blocks + space::list_need(&agf, &geometry));
        if needed <= guess {
            break (runs, mappings, free);
        }
        guess = needed;
    };

    let extent = |run: &Range<u64>| FreeExtent {
        start: (run.start as u32).into(),
        blocks: ((run.end - run.start) as u32).into(),
    };
    let by_block: Vec<_> = free.iter().map(extent).collect();
    let mut by_size = by_block.clone();
    by_size.sort_unstable_by_key(BySize::record_key);
    agf.free_blocks = by_block.iter().map(|it| it.blocks.get()).sum::<u32>().into();
    agf.longest = by_size.last().map_or(0.into(), |it| it.blocks);
    let mut blocks = SetAside::new(group, &runs);
    let each;
    [agf.by_block_root, _, each] =
        blocks.load::<ByBlock>(transaction, Structure::FreeSpaceByBlock, by_block)?;
    [agf.by_size_root, ..] =
        blocks.load::<BySize>(transaction, Structure::FreeSpaceBySize, by_size)?;
    if geometry.has(Features::REVERSE_MAP) {
        [agf.rmap_root, _, agf.rmap_blocks] =
            blocks.load::<ReverseMaps>(transaction, Structure::ReverseMapBtree, mappings)?;
    }
    if geometry.has(Features::LAZY_COUNTERS) {
        agf.btree_blocks = (2 * (each.get() - 1) + agf.rmap_blocks.get().saturating_sub(1)).into();
    }
    write_free_list(transaction, &mut agf, blocks.blocks)?;
    write_header(transaction, Structure::Agf, ag, &agf, |bytes, geometry| {
        Agf::parse(bytes, geometry, ag).map(drop)
    })
}

fn write_free_list(
    transaction: &mut Transaction,
    agf: &mut Agf,
    blocks: impl Iterator<Item = u64>,
) -> Result<()> {
    let geometry = transaction.geometry;
    let blocks: Vec<Be32> = blocks.map(|block| (block as u32).into()).collect();
    let slots = geometry.agfl_slots();
    if blocks.len() >= slots {
        return Err(Error::Refused(Refusal::NoSpace));
    }
    (agf.list_last, agf.list_count) =
        ((((blocks.len() + slots - 1) % slots) as u32).into(), (blocks.len() as u32).into());
    let mut sector = vec![0xff; geometry.sector_size as usize];
    if geometry.is_v5() {
        put(
            &mut sector,
            0,
            &agfl::Header {
                magic: agfl::MAGIC.into(),
                ag: agf.ag,
                uuid: agf.uuid,
                ..agfl::Header::new_zeroed()
            },
        );
    }
    put(&mut sector, geometry.agfl_header_size(), &blocks[..]);
    write_header(transaction, Structure::Agfl, agf.ag.get(), &sector[..], |bytes, geometry| {
        Agfl::parse(bytes, geometry, agf).map(drop)
    })
}
