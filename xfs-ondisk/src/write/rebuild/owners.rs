//! What follows from the owners of a group's blocks: its free space, its refcounts and its reverse maps.

use crate::format::btree::Tree;
use crate::format::refcount::Refcount;
use crate::format::reverse_map::{Mapping, Owner, ReverseMaps, has_offset};
use crate::runs::imbalances;
use std::ops::Range;

pub(super) fn blocks_of(mapping: &Mapping) -> Range<u64> {
    u64::from(mapping.start.get())..u64::from(mapping.start.get()) + u64::from(mapping.blocks.get())
}

pub(super) fn mapping(owner: Owner, blocks: Range<u64>) -> Mapping {
    Mapping {
        start: (blocks.start as u32).into(),
        blocks: ((blocks.end - blocks.start) as u32).into(),
        owner: owner.encode().into(),
        offset: 0.into(),
    }
}

/// Joins each mapping with the one that continues it, as the kernel requires, and puts them in the btree's order.
pub(super) fn join(mappings: &mut Vec<Mapping>) {
    let label = |it: &Mapping| {
        let (owner, offset) = (it.owner.get(), it.offset.get());
        (
            owner,
            if has_offset(owner, offset) {
                offset.wrapping_sub(it.start.get().into())
            } else {
                offset
            },
            offset >> 61,
        )
    };
    mappings.sort_unstable_by_key(|it| (label(it), it.start.get()));
    mappings.dedup_by(|next, kept| {
        let continues = label(next) == label(kept) && blocks_of(kept).end == blocks_of(next).start;
        kept.blocks += if continues { next.blocks.get() } else { 0 };
        continues
    });
    mappings.sort_unstable_by_key(ReverseMaps::record_key);
}

/// The runs below `end` that none of `used` touches. Those must come by their starts.
pub(super) fn gaps(used: impl Iterator<Item = Range<u64>>, end: u64) -> Vec<Range<u64>> {
    let mut covered = 0;
    let gap_before = |run: Range<u64>| {
        let gap = covered..run.start.min(end);
        covered = covered.max(run.end);
        Some(gap).filter(|gap| !gap.is_empty())
    };
    used.chain(std::iter::once(end..end)).filter_map(gap_before).collect()
}

pub(super) fn refcounts(mappings: &[Mapping]) -> Vec<Refcount> {
    let shared = imbalances(mappings.iter().map(|it| ((), blocks_of(it), 1)))
        .into_iter()
        .filter(|&(_, _, count)| count > 1);
    let record = |((), run, count): ((), Range<u64>, i64)| Refcount {
        flagged_start: (run.start as u32).into(),
        blocks: ((run.end - run.start) as u32).into(),
        count: u32::try_from(count).unwrap_or(u32::MAX).into(),
    };
    shared.map(record).collect()
}
