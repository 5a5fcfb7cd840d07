//! The one way down a btree: level by level, so that blocks are read in batches and each block's
//! neighbours are known. Those who use it decide how much of each block to believe.

use crate::device::Blocks;
use crate::format::verify::fault::{Verified, require};
use crate::format::{FsBlock, Group, Origin, Sector};
use crate::locate::Locate;
use crate::volume::Volume;
use crate::{Place, Result};
use bytes::Bytes;
use std::ops::Range;

#[derive(Clone, Copy)]
pub(crate) enum Root<'a> {
    /// A block of the AG, and the height that its header gives.
    Block(u32, u32),
    /// An inode's fork.
    Fork(&'a [u8]),
}

/// A tree, and where to find it.
#[derive(Clone, Copy)]
pub(crate) struct TreeAt<'a> {
    /// The tree's place. For a root in an inode, it has the inode and its offset.
    pub place: Place,
    /// The group that its records describe.
    pub group: Group,
    pub root: Root<'a>,
}

/// A block to visit, and a note from its parent.
pub(crate) struct Child<N> {
    pub pointer: u64,
    pub note: N,
}

/// The blocks at one depth, from left to right. `None` stands for some that damage has hidden.
pub(crate) type Level<N> = Vec<Option<Child<N>>>;

/// A block, as the walk comes to it.
pub(crate) struct Visit<'l, N> {
    /// How many levels of blocks lie above it.
    pub depth: u32,
    pub level: &'l Level<N>,
    pub position: usize,
    pub note: &'l N,
    pub number: FsBlock,
    pub place: Place,
    pub origin: Origin,
    pub bytes: Result<Bytes>,
}

pub(crate) struct Descent<'a, N> {
    volume: &'a Volume,
    tree: TreeAt<'a>,
    below: Level<N>,
    /// No block is visited twice, so the walk ends whatever the pointers say.
    seen: foldhash::HashSet<u64>,
}

impl<'a, N> Descent<'a, N> {
    pub(crate) fn new(volume: &'a Volume, tree: TreeAt<'a>) -> Self {
        Self { volume, tree, below: Vec::new(), seen: Default::default() }
    }

    /// A tree in an inode can have blocks anywhere. An AG's counts them from its own start.
    fn locate(&self, pointer: u64) -> (Group, u64) {
        match self.tree.root {
            Root::Block(..) => (self.tree.group, pointer),
            Root::Fork(_) => self.volume.geometry().split_block(FsBlock(pointer), false),
        }
    }

    /// Adds a block to the next level. If the pointer is wrong, the level gets a gap instead.
    pub(crate) fn follow(&mut self, pointer: u64, note: N) -> Verified {
        let (group, block) = self.locate(pointer);
        let verified = self.volume.geometry().verify_block("ptrs[]", group, block).and_then(|()| {
            require(
                self.seen.insert(pointer),
                "ptrs[]",
                pointer,
                "a block that the tree has only once",
            )
        });
        self.below.push(verified.is_ok().then_some(Child { pointer, note }));
        verified
    }

    /// Leaves a gap in the next level, for the children of a block that could not be used.
    pub(crate) fn lose_children(&mut self) {
        self.below.push(None);
    }

    /// Visits the blocks that were followed, and then those that `visit` follows, and so on: for at
    /// most so many `levels`. Returns the level that would have been next.
    pub(crate) fn run(
        &mut self,
        levels: u32,
        blocks: &mut Blocks,
        mut visit: impl FnMut(&mut Self, Visit<'_, N>) -> Result<()>,
    ) -> Result<Level<N>> {
        for depth in 0..levels {
            if self.below.iter().all(Option::is_none) || blocks.has_rehearsed_enough() {
                break;
            }
            let level = std::mem::take(&mut self.below);
            let mut loaded_until = 0;
            for position in 0..level.len() {
                // Many blocks are asked for at once, so that a disk can take them in its own order.
                if position == loaded_until {
                    let at_once = blocks.window() / self.volume.geometry().block_size as usize;
                    loaded_until = level.len().min(position + at_once);
                    let window = level[position..loaded_until].iter().flatten();
                    blocks.load(window.map(|child| self.bytes_of(child.pointer)));
                }
                match self.arrive(&level, position, depth, blocks) {
                    Some(block) => visit(self, block)?,
                    None => self.lose_children(),
                }
            }
        }
        Ok(std::mem::take(&mut self.below))
    }

    pub(crate) fn bytes_of(&self, pointer: u64) -> Range<u64> {
        let (group, block) = self.locate(pointer);
        let offset = self.volume.geometry().group_offset(group, block);
        offset..offset + self.volume.geometry().bytes(1)
    }

    /// Reads one block of a level, unless there is a gap in its place.
    pub(crate) fn arrive<'l>(
        &self,
        level: &'l Level<N>,
        position: usize,
        depth: u32,
        blocks: &mut Blocks,
    ) -> Option<Visit<'l, N>> {
        let Child { pointer, note } = level[position].as_ref()?;
        let owner = match (self.tree.place.inode, self.tree.group) {
            (Some(inode), _) => inode.0,
            (None, Group::Ag(number) | Group::Realtime(number)) => number.into(),
        };
        let (group, block) = self.locate(*pointer);
        let range = self.bytes_of(*pointer);
        let place = self.tree.place.at(range.start);
        Some(Visit {
            depth,
            level,
            position,
            note,
            number: self.volume.geometry().join_block(group, block),
            place,
            origin: Origin::new(Sector::containing(range.start), owner),
            bytes: blocks.get(range).in_place(place),
        })
    }
}
