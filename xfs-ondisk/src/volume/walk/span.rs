//! A few inodes that lie together, and so are read together.

use crate::format::Ino;
use crate::format::inode_chunk::Chunk;
use crate::volume::Volume;

/// Some of 64 inodes in a row, as a bit for each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub first: Ino,
    /// Those to read.
    pub present: u64,
    pub in_use: u64,
}

impl Span {
    pub(crate) fn of_chunk(volume: &Volume, ag: u32, chunk: &Chunk) -> Self {
        let first = volume.geometry().join_inode(ag, chunk.first.get());
        Self { first, present: chunk.present(), in_use: chunk.in_use() }
    }

    pub(crate) fn of_inode(number: Ino) -> Self {
        Self { first: number, present: 1, in_use: 1 }
    }
}
