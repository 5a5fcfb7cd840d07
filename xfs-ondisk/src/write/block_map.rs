//! A fork's extents: finding, adding and taking away, and the blocks that they map.

use super::btree::{self, Node, Root, TreeOwner, TreeSpace};
use super::file::{Contents, File, root_size};
use super::reverse_maps::Owned;
use super::space::{self, Request};
use super::transaction::{Transaction, contradiction};
use crate::format::btree::{Key, Tree};
use crate::format::extent::{BlockMap, Extent, MAX_BLOCKS, PackedExtent};
use crate::format::inode::{Flags, Fork};
use crate::format::verify::fault::Verified;
use crate::format::{FsBlock, Geometry, Group, Origin, Sector};
use crate::volume::walk::fork::pieces;
use crate::{Place, Result, Structure};
use std::ops::Range;

/// One fork of a file. If it has held its contents itself, they are dropped.
pub(super) struct Map<'a> {
    pub file: &'a mut File,
    fork: Fork,
    /// Where its blocks should go, if nothing better is known.
    near: FsBlock,
}

fn key(file_block: u64) -> Key {
    BlockMap::record_key(&PackedExtent::pack(&Extent {
        file_block,
        start: FsBlock(0),
        blocks: 1,
        unwritten: false,
    }))
}

fn continues(first: &Extent, second: &Extent) -> bool {
    first.file_end() == second.file_block
        && first.start.0 + first.blocks == second.start.0
        && first.unwritten == second.unwritten
        && first.blocks + second.blocks <= MAX_BLOCKS
}

impl<'a> Map<'a> {
    pub(super) fn of(transaction: &Transaction, file: &'a mut File, fork: Fork) -> Self {
        if !matches!(file.fork(fork), Contents::Mapped(_)) {
            *file.fork(fork) = Contents::none();
        }
        let near = FsBlock(file.number.0 >> transaction.geometry.inodes_per_block_log);
        Self { file, fork, near }
    }

    /// The last extent that does not start after `file_block`, and the next.
    fn around(
        &mut self,
        transaction: &Transaction,
        file_block: u64,
    ) -> Result<[Option<Extent>; 2]> {
        Ok(btree::around(transaction, self, key(file_block))?.map(|it| it.map(|it| it.unpack())))
    }

    /// The extents that have blocks in `range`, whole.
    pub(super) fn extents(
        &mut self,
        transaction: &Transaction,
        range: Range<u64>,
    ) -> Result<Vec<Extent>> {
        let mut found = Vec::new();
        let mut next = range.start;
        while next < range.end {
            let mut candidates = self.around(transaction, next)?.into_iter().flatten();
            let Some(extent) =
                candidates.find(|it| it.file_end() > next && it.file_block < range.end)
            else {
                break;
            };
            next = extent.file_end();
            found.push(extent);
        }
        Ok(found)
    }

    /// The block after the last that is mapped in `range`, or else its start.
    pub(super) fn end_in(&mut self, transaction: &Transaction, range: Range<u64>) -> Result<u64> {
        let [last, _] = self.around(transaction, range.end - 1)?;
        Ok(last.map_or(0, |it| it.file_end()).max(range.start))
    }

    fn count_extents(&mut self, by: i64) {
        let count = &mut self.file.extents[usize::from(self.fork == Fork::Attributes)];
        *count = count.wrapping_add_signed(by);
    }

    fn insert(&mut self, transaction: &mut Transaction, extent: Extent) -> Result<()> {
        self.count_extents(1);
        btree::insert(transaction, self, PackedExtent::pack(&extent))
    }

    fn remove(&mut self, transaction: &mut Transaction, extent: &Extent) -> Result<()> {
        self.count_extents(-1);
        btree::remove(transaction, self, &PackedExtent::pack(extent))
    }

    fn replace(&mut self, transaction: &mut Transaction, old: &Extent, new: Extent) -> Result<()> {
        btree::replace(transaction, self, &PackedExtent::pack(old), PackedExtent::pack(&new))
    }

    /// Gives blocks to the holes in `range`.
    pub(super) fn fill(&mut self, transaction: &mut Transaction, range: Range<u64>) -> Result<()> {
        let mut next = range.start;
        while next < range.end {
            let [before, after] = self.around(transaction, next)?;
            if let Some(mapped) = before.filter(|it| it.file_end() > next) {
                next = mapped.file_end();
                continue;
            }
            let most = (after.map_or(range.end, |it| it.file_block.min(range.end)) - next)
                .min(MAX_BLOCKS) as u32;
            let near = before.map_or(self.near, |it| FsBlock(it.start.0 + it.blocks));
            let near = if space::split(transaction, near).0 < transaction.geometry.ag_count {
                near
            } else {
                self.near
            };
            let owner = Owned::in_file(self.file.number, self.fork, next, false);
            let (start, blocks) =
                space::allocate(transaction, Request { most, ..Request::one(near) }, owner)?;
            self.file.count_blocks(blocks.into())?;

            let mut new =
                Extent { file_block: next, start, blocks: blocks.into(), unwritten: false };
            next = new.file_end();
            if let Some(after) = after.filter(|it| continues(&new, it)) {
                self.remove(transaction, &after)?;
                new.blocks += after.blocks;
            }
            match before.filter(|it| continues(it, &new)) {
                Some(before) => self.replace(
                    transaction,
                    &before,
                    Extent { blocks: before.blocks + new.blocks, ..before },
                )?,
                None => self.insert(transaction, new)?,
            }
        }
        Ok(())
    }

    /// Frees the blocks in `range`.
    pub(super) fn punch(&mut self, transaction: &mut Transaction, range: Range<u64>) -> Result<()> {
        for whole in self.extents(transaction, range.clone())? {
            let part = |blocks: Range<u64>| Extent {
                file_block: blocks.start,
                start: FsBlock(whole.start.0 + blocks.start - whole.file_block),
                blocks: blocks.end - blocks.start,
                ..whole
            };
            let hole = part(whole.file_block.max(range.start)..whole.file_end().min(range.end));
            let owner =
                Owned::in_file(self.file.number, self.fork, hole.file_block, hole.unwritten);
            space::release(transaction, hole.start, hole.blocks as u32, owner)?;
            self.file.count_blocks(-(hole.blocks as i64))?;
            let rests =
                [part(whole.file_block..hole.file_block), part(hole.file_end()..whole.file_end())];
            let mut rests = rests.into_iter().filter(|it| it.blocks > 0);
            match rests.next() {
                Some(first) => self.replace(transaction, &whole, first)?,
                None => self.remove(transaction, &whole)?,
            }
            rests.try_for_each(|second| self.insert(transaction, second))?;
        }
        Ok(())
    }

    pub(super) fn punch_all(&mut self, transaction: &mut Transaction) -> Result<()> {
        self.punch(transaction, 0..1 << 54)
    }

    /// After the fork has been given more or less of the inode.
    pub(super) fn refit(&mut self, transaction: &mut Transaction) -> Result<()> {
        btree::refit(transaction, self)
    }

    /// Where `blocks` of the fork are, which must all be mapped.
    pub(super) fn locate(
        &mut self,
        transaction: &Transaction,
        blocks: Range<u64>,
        structure: Structure,
    ) -> Result<Located> {
        let extents = self.extents(transaction, blocks.clone())?;
        let pieces: Vec<_> = pieces(&extents, &transaction.geometry, blocks.clone()).collect();
        let place = Place {
            file_block: Some(blocks.start),
            offset: pieces.first().map(|it| it.start),
            ..self.file.place(structure)
        };
        if pieces.iter().map(|it| it.end - it.start).sum::<u64>()
            != transaction.geometry.bytes(blocks.end - blocks.start)
        {
            return Err(contradiction(place, "mapping", "a hole", "a block"));
        }
        Ok(Located {
            origin: Origin::new(Sector::containing(place.offset.unwrap_or(0)), self.file.number.0),
            pieces,
            place,
        })
    }
}

/// One block of a directory or of attributes. The first may span several of the file system's.
pub(super) struct Located {
    pieces: Vec<Range<u64>>,
    pub place: Place,
    pub origin: Origin,
}

impl Located {
    pub(super) fn read(&self, transaction: &Transaction) -> Result<Vec<u8>> {
        let mut parts = self.pieces.iter().map(|piece| transaction.read(piece.clone(), self.place));
        let first = parts.next().transpose()?.unwrap_or_default();
        parts.try_fold(first, |whole, part| Ok([whole, part?].concat()))
    }

    pub(super) fn write(
        self,
        transaction: &mut Transaction,
        bytes: Vec<u8>,
        verify: impl FnOnce(&[u8], &Geometry, Origin) -> Verified,
    ) -> Result<()> {
        transaction.write(self.pieces, bytes, self.place, |bytes, geometry| {
            verify(bytes, geometry, self.origin)
        })
    }
}

impl TreeSpace<BlockMap> for Map<'_> {
    fn place(&self) -> Place {
        self.file.place(if self.fork == Fork::Data {
            Structure::DataMap
        } else {
            Structure::AttributeMap
        })
    }

    fn group(&self) -> Group {
        let is_realtime = self.fork == Fork::Data && self.file.flags.contains(Flags::REALTIME);
        if is_realtime { Group::Realtime(0) } else { Group::Ag(0) }
    }

    fn take_block(&mut self, transaction: &mut Transaction) -> Result<u64> {
        self.file.count_blocks(1)?;
        Ok(space::allocate(
            transaction,
            Request::one(self.near),
            Owned::by_block_map(self.file.number, self.fork),
        )?
        .0
        .0)
    }
}

impl TreeOwner<BlockMap> for Map<'_> {
    fn root(&mut self) -> Root<'_, BlockMap> {
        let room = self.file.room(self.fork);
        let room = [
            room / size_of::<PackedExtent>(),
            room.saturating_sub(root_size(0)) / (root_size(1) - root_size(0)),
        ];
        let contents = self.file.fork(self.fork);
        if !matches!(contents, Contents::Mapped(_)) {
            *contents = Contents::Mapped(Node::empty(0));
        }
        let Contents::Mapped(root) = contents else { unreachable!("it has just been made so") };
        // With room for no child, a root would hand itself down for ever. Its verifier then refuses it.
        Root::Inode(root, [room[0], room[1].max(1)])
    }

    fn give_block(&mut self, transaction: &mut Transaction, number: u64) -> Result<()> {
        self.file.count_blocks(-1)?;
        space::release(
            transaction,
            FsBlock(number),
            1,
            Owned::by_block_map(self.file.number, self.fork),
        )
    }
}

#[cfg(feature = "write")]
pub(super) fn repeat_only_extent(
    transaction: &mut Transaction,
    file: &mut File,
    copies: u64,
) -> Result<()> {
    let refuse = |why: &str| Err(crate::Error::InvalidRequest(why.into()));
    if file.extents[0] != 1 || file.flags.contains(Flags::REALTIME) {
        return refuse("inode must have only one data fork mapping");
    }
    let mut map = Map::of(transaction, file, Fork::Data);
    let [only] = map.extents(transaction, 0..1 << 54)?[..] else {
        return refuse("inode must have only one data fork mapping");
    };
    if copies == 0
        || copies
            .checked_mul(only.blocks)
            .is_none_or(|end| end >= (i64::MAX as u64) >> transaction.geometry.block_log)
    {
        return refuse("a file cannot have so many copies of its mapping");
    }
    map.remove(transaction, &only)?;
    for copy in 0..copies {
        map.insert(transaction, Extent { file_block: copy * only.blocks, ..only })?;
    }
    file.count_blocks(((copies - 1) * only.blocks) as i64)
}
