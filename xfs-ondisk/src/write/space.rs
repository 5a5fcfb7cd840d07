//! An AG's free space: two btrees that list the same extents, by place and by size.
//!
//! Those trees and the reverse maps cannot take their own blocks from the space that they are in the
//! middle of changing. They take them from the *free list*, which is topped up between changes.

use super::btree::{self, Editable, Root, TreeOwner, TreeSpace};
use super::reverse_maps::{self, Owned};
use super::transaction::{Transaction, adjusted, contradiction, put};
use crate::format::Geometry;
use crate::format::agf::Agf;
use crate::format::agfl::Agfl;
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
    /// Only a btree of the AG may take from what the kernel keeps for those.
    pub may_use_reserve: bool,
}

impl Request {
    pub(super) fn one(near: FsBlock) -> Self {
        Self { least: 1, most: 1, alignment: 1, near, stays_in_ag: false, may_use_reserve: false }
    }
}

fn extent(blocks: Range<u32>) -> FreeExtent {
    FreeExtent { start: blocks.start.into(), blocks: (blocks.end - blocks.start).into() }
}

fn blocks_of(extent: FreeExtent) -> Range<u32> {
    extent.start.get()..extent.start.get() + extent.blocks.get()
}

pub(super) fn split(transaction: &Transaction, block: FsBlock) -> (u32, u32) {
    let (Group::Ag(ag) | Group::Realtime(ag), within) =
        transaction.geometry.split_block(block, false);
    (ag, within as u32)
}

/// Returns the first block, and how many there are.
pub(super) fn allocate(
    transaction: &mut Transaction,
    request: Request,
    owner: Owned,
) -> Result<(FsBlock, u32)> {
    let (first, near) = split(transaction, request.near);
    let count = transaction.geometry.ag_count;
    for ag in (first..count).chain(0..first).take(if request.stays_in_ag { 1 } else { usize::MAX })
    {
        let mut space = Space { ag, agf: transaction.agf(ag)? };
        // Enough must stay to refill the free list, or nothing could ever be freed again.
        let reserved =
            if request.may_use_reserve { 0 } else { space.unused_reserve(transaction)? };
        let needed = space.list_need(transaction) * 2 + SLACK + reserved;
        let spare =
            (space.agf.free_blocks.get() + space.agf.list_count.get()).saturating_sub(needed);
        if spare < request.least {
            continue;
        }
        space.level_list(transaction)?;
        let found =
            space.find(transaction, Request { most: request.most.min(spare), ..request }, near)?;
        if let Some(blocks) = &found {
            space.take(transaction, blocks.clone())?;
            reverse_maps::add(transaction, &mut space, blocks.clone(), owner)?;
        }
        space.finish(transaction)?;
        if let Some(blocks) = found {
            count_free(transaction, -(blocks.len() as i64))?;
            return Ok((
                transaction.geometry.join_block(Group::Ag(ag), blocks.start.into()),
                blocks.len() as u32,
            ));
        }
    }
    Err(Error::Refused(Refusal::NoSpace))
}

pub(super) fn release(
    transaction: &mut Transaction,
    start: FsBlock,
    count: u32,
    owner: Owned,
) -> Result<()> {
    let (ag, first) = split(transaction, start);
    let mut space = Space { ag, agf: transaction.agf(ag)? };
    space.level_list(transaction)?;
    reverse_maps::remove(transaction, &mut space, first..first + count, owner)?;
    space.give(transaction, first..first + count)?;
    space.finish(transaction)?;
    count_free(transaction, count.into())
}

/// What the free list must hold, in case each of the three trees splits all the way up, twice.
pub(super) fn list_need(agf: &Agf, geometry: &Geometry) -> u32 {
    let maps = if geometry.has(Features::REVERSE_MAP) { agf.rmap_levels.get() + 1 } else { 0 };
    2 * (agf.by_block_levels.get() + agf.by_size_levels.get() + maps)
}

/// The superblock counts the free list and the blocks of these trees as free.
fn count_free(transaction: &mut Transaction, by: i64) -> Result<()> {
    let place = Place::new(Structure::Superblock);
    transaction.superblock.free_blocks =
        adjusted(transaction.superblock.free_blocks.get(), by, place)?.into();
    Ok(())
}

impl Space {
    fn header(&self) -> Place {
        Place::in_group(Structure::Agf, Group::Ag(self.ag))
    }

    /// What the kernel keeps free, so that the reverse-map, refcount and free inode btrees can always grow.
    fn unused_reserve(&self, transaction: &Transaction) -> Result<u32> {
        let has = |feature, blocks: Be32| {
            if transaction.geometry.has(feature) { u64::from(blocks.get()) } else { 0 }
        };
        let used = has(Features::REVERSE_MAP, self.agf.rmap_blocks)
            + has(Features::REFLINK, self.agf.refcount_blocks)
            + has(Features::INODE_BTREE_COUNTS, transaction.agi(self.ag)?.free_btree_blocks);
        Ok(transaction
            .volume
            .reserved_blocks(self.ag, self.agf.length.get().into())
            .saturating_sub(used) as u32)
    }

    fn finish(mut self, transaction: &mut Transaction) -> Result<()> {
        self.level_list(transaction)?;
        let [longest, _] = btree::around::<BySize>(transaction, &mut self, [u64::MAX; 3])?;
        self.agf.longest = longest.map_or(0.into(), |it| it.blocks);
        transaction.set_agf(&self.agf)
    }

    /// Just at `near` if that is free, so that a file stays in one extent. Else the best fit.
    fn find(
        &mut self,
        transaction: &Transaction,
        request: Request,
        near: u32,
    ) -> Result<Option<Range<u32>>> {
        let base = transaction.geometry.join_block(Group::Ag(self.ag), 0).0;
        let cut = |free: FreeExtent, from: u32| {
            let free = blocks_of(free);
            let wanted = Some(base + u64::from(free.start.max(from))..base + u64::from(free.end))
                .filter(|it| !it.is_empty())?;
            transaction.avoided.gaps(&wanted).find_map(|usable| {
                let start =
                    ((usable.start - base) as u32).checked_next_multiple_of(request.alignment)?;
                Some(start..((usable.end - base) as u32).min(start.saturating_add(request.most)))
                    .filter(|it| it.len() >= request.least as usize)
            })
        };
        let [at_hint, _] =
            btree::around::<ByBlock>(transaction, self, ByBlock::record_key(&extent(near..near)))?;
        if let Some(blocks) = at_hint.and_then(|free| cut(free, near)) {
            return Ok(Some(blocks));
        }
        let mut key = BySize::record_key(&extent(0..request.most));
        loop {
            match btree::around::<BySize>(transaction, self, key)? {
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
        transaction: &mut Transaction,
        old: &[Range<u32>],
        new: &[Range<u32>],
    ) -> Result<()> {
        for blocks in old.iter().filter(|it| !it.is_empty()) {
            btree::remove::<ByBlock>(transaction, self, &extent(blocks.clone()))?;
            btree::remove::<BySize>(transaction, self, &extent(blocks.clone()))?;
            self.count_free_in_ag(-(blocks.len() as i64))?;
        }
        for blocks in new.iter().filter(|it| !it.is_empty()) {
            btree::insert::<ByBlock>(transaction, self, extent(blocks.clone()))?;
            btree::insert::<BySize>(transaction, self, extent(blocks.clone()))?;
            self.count_free_in_ag(blocks.len() as i64)?;
        }
        Ok(())
    }

    fn count_free_in_ag(&mut self, by: i64) -> Result<()> {
        self.agf.free_blocks = adjusted(self.agf.free_blocks.get(), by, self.header())?.into();
        Ok(())
    }

    fn neighbours(
        &mut self,
        transaction: &Transaction,
        block: u32,
    ) -> Result<[Option<Range<u32>>; 2]> {
        let key = ByBlock::record_key(&extent(block..block));
        Ok(btree::around::<ByBlock>(transaction, self, key)?.map(|it| it.map(blocks_of)))
    }

    fn take(&mut self, transaction: &mut Transaction, blocks: Range<u32>) -> Result<()> {
        let [holder, _] = self.neighbours(transaction, blocks.start)?;
        let holder = holder.filter(|it| it.end >= blocks.end);
        let holder = holder.ok_or_else(|| {
            contradiction(self.header(), "recs[]", "an extent in one tree only", "the same in both")
        })?;
        self.exchange(
            transaction,
            std::slice::from_ref(&holder),
            &[holder.start..blocks.start, blocks.end..holder.end],
        )
    }

    fn give(&mut self, transaction: &mut Transaction, blocks: Range<u32>) -> Result<()> {
        let [before, after] = self.neighbours(transaction, blocks.start)?;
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
        self.exchange(transaction, &[before, after], std::slice::from_ref(&joined))
    }

    fn list_need(&self, transaction: &Transaction) -> u32 {
        list_need(&self.agf, &transaction.geometry)
    }

    fn level_list(&mut self, transaction: &mut Transaction) -> Result<()> {
        let owner = Owned::by(Owner::SpaceBtrees);
        while self.agf.list_count.get() < self.list_need(transaction) {
            // The shortest extent, since using it up makes the trees smaller.
            let Some(Range { start: block, .. }) =
                self.find(transaction, Request::one(FsBlock(0)), 0)?
            else {
                break;
            };
            self.take(transaction, block..block + 1)?;
            self.push(transaction, block)?;
            reverse_maps::add(transaction, self, block..block + 1, owner)?;
        }
        while self.agf.list_count.get() > self.list_need(transaction) + SLACK {
            let block = self.pop(transaction)?;
            reverse_maps::remove(transaction, self, block..block + 1, owner)?;
            self.give(transaction, block..block + 1)?;
        }
        Ok(())
    }

    /// The list is a ring in one sector.
    fn push(&mut self, transaction: &mut Transaction, block: u32) -> Result<()> {
        let geometry = transaction.geometry;
        let (place, mut sector) = transaction.header_sector(Structure::Agfl, self.ag)?;
        Agfl::parse(&sector, &geometry, &self.agf).in_place(place)?;
        let slots = geometry.agfl_slots() as u32;
        let count = self.agf.list_count.get();
        if count >= slots {
            return Err(Error::Refused(Refusal::NoSpace));
        }
        let last = (self.agf.list_first.get() + count) % slots;
        (self.agf.list_last, self.agf.list_count) = (last.into(), (count + 1).into());
        put(
            &mut sector,
            geometry.agfl_header_size() + last as usize * size_of::<Be32>(),
            &Be32::from(block),
        );
        transaction.write_at(place, sector, |bytes, geometry| {
            Agfl::parse(bytes, geometry, &self.agf).map(drop)
        })
    }

    fn pop(&mut self, transaction: &Transaction) -> Result<u32> {
        let (place, sector) = transaction.header_sector(Structure::Agfl, self.ag)?;
        let list = Agfl::parse(&sector, &transaction.geometry, &self.agf).in_place(place)?;
        let block = list.blocks(&self.agf).next().ok_or(Error::Refused(Refusal::NoSpace))?;
        self.agf.list_first = ((self.agf.list_first.get() + 1) % list.slots.len() as u32).into();
        self.agf.list_count -= 1;
        Ok(block)
    }

    fn count_tree_block<T: InAgf>(&mut self, transaction: &Transaction, by: i64) -> Result<()> {
        if transaction.geometry.has(Features::LAZY_COUNTERS) || transaction.geometry.is_v5() {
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

impl<T: InAgf> TreeSpace<T> for Space {
    fn place(&self) -> Place {
        Place::in_group(T::STRUCTURE, Group::Ag(self.ag))
    }

    fn group(&self) -> Group {
        Group::Ag(self.ag)
    }

    fn take_block(&mut self, transaction: &mut Transaction) -> Result<u64> {
        self.count_tree_block::<T>(transaction, 1)?;
        self.pop(transaction).map(u64::from)
    }
}

impl<T: InAgf> TreeOwner<T> for Space {
    fn root(&mut self) -> Root<'_, T> {
        let (block, height) = T::root_in(&mut self.agf);
        Root::Block(block.get().into(), height.get().saturating_sub(1) as u16)
    }

    fn move_root(&mut self, number: u64, level: u16) {
        let (block, height) = T::root_in(&mut self.agf);
        (*block, *height) = ((number as u32).into(), (u32::from(level) + 1).into());
    }

    fn give_block(&mut self, transaction: &mut Transaction, number: u64) -> Result<()> {
        self.count_tree_block::<T>(transaction, -1)?;
        self.push(transaction, number as u32)
    }
}
