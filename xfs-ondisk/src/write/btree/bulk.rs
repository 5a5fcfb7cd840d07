//! Builds a whole btree from its sorted records, from the leaves up.

use super::node::{Editable, Node, TreeSpace};
use crate::Result;
use crate::format::Geometry;
use crate::format::btree::NO_SIBLING;
use crate::format::unverified::tree_shape::TreeShape;
use crate::write::transaction::Transaction;

/// Each block is left with room for so many more entries, so that refilling the free list splits none.
const SPARE: usize = 2;

/// How many blocks a level takes. Even shares then leave none of them less than half full.
fn blocks_for<T: Editable>(entries: usize, level: u16, geometry: &Geometry) -> usize {
    let capacity = TreeShape::of::<T>().capacity(geometry, level);
    entries
        .div_ceil(capacity - SPARE)
        .min(entries / capacity.div_ceil(2))
        .max(entries.div_ceil(capacity))
        .max(1)
}

/// The height of a tree whose root is a block, and the number of its blocks.
pub(in crate::write) fn size<T: Editable>(records: usize, geometry: &Geometry) -> (u32, u32) {
    let above = |&blocks: &usize| (blocks > 1).then(|| blocks_for::<T>(blocks, 1, geometry));
    let levels = std::iter::successors(Some(blocks_for::<T>(records, 0, geometry)), above);
    levels.fold((0, 0), |(height, all), blocks| (height + 1, all + blocks as u32))
}

/// Stores the entries of `all` in blocks, and returns the level above them.
fn store_level<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeSpace<T>,
    all: &Node<T>,
) -> Result<(Node<T>, u64)> {
    let count = blocks_for::<T>(all.len(), all.level, &transaction.geometry);
    let numbers: Vec<u64> =
        (0..count).map(|_| owner.take_block(transaction)).collect::<Result<_>>()?;
    let mut above = Node::empty(all.level + 1);
    for (index, &number) in numbers.iter().enumerate() {
        let share = index * all.len() / count..(index + 1) * all.len() / count;
        let sibling = |index: Option<usize>| {
            index.and_then(|it| numbers.get(it).copied()).unwrap_or(NO_SIBLING)
        };
        let node = Node::<T> {
            level: all.level,
            records: all.records.get(share.clone()).unwrap_or_default().into(),
            children: all.children.get(share).unwrap_or_default().into(),
            siblings: [sibling(index.checked_sub(1)), sibling(Some(index + 1))],
        };
        node.store(transaction, owner, number)?;
        above.children.extend((node.len() > 0).then(|| (node.keys(), number)));
    }
    Ok((above, numbers[0]))
}

/// Returns the root's block.
pub(in crate::write) fn load<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeSpace<T>,
    records: Vec<T::Record>,
) -> Result<u64> {
    let mut level = Node { records, ..Node::empty(0) };
    loop {
        match store_level(transaction, owner, &level)? {
            (above, root) if above.len() <= 1 => return Ok(root),
            (above, _) => level = above,
        }
    }
}

/// Returns the root, for an inode that has `room` for so many records, or so many children.
pub(in crate::write) fn load_below_inode<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeSpace<T>,
    records: Vec<T::Record>,
    room: [usize; 2],
) -> Result<Node<T>> {
    let mut level = Node { records, ..Node::empty(0) };
    while level.len() > room[0] && level.level == 0
        || level.len() > room[1].max(1) && level.level > 0
    {
        level = store_level(transaction, owner, &level)?.0;
    }
    Ok(level)
}
