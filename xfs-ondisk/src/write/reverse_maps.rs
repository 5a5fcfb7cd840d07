//! The btree that says who owns each block. Neighbours with one owner are always one record.

use super::btree::{self, TreeOwner};
use super::transaction::{Transaction, contradiction};
use crate::format::inode::Fork;
use crate::format::reverse_map::{
    ATTR_FORK, MAP_BLOCK, Mapping, Owner, ReverseMaps, UNWRITTEN, has_offset,
};
use crate::format::{Features, Ino};
use crate::{Place, Result, Structure};
use std::ops::Range;

/// Who has a block, and for a file where in it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Owned {
    pub owner: u64,
    /// With the flags for the fork, and for what kind of block it is.
    pub offset: u64,
}

impl Owned {
    pub(super) fn by(owner: Owner) -> Self {
        Self { owner: owner.encode(), offset: 0 }
    }

    pub(super) fn in_file(inode: Ino, fork: Fork, file_block: u64, is_unwritten: bool) -> Self {
        let flags = if fork == Fork::Attributes { ATTR_FORK } else { 0 }
            | if is_unwritten { UNWRITTEN } else { 0 };
        Self { owner: inode.0, offset: flags | file_block }
    }

    pub(super) fn by_block_map(inode: Ino, fork: Fork) -> Self {
        Self::in_file(inode, fork, MAP_BLOCK, false)
    }

    /// Who has the block so many further on in the same extent.
    fn advanced(self, blocks: u32) -> Self {
        let step = if has_offset(self.owner, self.offset) { blocks } else { 0 };
        Self { offset: self.offset + u64::from(step), ..self }
    }

    fn record(self, blocks: Range<u32>) -> Mapping {
        Mapping {
            start: blocks.start.into(),
            blocks: (blocks.len() as u32).into(),
            owner: self.owner.into(),
            offset: self.offset.into(),
        }
    }
}

type Run = (Range<u32>, Owned);

fn parts_of(record: Mapping) -> Run {
    let blocks = record.start.get()..record.start.get() + record.blocks.get();
    (blocks, Owned { owner: record.owner.get(), offset: record.offset.get() })
}

fn neighbours(
    transaction: &Transaction,
    space: &mut impl TreeOwner<ReverseMaps>,
    block: u32,
) -> Result<[Option<Run>; 2]> {
    let found =
        btree::around::<ReverseMaps>(transaction, space, [block.into(), u64::MAX, u64::MAX])?;
    Ok(found.map(|record| record.map(parts_of)))
}

fn disagreement(found: &'static str) -> crate::Error {
    contradiction(
        Place::new(Structure::ReverseMapBtree),
        "owner",
        found,
        "what the other metadata says",
    )
}

/// `blocks` have been free, so nothing overlaps them.
pub(super) fn add(
    transaction: &mut Transaction,
    space: &mut impl TreeOwner<ReverseMaps>,
    mut blocks: Range<u32>,
    mut owned: Owned,
) -> Result<()> {
    if !transaction.geometry.has(Features::REVERSE_MAP) {
        return Ok(());
    }
    let [before, after] = neighbours(transaction, space, blocks.start)?;
    if [&before, &after]
        .into_iter()
        .flatten()
        .any(|(it, _)| it.start < blocks.end && blocks.start < it.end)
    {
        return Err(disagreement("an owner of free blocks"));
    }
    if let Some((next, its)) = after
        .filter(|(it, its)| it.start == blocks.end && *its == owned.advanced(blocks.len() as u32))
    {
        btree::remove::<ReverseMaps>(transaction, space, &its.record(next.clone()))?;
        blocks.end = next.end;
    }
    match before
        .filter(|(it, its)| it.end == blocks.start && its.advanced(it.len() as u32) == owned)
    {
        Some((previous, its)) => {
            (blocks.start, owned) = (previous.start, its);
            btree::replace::<ReverseMaps>(
                transaction,
                space,
                &its.record(previous),
                owned.record(blocks),
            )
        }
        None => btree::insert::<ReverseMaps>(transaction, space, owned.record(blocks)),
    }
}

/// `blocks` have no other owner.
pub(super) fn remove(
    transaction: &mut Transaction,
    space: &mut impl TreeOwner<ReverseMaps>,
    blocks: Range<u32>,
    owned: Owned,
) -> Result<()> {
    if !transaction.geometry.has(Features::REVERSE_MAP) {
        return Ok(());
    }
    let [holder, _] = neighbours(transaction, space, blocks.start)?;
    let holder = holder
        .filter(|(it, its)| it.end >= blocks.end && its.advanced(blocks.start - it.start) == owned);
    let (whole, its) = holder.ok_or_else(|| disagreement("another owner, or none"))?;
    let record = its.record(whole.clone());
    if whole.start < blocks.start {
        btree::replace::<ReverseMaps>(
            transaction,
            space,
            &record,
            its.record(whole.start..blocks.start),
        )?;
    } else {
        btree::remove::<ReverseMaps>(transaction, space, &record)?;
    }
    if blocks.end < whole.end {
        let rest = its.advanced(blocks.end - whole.start).record(blocks.end..whole.end);
        btree::insert::<ReverseMaps>(transaction, space, rest)?;
    }
    Ok(())
}
