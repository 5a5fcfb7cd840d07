//! Hands out inodes and takes them back. They come in chunks of 64, which one btree lists, and a
//! second where some are free.

use super::btree::{self, Editable, Root, TreeOwner, TreeSpace};
use super::reverse_maps::Owned;
use super::space::{self, Request};
use super::transaction::{Transaction, adjusted, contradiction, put};
use crate::format::agi::Agi;
use crate::format::btree::Tree;
use crate::format::inode::{self, Core, Extension, Inode};
use crate::format::inode_chunk::{AllChunks, CHUNK_INODES, Chunk, ChunksWithRoom};
use crate::format::reverse_map::Owner;
use crate::format::{Be32, Features, Group, Ino, NULL32};
use crate::{Error, Place, Refusal, Result, Structure};
use zerocopy::FromZeros;

/// One AG's inode header, for the length of one change to it.
struct AgInodes {
    ag: u32,
    agi: Agi,
}

/// A free inode where there is one, from the AG `first` on. Its slot is still that of a free one.
pub(super) fn allocate(transaction: &mut Transaction, first: u32) -> Result<Ino> {
    for ag in (first..transaction.geometry.ag_count).chain(0..first) {
        let mut index = AgInodes { ag, agi: transaction.agi(ag)? };
        if index.agi.free_inodes == 0 && !index.add_chunks(transaction)? {
            continue;
        }
        let chunk = index.chunk_with_room(transaction)?;
        let slot = (chunk.free.get() & chunk.present()).trailing_zeros();
        index.mark(transaction, chunk, slot, false)?;
        transaction.set_agi(&index.agi)?;
        return Ok(transaction.geometry.join_inode(ag, chunk.first.get() + slot));
    }
    Err(Error::Refused(Refusal::NoSpace))
}

/// Its chunk goes too, once all of that is free.
pub(super) fn release(transaction: &mut Transaction, inode: Ino) -> Result<()> {
    let (ag, within) = transaction.geometry.split_inode(inode);
    let mut index = AgInodes { ag, agi: transaction.agi(ag)? };
    let [chunk, _] = btree::around::<AllChunks>(transaction, &mut index, key(within))?;
    let is_listed = |it: &Chunk| {
        it.in_use().checked_shr(within - it.first.get()).is_some_and(|bits| bits & 1 == 1)
    };
    let chunk = chunk.filter(is_listed).ok_or_else(|| index.disagreement())?;
    let chunk = index.mark(transaction, chunk, within - chunk.first.get(), true)?;
    // Large blocks hold several chunks, which stay.
    if chunk.in_use() == 0 && 1 << transaction.geometry.inodes_per_block_log <= CHUNK_INODES {
        index.exchange(transaction, Some(chunk), None)?;
        for blocks in chunk.blocks(&transaction.geometry).collect::<Vec<_>>() {
            let start = transaction.geometry.join_block(Group::Ag(ag), blocks.start);
            space::release(
                transaction,
                start,
                (blocks.end - blocks.start) as u32,
                Owned::by(Owner::Inodes),
            )?;
        }
    }
    transaction.set_agi(&index.agi)
}

/// The bytes of an inode that is not in use.
pub(super) fn blank(transaction: &Transaction, number: Ino, generation: u32) -> Vec<u8> {
    let geometry = &transaction.geometry;
    let mut bytes = vec![0; geometry.inode_size as usize];
    let magic = inode::MAGIC.into();
    let version = if geometry.is_v5() {
        3
    } else if geometry.has(Features::NLINK32) {
        2
    } else {
        1
    };
    let core = Core {
        magic,
        version,
        generation: generation.into(),
        next_unlinked: NULL32.into(),
        ..Core::new_zeroed()
    };
    put(&mut bytes, 0, &core);
    if geometry.is_v5() {
        let extension = Extension {
            inode: number.0.into(),
            uuid: geometry.metadata_uuid,
            ..Extension::new_zeroed()
        };
        put(&mut bytes, size_of::<Core>(), &extension);
    }
    bytes
}

pub(super) fn write_blank(
    transaction: &mut Transaction,
    number: Ino,
    generation: u32,
) -> Result<()> {
    let place = transaction.volume.inode_place(Structure::Inode, number);
    let bytes = blank(transaction, number, generation);
    transaction.write_at(place, bytes, |bytes, geometry| {
        Inode::parse(bytes, geometry, number)?.verify_free(geometry)
    })
}

fn key(first: u32) -> crate::format::btree::Key {
    AllChunks::record_key(&Chunk { first: first.into(), ..Chunk::new_zeroed() })
}

impl AgInodes {
    fn header(&self) -> Place {
        Place::in_group(Structure::Agi, Group::Ag(self.ag))
    }

    fn disagreement(&self) -> Error {
        contradiction(
            self.header(),
            "freecount",
            "inodes that the btrees do not list so",
            "what the btrees say",
        )
    }

    fn chunk_with_room(&mut self, transaction: &Transaction) -> Result<Chunk> {
        let mut after = [0; 3];
        loop {
            let [_, next] = if transaction.geometry.has(Features::FREE_INODE_BTREE) {
                btree::around::<ChunksWithRoom>(transaction, self, after)?
            } else {
                // Without that tree, the newest chunk is the likeliest.
                let [newest, _] = btree::around::<AllChunks>(
                    transaction,
                    self,
                    key(self.agi.newest_chunk.get()),
                )?;
                match newest.filter(|it| it.free_count > 0) {
                    Some(newest) => [None, Some(newest)],
                    None => btree::around::<AllChunks>(transaction, self, after)?,
                }
            };
            let next =
                next.filter(|it| key(it.first.get()) > after).ok_or_else(|| self.disagreement())?;
            if next.free.get() & next.present() != 0 {
                return Ok(next);
            }
            after = key(next.first.get());
        }
    }

    fn mark(
        &mut self,
        transaction: &mut Transaction,
        old: Chunk,
        slot: u32,
        is_free: bool,
    ) -> Result<Chunk> {
        let free = old.free.get() & !(1 << slot) | u64::from(is_free) << slot;
        let new = Chunk {
            free: free.into(),
            free_count: (free & old.present()).count_ones() as u8,
            ..old
        };
        self.exchange(transaction, Some(old), Some(new)).map(|()| new)
    }

    /// Puts `new` in the place of `old` in both trees, and in all counters.
    fn exchange(
        &mut self,
        transaction: &mut Transaction,
        old: Option<Chunk>,
        new: Option<Chunk>,
    ) -> Result<()> {
        self.exchange_in::<AllChunks>(transaction, old, new)?;
        if transaction.geometry.has(Features::FREE_INODE_BTREE) {
            let has_room = |chunk: &Chunk| chunk.free_count > 0;
            self.exchange_in::<ChunksWithRoom>(
                transaction,
                old.filter(has_room),
                new.filter(has_room),
            )?;
        }
        let change = |count: fn(Chunk) -> u32| {
            i64::from(new.map_or(0, count)) - i64::from(old.map_or(0, count))
        };
        let all = change(|it| it.present().count_ones());
        let free = change(|it| it.free_count.into());
        let place = self.header();
        let sb = &mut transaction.superblock;
        self.agi.inode_count = adjusted(self.agi.inode_count.get(), all, place)?.into();
        self.agi.free_inodes = adjusted(self.agi.free_inodes.get(), free, place)?.into();
        sb.inode_count = adjusted(sb.inode_count.get(), all, place)?.into();
        sb.free_inodes = adjusted(sb.free_inodes.get(), free, place)?.into();
        Ok(())
    }

    fn exchange_in<T: InAgi>(
        &mut self,
        transaction: &mut Transaction,
        old: Option<Chunk>,
        new: Option<Chunk>,
    ) -> Result<()> {
        match (old, new) {
            (Some(old), Some(new)) => btree::replace::<T>(transaction, self, &old, new),
            (Some(old), None) => btree::remove::<T>(transaction, self, &old),
            (None, Some(new)) => btree::insert::<T>(transaction, self, new),
            (None, None) => Ok(()),
        }
    }

    /// Says whether there was room for them.
    fn add_chunks(&mut self, transaction: &mut Transaction) -> Result<bool> {
        let geometry = transaction.geometry;
        let sb = transaction.superblock;
        let count = CHUNK_INODES.max(1 << geometry.inodes_per_block_log);
        let blocks = count >> geometry.inodes_per_block_log;
        let most = (geometry.data_blocks * u64::from(sb.max_inode_percent) / 100)
            << geometry.inodes_per_block_log;
        if sb.max_inode_percent > 0 && sb.inode_count.get() + u64::from(count) > most {
            return Ok(false);
        }
        let near = geometry.join_block(Group::Ag(self.ag), 0);
        let request = Request {
            least: blocks,
            most: blocks,
            alignment: geometry.inode_alignment.max(1),
            near,
            stays_in_ag: true,
            may_use_reserve: false,
        };
        let start = match space::allocate(transaction, request, Owned::by(Owner::Inodes)) {
            Err(Error::Refused(Refusal::NoSpace)) => return Ok(false),
            allocated => space::split(transaction, allocated?.0).1 << geometry.inodes_per_block_log,
        };
        // A number that comes back with a new chunk must not pass for its former self.
        let generation = fastrand::u32(..);
        for within in start..start + count {
            write_blank(transaction, geometry.join_inode(self.ag, within), generation)?;
        }
        for first in (start..start + count).step_by(CHUNK_INODES as usize) {
            let free_count = CHUNK_INODES as u8;
            let free = u64::MAX.into();
            let count = if geometry.has(Features::SPARSE_INODES) { free_count } else { 0 };
            self.exchange(
                transaction,
                None,
                Some(Chunk { first: first.into(), holes: 0.into(), count, free_count, free }),
            )?;
        }
        self.agi.newest_chunk = start.into();
        Ok(true)
    }

    fn count_tree_block<T: InAgi>(&mut self, transaction: &Transaction, by: i64) -> Result<()> {
        let place = self.header();
        let [_, _, blocks] = T::fields_in(&mut self.agi);
        if transaction.geometry.has(Features::INODE_BTREE_COUNTS) {
            *blocks = adjusted(blocks.get(), by, place)?.into();
        }
        Ok(())
    }
}

pub(super) trait InAgi: Editable<Record = Chunk> {
    const STRUCTURE: Structure;
    /// Its root's block, its height, and how many blocks it has.
    fn fields_in(agi: &mut Agi) -> [&mut Be32; 3];
}

impl InAgi for AllChunks {
    const STRUCTURE: Structure = Structure::InodeBtree;
    fn fields_in(agi: &mut Agi) -> [&mut Be32; 3] {
        [&mut agi.root, &mut agi.levels, &mut agi.btree_blocks]
    }
}

impl InAgi for ChunksWithRoom {
    const STRUCTURE: Structure = Structure::FreeInodeBtree;
    fn fields_in(agi: &mut Agi) -> [&mut Be32; 3] {
        [&mut agi.free_root, &mut agi.free_levels, &mut agi.free_btree_blocks]
    }
}

impl<T: InAgi> TreeSpace<T> for AgInodes {
    fn place(&self) -> Place {
        Place::in_group(T::STRUCTURE, Group::Ag(self.ag))
    }

    fn group(&self) -> Group {
        Group::Ag(self.ag)
    }

    fn take_block(&mut self, transaction: &mut Transaction) -> Result<u64> {
        self.count_tree_block::<T>(transaction, 1)?;
        let request = Request {
            stays_in_ag: true,
            may_use_reserve: true,
            ..Request::one(transaction.geometry.join_block(Group::Ag(self.ag), 0))
        };
        let (block, _) = space::allocate(transaction, request, Owned::by(Owner::InodeBtrees))?;
        Ok(space::split(transaction, block).1.into())
    }
}

impl<T: InAgi> TreeOwner<T> for AgInodes {
    fn root(&mut self) -> Root<'_, T> {
        let [block, height, _] = T::fields_in(&mut self.agi);
        Root::Block(block.get().into(), height.get().saturating_sub(1) as u16)
    }

    fn move_root(&mut self, number: u64, level: u16) {
        let [block, height, _] = T::fields_in(&mut self.agi);
        (*block, *height) = ((number as u32).into(), (u32::from(level) + 1).into());
    }

    fn give_block(&mut self, transaction: &mut Transaction, number: u64) -> Result<()> {
        self.count_tree_block::<T>(transaction, -1)?;
        let block = transaction.geometry.join_block(Group::Ag(self.ag), number);
        space::release(transaction, block, 1, Owned::by(Owner::InodeBtrees))
    }
}
