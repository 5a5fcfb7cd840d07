//! An allocation group's headers, and its btrees against them and each other.

use super::superblocks;
use crate::check::context::Context;
use crate::check::crossref::claims::{Claim, FREE};
use crate::check::crossref::recorder::SumRecorder;
use crate::check::crossref::records::KeptRecords;
use crate::check::first_pass::GroupSpace;
use crate::check::report::collector::Problem;
use crate::check::report::detail::{Detail, TreeRecord};
use crate::check::report::unchecked::Unchecked;
use crate::device::Blocks;
use crate::format::agf::Agf;
use crate::format::agfl::Agfl;
use crate::format::agi::Agi;
use crate::format::btree::Tree;
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::inode_chunk::{AllChunks, Chunk, ChunksWithRoom};
use crate::format::refcount::Refcounts;
use crate::format::reverse_map::{Owner, ReverseMaps};
use crate::format::verify::fault::{Verified, counted};
use crate::format::{Be32, Be64, Features, Group, Lsn};
use crate::volume::walk::btree::{Leaves, Walked};
use crate::volume::walk::descent::TreeAt;
use crate::volume::walk::salvage::Reach;
use crate::volume::{Observer, Span};
use crate::{Place, Result, Structure};
use bytes::Bytes;
use std::ops::Range;

/// What later phases need of an AG. `None` stands for what damage has hidden.
pub(crate) struct GroupState {
    pub number: u32,
    pub agi: Option<Agi>,
    /// The inodes that were found, in order.
    pub spans: Vec<Span>,
    /// Inodes and free inodes, if every chunk was found.
    pub inode_counts: Option<(u64, u64)>,
    /// All that the superblock counts as free, once [`conclude`](Self::conclude) has run.
    pub free_blocks: Option<u64>,
    pub space: GroupSpace,
    pub rmap_leaves: Option<Leaves>,
    agf: Option<Agf>,
    counted: CountedBlocks,
}

#[derive(Default)]
struct CountedBlocks {
    in_free_extents: Option<u64>,
    /// The blocks of the two free-space btrees, less their roots.
    in_free_space_trees: Option<u64>,
    in_map_tree: Option<u64>,
}

impl GroupState {
    /// Checks the counters that had to wait for the leaves of the reverse maps.
    pub(crate) fn conclude(&mut self, context: &Context<'_>, are_leaves_sound: bool) {
        let Some(agf) = self.agf else { return };
        let mut below_roots = self.counted.in_free_space_trees;
        if context.geometry.has(Features::REVERSE_MAP) {
            let blocks = self.counted.in_map_tree.filter(|_| are_leaves_sound);
            self.counter(context, Structure::Agf, "rmapblocks", agf.rmap_blocks, blocks);
            self.space.is_mapped = blocks.is_some();
            self.space.is_complete &= blocks.is_some();
            below_roots = below_roots.zip(blocks).map(|(others, blocks)| others + blocks - 1);
        }
        if context.geometry.has(Features::LAZY_COUNTERS) {
            self.counter(context, Structure::Agf, "btreeblks", agf.btree_blocks, below_roots);
        }
        let in_list = Some(agf.list_count.get().into());
        self.free_blocks = [self.counted.in_free_extents, below_roots, in_list].into_iter().sum();
    }

    /// Compares a header's counter with the real number, if that is known.
    fn counter(
        &self,
        context: &Context<'_>,
        header: Structure,
        field: &'static str,
        recorded: Be32,
        real: Option<u64>,
    ) {
        if let Some(real) = real {
            context.verify(
                context.volume.header_place(header, self.number),
                counted(field, recorded.get(), real),
            );
        }
    }
}

struct GroupCheck<'a, 'l> {
    context: &'a Context<'a>,
    blocks: &'a mut Blocks,
    recorder: &'a mut SumRecorder<'l>,
    state: GroupState,
}

/// Checks `ags`, with a recorder for each thread. The results are in the order of their numbers.
pub(crate) fn check_all<'a>(
    context: &'a Context<'a>,
    ags: Vec<u32>,
    new_recorder: impl Fn() -> SumRecorder<'a> + Sync,
) -> (Vec<GroupState>, KeptRecords) {
    let reach =
        |tree| if tree == Structure::ReverseMapBtree { Reach::AboveLeaves } else { Reach::Whole };
    let sweep = context.volume.group_sweep(ags.into_iter(), reach).in_any_order();
    let by_thread = context.in_parallel(|| {
        let mut blocks = context.volume.blocks();
        let mut recorder = new_recorder();
        let mut states = Vec::new();
        while !context.is_cancelled()
            && let Some(ag) = sweep.next(&mut blocks)
        {
            states.push(GroupCheck::new(context, ag, &mut blocks, &mut recorder).run());
        }
        (states, recorder.kept)
    });
    let mut all_states = Vec::new();
    let mut all_kept = KeptRecords::default();
    for (states, kept) in by_thread {
        all_states.extend(states);
        all_kept.absorb(kept);
    }
    all_states.sort_unstable_by_key(|state| state.number);
    (all_states, all_kept)
}

impl<'a, 'l> GroupCheck<'a, 'l> {
    fn new(
        context: &'a Context<'a>,
        number: u32,
        blocks: &'a mut Blocks,
        recorder: &'a mut SumRecorder<'l>,
    ) -> Self {
        let space = GroupSpace {
            group: Group::Ag(number),
            touched: Default::default(),
            is_complete: true,
            is_mapped: false,
        };
        let state = GroupState {
            number,
            agi: None,
            spans: Vec::new(),
            inode_counts: None,
            free_blocks: None,
            rmap_leaves: None,
            agf: None,
            counted: CountedBlocks::default(),
            space,
        };
        Self { context, blocks, recorder, state }
    }

    fn run(mut self) -> GroupState {
        let context = self.context;
        let geometry = self.context.geometry;
        let ag = self.state.number;
        let group = self.group();
        let place = context.volume.header_place(Structure::Superblock, ag);
        if ag > 0
            && let Some(sector) = self.sector(place)
        {
            superblocks::check_copy(context, place, &sector);
        }
        let lsn = |field: Be64| geometry.by_version(Lsn::NONE, Lsn(field.get()));
        let agf = self.header(Structure::Agf, |sector| {
            Agf::parse(sector, geometry, ag).map(|agf| (*agf, lsn(agf.lsn)))
        });
        let agi = self.header(Structure::Agi, |sector| {
            Agi::parse(sector, geometry, ag).map(|agi| (*agi, lsn(agi.lsn)))
        });
        match &agf {
            Some(agf) => self.space_trees(agf),
            None => context.skip(Unchecked::SpaceBtrees(group)),
        }
        match &agi {
            Some(agi) => self.inode_trees(agi),
            None => context.skip(Unchecked::InodeBtrees(group)),
        }
        self.claim(Owner::Headers.encode(), 0..geometry.header_blocks(group));
        if let Some(blocks) = context.volume.log_blocks(ag) {
            self.claim(Owner::Log.encode(), blocks);
        }
        if let Some(work) = context.intents.in_group(group) {
            work.new_claims(true).for_each(|claim| self.recorder.enter_claim(group, claim));
            work.new_mappings().for_each(|mapping| self.recorder.enter_mapping(group, mapping));
        }
        // Every block has exactly one owner, or is free. The refcount btree adds the further owners.
        self.recorder.expect_owners(group, 0..geometry.group_blocks(group), 1);
        self.state.space.touched = self.recorder.finish();
        GroupState { agf, agi, ..self.state }
    }

    fn group(&self) -> Group {
        self.state.space.group
    }

    fn claim(&mut self, owner: u64, blocks: Range<u64>) {
        self.recorder.claim(self.group(), Claim::new(owner, blocks));
    }

    fn sector(&mut self, place: Place) -> Option<Bytes> {
        self.context.ok(self.context.volume.header_sector(place, self.blocks))
    }

    fn header<T>(
        &mut self,
        structure: Structure,
        parse: impl FnOnce(&[u8]) -> Verified<(T, Lsn)>,
    ) -> Option<T> {
        let context = self.context;
        let place = self.context.volume.header_place(structure, self.state.number);
        let parsed = self.sector(place).and_then(|sector| context.verify(place, parse(&sector)));
        self.state.space.is_complete &= parsed.is_some();
        let (header, lsn) = parsed?;
        context.visited(&place, lsn);
        Some(header)
    }

    /// Claims the blocks of a tree. Returns their number if the tree is sound.
    fn claim_tree(&mut self, walked: Result<Walked>, owner: Owner) -> Option<u64> {
        let walked = walked.ok()?;
        for &block in &walked.blocks {
            let block = self.context.geometry.split_block(block, false).1;
            self.claim(owner.encode(), block..block + 1);
        }
        self.state.space.is_complete &= walked.sound;
        walked.sound.then_some(walked.blocks.len() as u64)
    }

    fn walk<T: Tree>(&mut self, tree: TreeAt<'_>) -> (Vec<T::Record>, Result<Walked>) {
        let mut records = Vec::new();
        let walked =
            self.context
                .volume
                .walk_tree::<T>(tree, self.blocks, self.context, |record| records.push(*record));
        (records, walked)
    }

    fn records<T: Tree>(
        &mut self,
        tree: TreeAt<'_>,
        owner: Owner,
    ) -> (Vec<T::Record>, Option<u64>) {
        let (records, walked) = self.walk::<T>(tree);
        (records, self.claim_tree(walked, owner))
    }

    fn counter(&self, header: Structure, field: &'static str, recorded: Be32, real: Option<u64>) {
        self.state.counter(self.context, header, field, recorded, real);
    }

    fn space_trees(&mut self, agf: &Agf) {
        let context = self.context;
        let geometry = self.context.geometry;
        let group = self.group();
        // These go first, since every claim is held against them.
        if geometry.has(Features::REFLINK) {
            let (records, walked) = self.walk::<Refcounts>(agf.refcounts());
            if walked.as_ref().is_ok_and(|walked| walked.sound) {
                self.recorder.refcounts(group, records);
            }
            let blocks = self.claim_tree(walked, Owner::RefcountBtree);
            self.counter(Structure::Agf, "refcntblocks", agf.refcount_blocks, blocks);
        } else {
            self.recorder.refcounts(group, Vec::new());
        }

        let list = self.header(Structure::Agfl, |sector| {
            Agfl::parse(sector, geometry, agf)
                .map(|list| (list.blocks(agf).collect::<Vec<_>>(), list.lsn))
        });
        // Blocks on the AGFL are not free. They count as blocks of the btrees that will use them.
        list.into_iter()
            .flatten()
            .map(u64::from)
            .for_each(|block| self.claim(Owner::SpaceBtrees.encode(), block..block + 1));

        let (by_block, by_block_blocks) =
            self.records::<ByBlock>(agf.by_block(), Owner::SpaceBtrees);
        let (by_size, by_size_blocks) = self.records::<BySize>(agf.by_size(), Owner::SpaceBtrees);
        // The two btrees hold the same extents, so one that is sound can stand in for the other.
        let free = match (by_block_blocks, by_size_blocks) {
            (Some(_), Some(_)) => self.agreed_free_space(by_block, by_size),
            (Some(_), None) => Some(by_block),
            (None, Some(_)) => Some(by_size),
            (None, None) => None,
        };
        self.state.space.is_complete &= free.is_some();
        let lengths = || free.iter().flatten().map(|extent| u64::from(extent.blocks.get()));
        let free_blocks = free.as_ref().map(|_| lengths().sum());
        self.counter(Structure::Agf, "freeblks", agf.free_blocks, free_blocks);
        self.counter(
            Structure::Agf,
            "longest",
            agf.longest,
            free.as_ref().map(|_| lengths().max().unwrap_or(0)),
        );
        for extent in free.iter().flatten() {
            let start = u64::from(extent.start.get());
            self.claim(FREE, start..start + u64::from(extent.blocks.get()));
        }

        self.state.counted.in_free_extents = free_blocks;
        self.state.counted.in_free_space_trees =
            by_block_blocks.zip(by_size_blocks).map(|(one, other)| one + other - 2);

        if geometry.has(Features::REVERSE_MAP)
            && let Ok((walked, leaves)) = context.volume.walk_above_leaves::<ReverseMaps>(
                agf.reverse_maps(),
                self.blocks,
                context,
            )
        {
            let above = self.claim_tree(Ok(walked), Owner::SpaceBtrees);
            self.state.counted.in_map_tree = above.map(|blocks| blocks + leaves.count());
            self.state.rmap_leaves = Some(leaves);
        }
    }

    fn agreed_free_space(
        &self,
        by_block: Vec<FreeExtent>,
        mut by_size: Vec<FreeExtent>,
    ) -> Option<Vec<FreeExtent>> {
        by_size.sort_unstable_by_key(|extent| extent.start.get());
        let describe = |extent: &FreeExtent| TreeRecord::Free {
            start: extent.start.get(),
            blocks: extent.blocks.get(),
        };
        self.same_records(Structure::FreeSpaceBySize, &by_block, &by_size, describe)
            .then_some(by_block)
    }

    /// Reports the first record in which the second of two trees departs from the first.
    fn same_records<R: PartialEq>(
        &self,
        second: Structure,
        expected: &[R],
        found: &[R],
        describe: impl Fn(&R) -> TreeRecord,
    ) -> bool {
        if expected == found {
            return true;
        }
        let at =
            expected.iter().zip(found).take_while(|(expected, found)| expected == found).count();
        let [expected, found] = [expected, found].map(|records| records.get(at).map(&describe));
        self.context.report(Problem::new(
            Place::in_group(second, self.group()),
            Detail::TreesDisagree { expected, found },
        ));
        false
    }

    fn inode_trees(&mut self, agi: &Agi) {
        let context = self.context;
        let geometry = self.context.geometry;
        let place = context.volume.header_place(Structure::Agi, self.state.number);
        // Two of its fields are mere hints.
        let unhinted = Agi {
            newest_chunk: crate::format::NULL32.into(),
            last_directory: crate::format::NULL32.into(),
            ..*agi
        };
        let verified = unhinted.verify_details(geometry);
        context.verify(
            place,
            verified.and_then(|()| context.tolerate_on_v4(place, agi.verify_details(geometry))),
        );
        let (mut chunks, mut blocks) =
            self.records::<AllChunks>(agi.all_chunks(), Owner::InodeBtrees);
        let counts_blocks = geometry.has(Features::INODE_BTREE_COUNTS);
        self.counter(
            Structure::Agi,
            "ino_blocks",
            agi.btree_blocks,
            blocks.filter(|_| counts_blocks),
        );
        if geometry.has(Features::FREE_INODE_BTREE) {
            let (with_room, free_blocks) =
                self.records::<ChunksWithRoom>(agi.chunks_with_room(), Owner::InodeBtrees);
            self.counter(
                Structure::Agi,
                "fino_blocks",
                agi.free_btree_blocks,
                free_blocks.filter(|_| counts_blocks),
            );
            if blocks.and(free_blocks).is_some() {
                // The free inode btree repeats exactly those chunks that have a free inode.
                let expected: Vec<Chunk> =
                    chunks.iter().copied().filter(|chunk| chunk.free_count > 0).collect();
                let describe = |chunk: &Chunk| TreeRecord::Chunk {
                    first: chunk.first.get(),
                    free: chunk.free.get(),
                };
                self.same_records(Structure::FreeInodeBtree, &expected, &with_room, describe);
            }
        }
        if blocks.is_none() {
            chunks.sort_by_key(|chunk| chunk.first.get());
            chunks.dedup_by(|next, kept| next.first.get() - kept.first.get() < 64);
        }
        let total = chunks.iter().map(|chunk| u64::from(chunk.present().count_ones())).sum();
        let free = chunks.iter().map(|chunk| u64::from(chunk.free_count)).sum();
        self.counter(Structure::Agi, "count", agi.inode_count, blocks.map(|_| total));
        // With fewer inodes than the header counts, records may be gone from the tree.
        blocks = blocks.filter(|_| total >= agi.inode_count.get().into());
        self.counter(Structure::Agi, "freecount", agi.free_inodes, blocks.map(|_| free));
        self.state.space.is_complete &= blocks.is_some();
        self.state.inode_counts = blocks.map(|_| (total, free));
        chunks
            .iter()
            .flat_map(|chunk| chunk.blocks(geometry))
            .for_each(|blocks| self.claim(Owner::Inodes.encode(), blocks));
        self.state.spans = chunks
            .iter()
            .map(|chunk| Span::of_chunk(context.volume, self.state.number, chunk))
            .collect();
    }
}
