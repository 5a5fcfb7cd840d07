//! An AG's free space: two btrees that list the same extents, by place and by size.
//!
//! Those trees and the reverse maps cannot take their own blocks from the space that they are in the
//! middle of changing. They take them from the *free list*, which is topped up between changes.

use super::btree::{self, Editable, Home, Root};
use super::reverse_maps::{self, Owned};
use super::stage::{Stage, adjusted, contradiction, put};
use crate::format::agf::Agf;
use crate::format::agfl::{self, Agfl};
use crate::format::btree::Tree;
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::reverse_map::{Owner, ReverseMaps};
use crate::format::{Be32, Features, FsBlock, Group};
use crate::locate::Locate;
use crate::{Error, Place, Refusal, Result, Structure};
use std::ops::Range;

/// How far the free list may grow past its need before blocks go back.
const SLACK: u32 = 4;

/// One AG, for the length of one allocation or release.
pub(super) struct Space {
    ag: u32,
    agf: Agf,
}

/// What is asked for: at least `least` blocks in a row, and at most `most`.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub least: u32,
    pub most: u32,
    pub alignment: u32,
    /// Where it would best start. Its AG is tried first.
    pub near: FsBlock,
    pub stays_in_ag: bool,
}

impl Request {
    pub(super) fn one(near: FsBlock) -> Self {
        Self { least: 1, most: 1, alignment: 1, near, stays_in_ag: false }
    }
}

fn extent(blocks: Range<u32>) -> FreeExtent {
    FreeExtent { start: blocks.start.into(), blocks: (blocks.end - blocks.start).into() }
}

fn blocks_of(extent: FreeExtent) -> Range<u32> {
    extent.start.get()..extent.start.get() + extent.blocks.get()
}

pub(super) fn split(stage: &Stage, block: FsBlock) -> (u32, u32) {
    let (Group::Ag(ag) | Group::Realtime(ag), within) = stage.geometry.split_block(block, false);
    (ag, within as u32)
}

/// Returns the first block, and how many there are.
pub(super) fn allocate(
    stage: &mut Stage,
    request: Request,
    owner: Owned,
) -> Result<(FsBlock, u32)> {
    let (first, near) = split(stage, request.near);
    let count = stage.geometry.ag_count;
    for ag in (first..count).chain(0..first).take(if request.stays_in_ag { 1 } else { usize::MAX })
    {
        let mut space = Space { ag, agf: stage.agf(ag)? };
        // Enough must stay to refill the free list, or nothing could ever be freed again.
        let needed = space.list_need(stage) * 2 + SLACK;
        let spare =
            (space.agf.free_blocks.get() + space.agf.list_count.get()).saturating_sub(needed);
        if spare < request.least {
            continue;
        }
        space.level_list(stage)?;
        let found =
            space.find(stage, Request { most: request.most.min(spare), ..request }, near)?;
        if let Some(blocks) = &found {
            space.take(stage, blocks.clone())?;
            reverse_maps::add(stage, &mut space, blocks.clone(), owner)?;
        }
        space.finish(stage)?;
        if let Some(blocks) = found {
            count_free(stage, -(blocks.len() as i64))?;
            return Ok((
                stage.geometry.join_block(Group::Ag(ag), blocks.start.into()),
                blocks.len() as u32,
            ));
        }
    }
    Err(Error::Refused(Refusal::NoSpace))
}

pub(super) fn release(stage: &mut Stage, start: FsBlock, count: u32, owner: Owned) -> Result<()> {
    let (ag, first) = split(stage, start);
    let mut space = Space { ag, agf: stage.agf(ag)? };
    space.level_list(stage)?;
    reverse_maps::remove(stage, &mut space, first..first + count, owner)?;
    space.give(stage, first..first + count)?;
    space.finish(stage)?;
    count_free(stage, count.into())
}

/// The superblock counts the free list and the blocks of these trees as free.
fn count_free(stage: &mut Stage, by: i64) -> Result<()> {
    let place = Place::new(Structure::Superblock);
    stage.superblock.free_blocks = adjusted(stage.superblock.free_blocks.get(), by, place)?.into();
    Ok(())
}

impl Space {
    fn header(&self) -> Place {
        Place::in_group(Structure::Agf, Group::Ag(self.ag))
    }

    fn finish(mut self, stage: &mut Stage) -> Result<()> {
        self.level_list(stage)?;
        let [longest, _] = btree::around::<BySize>(stage, &mut self, [u64::MAX; 3])?;
        self.agf.longest = longest.map_or(0.into(), |it| it.blocks);
        stage.set_agf(&self.agf)
    }

    /// Just at `near` if that is free, so that a file stays in one extent. Else the best fit.
    fn find(&mut self, stage: &Stage, request: Request, near: u32) -> Result<Option<Range<u32>>> {
        let cut = |free: FreeExtent, from: u32| {
            let free = blocks_of(free);
            let start = free.start.max(from).checked_next_multiple_of(request.alignment)?;
            Some(start..free.end.min(start.saturating_add(request.most)))
                .filter(|it| it.len() >= request.least as usize)
        };
        let [at_hint, _] =
            btree::around::<ByBlock>(stage, self, ByBlock::record_key(&extent(near..near)))?;
        if let Some(blocks) = at_hint.and_then(|free| cut(free, near)) {
            return Ok(Some(blocks));
        }
        let mut key = BySize::record_key(&extent(0..request.most));
        loop {
            match btree::around::<BySize>(stage, self, key)? {
                [longest, None] => return Ok(longest.and_then(|free| cut(free, 0))),
                [_, Some(free)] if cut(free, 0).is_some() => return Ok(cut(free, 0)),
                [_, Some(free)] if BySize::record_key(&free) > key => {
                    key = BySize::record_key(&free)
                }
                _ => {
                    return Err(contradiction(
                        self.header(),
                        "recs[]",
                        "records out of order",
                        "a sorted tree",
                    ));
                }
            }
        }
    }

    /// Puts `new` in the place of `old` in both trees.
    fn exchange(
        &mut self,
        stage: &mut Stage,
        old: &[Range<u32>],
        new: &[Range<u32>],
    ) -> Result<()> {
        for blocks in old.iter().filter(|it| !it.is_empty()) {
            btree::remove::<ByBlock>(stage, self, &extent(blocks.clone()))?;
            btree::remove::<BySize>(stage, self, &extent(blocks.clone()))?;
            self.count_free_in_ag(-(blocks.len() as i64))?;
        }
        for blocks in new.iter().filter(|it| !it.is_empty()) {
            btree::insert::<ByBlock>(stage, self, extent(blocks.clone()))?;
            btree::insert::<BySize>(stage, self, extent(blocks.clone()))?;
            self.count_free_in_ag(blocks.len() as i64)?;
        }
        Ok(())
    }

    fn count_free_in_ag(&mut self, by: i64) -> Result<()> {
        self.agf.free_blocks = adjusted(self.agf.free_blocks.get(), by, self.header())?.into();
        Ok(())
    }

    fn neighbours(&mut self, stage: &Stage, block: u32) -> Result<[Option<Range<u32>>; 2]> {
        let key = ByBlock::record_key(&extent(block..block));
        Ok(btree::around::<ByBlock>(stage, self, key)?.map(|it| it.map(blocks_of)))
    }

    fn take(&mut self, stage: &mut Stage, blocks: Range<u32>) -> Result<()> {
        let [holder, _] = self.neighbours(stage, blocks.start)?;
        let holder = holder.filter(|it| it.end >= blocks.end);
        let holder = holder.ok_or_else(|| {
            contradiction(self.header(), "recs[]", "an extent in one tree only", "the same in both")
        })?;
        self.exchange(
            stage,
            std::slice::from_ref(&holder),
            &[holder.start..blocks.start, blocks.end..holder.end],
        )
    }

    fn give(&mut self, stage: &mut Stage, blocks: Range<u32>) -> Result<()> {
        let [before, after] = self.neighbours(stage, blocks.start)?;
        if [&before, &after]
            .into_iter()
            .flatten()
            .any(|it| it.start < blocks.end && blocks.start < it.end)
        {
            return Err(contradiction(
                self.header(),
                "recs[]",
                "free space",
                "blocks that are in use",
            ));
        }
        let before =
            before.filter(|it| it.end == blocks.start).unwrap_or(blocks.start..blocks.start);
        let after = after.filter(|it| it.start == blocks.end).unwrap_or(blocks.end..blocks.end);
        let joined = before.start..after.end;
        self.exchange(stage, &[before, after], std::slice::from_ref(&joined))
    }

    /// What it takes if each of the three trees splits all the way up, twice.
    fn list_need(&self, stage: &Stage) -> u32 {
        let maps = if stage.geometry.has(Features::REVERSE_MAP) {
            self.agf.rmap_levels.get() + 1
        } else {
            0
        };
        2 * (self.agf.by_block_levels.get() + self.agf.by_size_levels.get() + maps)
    }

    fn level_list(&mut self, stage: &mut Stage) -> Result<()> {
        let owner = Owned::by(Owner::SpaceBtrees);
        while self.agf.list_count.get() < self.list_need(stage) {
            // The shortest extent, since using it up makes the trees smaller.
            let [_, Some(shortest)] = btree::around::<BySize>(stage, self, [0; 3])? else { break };
            let block = shortest.start.get();
            self.take(stage, block..block + 1)?;
            self.push(stage, block)?;
            reverse_maps::add(stage, self, block..block + 1, owner)?;
        }
        while self.agf.list_count.get() > self.list_need(stage) + SLACK {
            let block = self.pop(stage)?;
            reverse_maps::remove(stage, self, block..block + 1, owner)?;
            self.give(stage, block..block + 1)?;
        }
        Ok(())
    }

    /// The list is a ring in one sector.
    fn push(&mut self, stage: &mut Stage, block: u32) -> Result<()> {
        let geometry = stage.geometry;
        let (place, mut sector) = stage.header_sector(Structure::Agfl, self.ag)?;
        Agfl::parse(&sector, &geometry, &self.agf).in_place(place)?;
        let slots = agfl::capacity(&geometry) as u32;
        let count = self.agf.list_count.get();
        if count >= slots {
            return Err(Error::Refused(Refusal::NoSpace));
        }
        let last = (self.agf.list_first.get() + count) % slots;
        (self.agf.list_last, self.agf.list_count) = (last.into(), (count + 1).into());
        put(
            &mut sector,
            agfl::header_size(&geometry) + last as usize * size_of::<Be32>(),
            &Be32::from(block),
        );
        stage.write_at(place, sector, |bytes, geometry| {
            Agfl::parse(bytes, geometry, &self.agf).map(drop)
        })
    }

    fn pop(&mut self, stage: &Stage) -> Result<u32> {
        let (place, sector) = stage.header_sector(Structure::Agfl, self.ag)?;
        let list = Agfl::parse(&sector, &stage.geometry, &self.agf).in_place(place)?;
        let block = list.blocks(&self.agf).next().ok_or(Error::Refused(Refusal::NoSpace))?;
        self.agf.list_first = ((self.agf.list_first.get() + 1) % list.slots.len() as u32).into();
        self.agf.list_count -= 1;
        Ok(block)
    }

    fn count_tree_block<T: InAgf>(&mut self, stage: &Stage, by: i64) -> Result<()> {
        if stage.geometry.has(Features::LAZY_COUNTERS) || stage.geometry.is_v5() {
            self.agf.btree_blocks =
                adjusted(self.agf.btree_blocks.get(), by, self.header())?.into();
        }
        if T::STRUCTURE == Structure::ReverseMapBtree {
            self.agf.rmap_blocks = adjusted(self.agf.rmap_blocks.get(), by, self.header())?.into();
        }
        Ok(())
    }
}

/// A tree that lives on the free list.
pub(super) trait InAgf: Editable {
    const STRUCTURE: Structure;
    /// Its root's block, and its height.
    fn root_in(agf: &mut Agf) -> (&mut Be32, &mut Be32);
}

impl InAgf for ByBlock {
    const STRUCTURE: Structure = Structure::FreeSpaceByBlock;
    fn root_in(agf: &mut Agf) -> (&mut Be32, &mut Be32) {
        (&mut agf.by_block_root, &mut agf.by_block_levels)
    }
}

impl InAgf for BySize {
    const STRUCTURE: Structure = Structure::FreeSpaceBySize;
    fn root_in(agf: &mut Agf) -> (&mut Be32, &mut Be32) {
        (&mut agf.by_size_root, &mut agf.by_size_levels)
    }
}

impl InAgf for ReverseMaps {
    const STRUCTURE: Structure = Structure::ReverseMapBtree;
    fn root_in(agf: &mut Agf) -> (&mut Be32, &mut Be32) {
        (&mut agf.rmap_root, &mut agf.rmap_levels)
    }
}

impl<T: InAgf> Home<T> for Space {
    fn place(&self) -> Place {
        Place::in_group(T::STRUCTURE, Group::Ag(self.ag))
    }

    fn group(&self) -> Group {
        Group::Ag(self.ag)
    }

    fn root(&mut self) -> Root<'_, T> {
        let (block, height) = T::root_in(&mut self.agf);
        Root::Block(block.get().into(), height.get().saturating_sub(1) as u16)
    }

    fn move_root(&mut self, number: u64, level: u16) {
        let (block, height) = T::root_in(&mut self.agf);
        (*block, *height) = ((number as u32).into(), (u32::from(level) + 1).into());
    }

    fn take_block(&mut self, stage: &mut Stage) -> Result<u64> {
        self.count_tree_block::<T>(stage, 1)?;
        self.pop(stage).map(u64::from)
    }

    fn give_block(&mut self, stage: &mut Stage, number: u64) -> Result<()> {
        self.count_tree_block::<T>(stage, -1)?;
        self.push(stage, number as u32)
    }
}
