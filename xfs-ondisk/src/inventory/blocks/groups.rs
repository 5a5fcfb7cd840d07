//! Reads each AG's headers and btrees: where its inodes are, what is free, and what is shared.

use super::claim::{Claim, Kind};
use crate::device::Blocks;
use crate::format::agf::Agf;
use crate::format::agfl::Agfl;
use crate::format::agi::Agi;
use crate::format::btree::Tree;
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::inode_chunk::{AllChunks, ChunksWithRoom};
use crate::format::refcount::{Refcount, Refcounts};
use crate::format::reverse_map::ReverseMaps;
use crate::format::superblock::Superblock;
use crate::format::verify::fault::Verified;
use crate::format::{Features, FsBlock, Geometry, Group};
use crate::inventory::corrections::{Correcting, Corrections};
use crate::inventory::facts::{Facts, GroupState};
use crate::locate::Locate;
use crate::sorter::Batch;
use crate::volume::walk::btree::Leaves;
use crate::volume::walk::descent::TreeAt;
use crate::volume::walk::salvage::Reach;
use crate::volume::{Observer, Span};
use crate::{Error, Result, Structure, Volume, workers};

/// What the sweep over the inodes starts from.
#[derive(Default)]
pub(crate) struct Listed {
    pub spans: Vec<Span>,
    /// The leaves of the reverse-map btrees. They are many, and lie between the inodes, so that sweep reads them.
    pub leaves: Vec<Leaves>,
}

/// One thread's work.
struct Survey<'a> {
    volume: &'a Volume,
    correcting: Correcting<'a>,
    claims: Batch<'a>,
    blocks: Blocks,
    listed: Listed,
    states: Vec<(Group, GroupState)>,
    /// Whether nothing has been found wrong in the AG in hand.
    is_sound: bool,
}

pub(crate) fn survey(
    corrections: &Corrections,
    facts: &mut Facts,
    threads: usize,
) -> Result<Listed> {
    let volume = &corrections.volume;
    let reach =
        |tree| if tree == Structure::ReverseMapBtree { Reach::AboveLeaves } else { Reach::Whole };
    let sweep = volume.group_sweep(0..volume.ags_present(), reach).in_any_order();
    let results = workers::in_parallel(threads, || {
        let correcting = Correcting::new(corrections);
        let claims = facts.records.claims.batch();
        let mut survey = Survey {
            volume,
            correcting,
            claims,
            blocks: volume.blocks(),
            listed: Listed::default(),
            states: Vec::new(),
            is_sound: true,
        };
        while let Some(ag) = sweep.next(&mut survey.blocks) {
            survey.read_ag(ag)?;
        }
        survey.claims.finish().map_err(Error::Write)?;
        Ok((survey.listed, survey.states, survey.correcting.ruins))
    });
    let mut all = Listed::default();
    for result in results {
        let (listed, states, ruins): (Listed, Vec<_>, Vec<_>) =
            result.map_err(|error: Error| error)?;
        all.spans.extend(listed.spans);
        all.leaves.extend(listed.leaves);
        facts.groups.extend(states);
        facts.ruins.extend(ruins);
    }
    all.spans.sort_unstable_by_key(|span| span.first);
    Ok(all)
}

pub(super) fn claim_of_refcount(geometry: &Geometry, group: Group, record: &Refcount) -> Claim {
    let kind = if record.is_staging() { Kind::Staging } else { Kind::Refcount };
    let start = geometry.join_position(group, record.start().into());
    Claim::new(kind, start, record.blocks.get().into()).of(0, record.count.get().into())
}

impl Survey<'_> {
    fn read_ag(&mut self, ag: u32) -> Result<()> {
        let geometry = self.volume.geometry();
        let group = Group::Ag(ag);
        let mut state = GroupState::default();
        for blocks in
            std::iter::once(0..geometry.header_blocks(group)).chain(self.volume.log_blocks(ag))
        {
            Claim::new(
                Kind::Fixed,
                geometry.join_position(group, blocks.start),
                blocks.end - blocks.start,
            )
            .push_to(&mut self.claims);
        }
        self.header(Structure::Superblock, ag, |sector| Superblock::parse(sector).map(drop))?;
        // A copy of the superblock says nothing about the AG's blocks.
        self.is_sound = true;
        if let Some(agf) =
            self.header(Structure::Agf, ag, |sector| Agf::parse(sector, geometry, ag).copied())?
        {
            self.read_space(&agf, &mut state)?;
        }
        if let Some(agi) =
            self.header(Structure::Agi, ag, |sector| Agi::parse(sector, geometry, ag).copied())?
        {
            let (chunks, is_sound) = self.tree::<AllChunks>(agi.all_chunks())?;
            self.listed
                .spans
                .extend(chunks.iter().map(|chunk| Span::of_chunk(self.volume, ag, chunk)));
            let counted: u32 =
                chunks.iter().fold(0, |sum, chunk| sum.wrapping_add(chunk.present().count_ones()));
            state.lists_all_inodes = is_sound && agi.inode_count == counted;
            if geometry.has(Features::FREE_INODE_BTREE) {
                self.tree::<ChunksWithRoom>(agi.chunks_with_room())?;
            }
        }
        state.is_consistent = self.is_sound && state.lists_all_inodes && state.has_free_space;
        self.states.push((group, state));
        Ok(())
    }

    fn header<T>(
        &mut self,
        structure: Structure,
        ag: u32,
        parse: impl Fn(&[u8]) -> Verified<T>,
    ) -> Result<Option<T>> {
        let (volume, place) = (self.volume, self.volume.header_place(structure, ag));
        let (header, _) = self.correcting.walk(&mut self.blocks, |blocks, errors| match volume
            .header_sector(place, blocks)
            .and_then(|sector| parse(&sector).in_place(place))
        {
            Ok(header) => Ok(Some(header)),
            Err(error) => errors.failed(error).map(|()| None),
        })?;
        self.is_sound &= header.is_some();
        Ok(header)
    }

    /// Its records, and whether those are all.
    fn tree<T: Tree<Record: Copy>>(&mut self, tree: TreeAt<'_>) -> Result<(Vec<T::Record>, bool)> {
        let volume = self.volume;
        let mut records = Vec::new();
        let (walked, _) = self.correcting.walk(&mut self.blocks, |blocks, errors| {
            records.clear();
            volume.walk_tree::<T>(tree, blocks, errors, |record| records.push(*record))
        })?;
        self.claim_blocks(walked.blocks);
        self.is_sound &= walked.sound;
        Ok((records, walked.sound))
    }

    fn claim_blocks(&mut self, blocks: impl IntoIterator<Item = FsBlock>) {
        blocks
            .into_iter()
            .for_each(|block| Claim::new(Kind::GroupBtree, block.0, 1).push_to(&mut self.claims));
    }

    fn read_space(&mut self, agf: &Agf, state: &mut GroupState) -> Result<()> {
        let volume = self.volume;
        let geometry = volume.geometry();
        let group = Group::Ag(agf.ag.get());
        let list = self.header(Structure::Agfl, agf.ag.get(), |sector| {
            Ok(Agfl::parse(sector, geometry, agf)?.blocks(agf).collect::<Vec<_>>())
        })?;
        self.claim_blocks(
            list.into_iter().flatten().map(|block| geometry.join_block(group, block.into())),
        );

        let trees = [self.tree::<ByBlock>(agf.by_block())?, self.tree::<BySize>(agf.by_size())?];
        if let Some(free) = agreed_free_space(trees, agf) {
            state.has_free_space = true;
            for extent in free {
                let start = geometry.join_position(group, extent.start.get().into());
                Claim::new(Kind::Free, start, extent.blocks.get().into()).push_to(&mut self.claims);
            }
        }
        if geometry.has(Features::REFLINK) {
            let records;
            (records, state.has_refcounts) = self.tree::<Refcounts>(agf.refcounts())?;
            records.iter().for_each(|record| {
                claim_of_refcount(geometry, group, record).push_to(&mut self.claims)
            });
        }
        if geometry.has(Features::REVERSE_MAP) {
            let ((walked, leaves), _) =
                self.correcting.walk(&mut self.blocks, |blocks, errors| {
                    volume.walk_above_leaves::<ReverseMaps>(agf.reverse_maps(), blocks, errors)
                })?;
            self.claim_blocks(walked.blocks);
            self.is_sound &= walked.sound;
            state.has_reverse_maps = walked.sound;
            self.listed.leaves.push(leaves);
        }
        Ok(())
    }
}

/// The free extents, if both btrees have the same. If one is damaged, the other must add up to the AGF's count.
fn agreed_free_space(trees: [(Vec<FreeExtent>, bool); 2], agf: &Agf) -> Option<Vec<FreeExtent>> {
    let [(by_block, has_by_block), (mut by_size, has_by_size)] = trees;
    by_size.sort_unstable_by_key(|extent| extent.start.get());
    let adds_up = |free: &Vec<FreeExtent>| {
        free.iter().map(|it| u64::from(it.blocks.get())).sum::<u64>()
            == u64::from(agf.free_blocks.get())
    };
    match (has_by_block, has_by_size) {
        (true, true) => Some(by_block).filter(|by_block| *by_block == by_size),
        (true, false) => Some(by_block).filter(adds_up),
        (false, true) => Some(by_size).filter(adds_up),
        (false, false) => None,
    }
}
