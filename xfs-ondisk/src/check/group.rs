//! An allocation group's headers, and its btrees against them and each other.

use super::claims::{Claim, Claims, FREE};
use super::collector::Problem;
use super::context::Context;
use super::superblocks;
use crate::format::agf::Agf;
use crate::format::agfl::Agfl;
use crate::format::agi::Agi;
use crate::format::btree::Tree;
use crate::format::fault::{Verified, counted};
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::inode_chunk::{AllChunks, Chunk, ChunksWithRoom};
use crate::format::refcount::{Refcount, Refcounts};
use crate::format::reverse_map::{Owner, ReverseMaps};
use crate::format::{Be64, Code, Features, Group, Lsn};
use crate::place::Locate;
use crate::volume::btree::TreeAt;
use crate::volume::{Observer, ReadAhead};
use crate::{Place, Structure};
use std::ops::Range;

/// What later phases need of an AG. `None` stands for what damage has hidden.
#[derive(Default)]
pub(super) struct GroupState {
    pub ag: u32,
    pub agf: Option<Agf>,
    pub agi: Option<Agi>,
    /// The chunks that were found, in order.
    pub chunks: Vec<Chunk>,
    /// Inodes and free inodes, if every chunk was found.
    pub inode_counts: Option<(u64, u64)>,
    pub free_blocks: Option<u64>,
    pub refcounts: Option<Vec<Refcount>>,
    /// The order-free sum of the reverse maps.
    pub reverse_map_sum: Option<u64>,
    /// Whether the AG's own metadata has claimed all of its blocks.
    pub claims_complete: bool,
}

struct GroupCheck<'a> {
    context: &'a Context<'a>,
    ahead: &'a mut ReadAhead,
    claims: Vec<(Group, Claim)>,
    state: GroupState,
}

pub(super) fn check(
    context: &Context<'_>,
    ag: u32,
    ahead: &mut ReadAhead,
    claims: &Claims,
) -> GroupState {
    let (volume, geometry, group) = (context.volume, context.geometry, Group::Ag(ag));
    let start = geometry.group_offset(group, 0);
    ahead.load(volume.data(), std::iter::once(start..start + 4 * u64::from(geometry.sector_size)));
    let mut check = GroupCheck {
        context,
        ahead,
        claims: Vec::new(),
        state: GroupState { ag, claims_complete: true, ..Default::default() },
    };
    check.claim(Owner::Headers.encode(), 0..geometry.header_blocks(group));
    volume.log_blocks(ag).into_iter().for_each(|blocks| check.claim(Owner::Log.encode(), blocks));

    let place = volume.header_place(Structure::Superblock, ag);
    if ag > 0
        && let Some(sector) = check.sector(place)
    {
        superblocks::check_copy(context, place, sector);
    }
    let lsn = |field: Be64| geometry.by_version(Lsn::NONE, Lsn(field.get()));
    let agf = check.header(Structure::Agf, |sector| {
        Agf::parse(sector, geometry, ag).map(|agf| (*agf, lsn(agf.lsn)))
    });
    let agi = check.header(Structure::Agi, |sector| {
        Agi::parse(sector, geometry, ag).map(|agi| (*agi, lsn(agi.lsn)))
    });
    match &agf {
        Some(agf) => check.space_trees(agf),
        None => context.unreachable(format!("the free list and space btrees of {group}")),
    }
    match &agi {
        Some(agi) => check.inode_trees(agi),
        None => context.unreachable(format!("the inode btrees of {group}")),
    }
    claims.add(&check.claims);
    GroupState { agf, agi, ..check.state }
}

impl GroupCheck<'_> {
    fn group(&self) -> Group {
        Group::Ag(self.state.ag)
    }

    fn claim(&mut self, owner: u64, blocks: Range<u64>) {
        self.claims.push((self.group(), Claim::new(owner, blocks)));
    }

    fn sector(&mut self, place: Place) -> Option<&[u8]> {
        let size = self.context.geometry.sector_size as usize;
        self.context
            .ok(self.ahead.get(self.context.volume.data(), place.offset?, size).in_place(place))
    }

    fn header<T>(
        &mut self,
        structure: Structure,
        parse: impl FnOnce(&[u8]) -> Verified<(T, Lsn)>,
    ) -> Option<T> {
        let (context, place) =
            (self.context, self.context.volume.header_place(structure, self.state.ag));
        let parsed = self.sector(place).and_then(|sector| context.verify(place, parse(sector)));
        self.state.claims_complete &= parsed.is_some();
        let (header, lsn) = parsed?;
        context.visited(&place, lsn);
        Some(header)
    }

    /// Walks a tree and claims its blocks. Returns their number if the tree is sound.
    fn walk<T: Tree>(
        &mut self,
        tree: TreeAt<'_>,
        owner: Owner,
        on_record: impl FnMut(&T::Record),
    ) -> Option<u64> {
        let walked =
            self.context.volume.walk_tree::<T>(tree, self.ahead, self.context, on_record).ok()?;
        for &block in &walked.blocks {
            let block = self.context.geometry.split_block(block, false).1;
            self.claim(owner.encode(), block..block + 1);
        }
        self.state.claims_complete &= walked.sound;
        walked.sound.then_some(walked.blocks.len() as u64)
    }

    fn records<T: Tree>(
        &mut self,
        tree: TreeAt<'_>,
        owner: Owner,
    ) -> (Vec<T::Record>, Option<u64>) {
        let mut records = Vec::new();
        let blocks = self.walk::<T>(tree, owner, |record| records.push(*record));
        (records, blocks)
    }

    /// Compares a header's counter with the real number, if that is known.
    fn counter(
        &self,
        header: Structure,
        field: &'static str,
        recorded: impl Into<u32>,
        real: Option<u64>,
    ) {
        if let Some(real) = real {
            self.context.verify(
                self.context.volume.header_place(header, self.state.ag),
                counted(field, recorded.into(), real),
            );
        }
    }

    fn space_trees(&mut self, agf: &Agf) {
        let (context, geometry) = (self.context, self.context.geometry);
        let list = self.header(Structure::Agfl, |sector| {
            Agfl::parse(sector, geometry, agf)
                .map(|list| (list.blocks(agf).collect::<Vec<_>>(), list.lsn))
        });
        list.into_iter()
            .flatten()
            .map(u64::from)
            .for_each(|block| self.claim(Owner::SpaceBtrees.encode(), block..block + 1));

        let (by_block, by_block_blocks) =
            self.records::<ByBlock>(agf.by_block(), Owner::SpaceBtrees);
        let (by_size, by_size_blocks) = self.records::<BySize>(agf.by_size(), Owner::SpaceBtrees);
        let free = match (by_block_blocks, by_size_blocks) {
            (Some(_), Some(_)) => self.agreed_free_space(by_block, by_size),
            (Some(_), None) => Some(by_block),
            (None, Some(_)) => Some(by_size),
            (None, None) => None,
        };
        self.state.claims_complete &= free.is_some();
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

        let mut trees = vec![by_block_blocks, by_size_blocks];
        if geometry.has(Features::REVERSE_MAP) {
            let mut sum = 0u64;
            let blocks =
                self.walk::<ReverseMaps>(agf.reverse_maps(), Owner::SpaceBtrees, |mapping| {
                    sum = sum.wrapping_add(Claim::of(mapping).weight(context))
                });
            self.counter(Structure::Agf, "rmapblocks", agf.rmap_blocks, blocks);
            self.state.reverse_map_sum = blocks.map(|_| sum);
            trees.push(blocks);
        }
        let below_roots = trees.into_iter().map(|blocks| Some(blocks? - 1)).sum::<Option<u64>>();
        if geometry.has(Features::LAZY_COUNTERS) {
            self.counter(Structure::Agf, "btreeblks", agf.btree_blocks, below_roots);
        }
        self.state.free_blocks = free_blocks
            .zip(below_roots)
            .map(|(free, trees)| free + trees + u64::from(agf.list_count.get()));

        self.state.refcounts = Some(Vec::new());
        if geometry.has(Features::REFLINK) {
            let (records, blocks) =
                self.records::<Refcounts>(agf.refcounts(), Owner::RefcountBtree);
            self.counter(Structure::Agf, "refcntblocks", agf.refcount_blocks, blocks);
            self.state.refcounts = blocks.map(|_| records);
        }
    }

    fn agreed_free_space(
        &self,
        by_block: Vec<FreeExtent>,
        mut by_size: Vec<FreeExtent>,
    ) -> Option<Vec<FreeExtent>> {
        by_size.sort_unstable_by_key(|extent| extent.start.get());
        let describe =
            |extent: &FreeExtent| format!("{} blocks at block {}", extent.blocks, extent.start);
        self.same_records(Structure::FreeSpaceBySize, &by_block, &by_size, describe)
            .then_some(by_block)
    }

    /// Reports the first record in which the second of two trees departs from the first.
    fn same_records<R: PartialEq>(
        &self,
        second: Structure,
        expected: &[R],
        found: &[R],
        describe: impl Fn(&R) -> String,
    ) -> bool {
        if expected == found {
            return true;
        }
        let at =
            expected.iter().zip(found).take_while(|(expected, found)| expected == found).count();
        let [expected, found] = [expected, found]
            .map(|records| records.get(at).map_or_else(|| "no more records".into(), &describe));
        let expected = format!("{expected}, as in its twin");
        self.context.report(Problem::new(
            Place::in_group(second, self.group()),
            Code::TreesDisagree,
            "recs",
            expected,
            found,
        ));
        false
    }

    fn inode_trees(&mut self, agi: &Agi) {
        let (context, geometry) = (self.context, self.context.geometry);
        context.verify(
            context.volume.header_place(Structure::Agi, self.state.ag),
            agi.verify_details(geometry),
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
                let expected: Vec<Chunk> =
                    chunks.iter().copied().filter(|chunk| chunk.free_count > 0).collect();
                let describe = |chunk: &Chunk| {
                    format!(
                        "the chunk at inode {} with free mask {:#x}",
                        chunk.first,
                        chunk.free.get()
                    )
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
        self.state.claims_complete &= blocks.is_some();
        self.state.inode_counts = blocks.map(|_| (total, free));
        chunks
            .iter()
            .flat_map(|chunk| chunk.blocks(geometry))
            .for_each(|blocks| self.claim(Owner::Inodes.encode(), blocks));
        self.state.chunks = chunks;
    }
}
