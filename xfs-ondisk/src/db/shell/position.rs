//! The current position, the stack of saved ones, and the ring of recent ones.

use crate::db::{Kind, Object};
use crate::format::Ino;
use crate::format::inode::FileType;
use std::collections::VecDeque;

pub(super) const RING_SIZE: usize = 20;

#[derive(Clone)]
pub(super) struct Position {
    pub object: Object,
    /// The last directory that was visited.
    pub directory: Option<Ino>,
}

#[derive(Default)]
pub(super) struct Positions {
    pub current: Option<Position>,
    pub stack: Vec<Option<Position>>,
    /// The AG that `sb`, `agf`, `agi` and `agfl` go to by default: that of the last header or inode.
    pub ag: u32,
    /// Oldest first. Entries are shown by their slot, which wraps around.
    pub ring: VecDeque<Position>,
    pub ring_current: usize,
    oldest_slot: usize,
}

impl Positions {
    pub(super) fn inode(&self) -> Option<Ino> {
        self.current.as_ref()?.object.inode
    }

    /// The current inode stays, unless `object` has its own.
    pub(super) fn set(&mut self, mut object: Object) {
        let is_directory =
            object.as_inode().is_some_and(|inode| inode.file_type() == Some(FileType::Directory));
        if let (Kind::Inode, Some(inode)) = (object.kind, object.inode) {
            self.ag = object.geometry.split_inode(inode).0;
        }
        object.inode = object.inode.or(self.inode());
        let directory = if is_directory {
            object.inode
        } else {
            self.current.as_ref().and_then(|position| position.directory)
        };
        self.current = Some(Position { object, directory });
    }

    /// Puts the current position in the ring, in place of what `forward` would have led to.
    pub(super) fn remember(&mut self) {
        let Some(position) = self.current.clone() else { return };
        self.ring.truncate(self.ring_current + 1);
        if self.ring.len() == RING_SIZE {
            self.ring.pop_front();
            self.oldest_slot = self.slot(1);
        }
        self.ring_current = self.ring.len();
        self.ring.push_back(position);
    }

    pub(super) fn slot(&self, index: usize) -> usize {
        (self.oldest_slot + index) % RING_SIZE
    }
}
