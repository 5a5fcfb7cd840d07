//! The superblock's sums of inodes and free space, against what the groups hold.

use super::group::GroupState;
use crate::Structure;
use crate::check::context::Context;
use crate::check::report::unchecked::Unchecked;
use crate::format::verify::fault::counted;

/// Compares the summary counters with the groups, where all of those could be counted.
pub(crate) fn check(context: &Context<'_>, groups: &[GroupState], free_rt_extents: Option<u64>) {
    let sb = context.volume.superblock();
    let place = context.volume.header_place(Structure::Superblock, 0);
    if context.volume.primary_error().is_some() {
        return;
    }
    let total = |count: fn(&GroupState) -> Option<u64>| {
        groups
            .iter()
            .map(count)
            .sum::<Option<u64>>()
            .filter(|_| groups.len() == context.geometry.ag_count as usize)
    };
    // Without a realtime device there is nothing to count, whether or not its empty bitmap was found.
    let free_rt_extents = free_rt_extents.or((context.geometry.realtime.blocks == 0).then_some(0));
    let counters = [
        ("icount", sb.inode_count, total(|group| Some(group.inode_counts?.0))),
        ("ifree", sb.free_inodes, total(|group| Some(group.inode_counts?.1))),
        ("fdblocks", sb.free_blocks, total(|group| group.free_blocks)),
        ("frextents", sb.free_rt_extents, free_rt_extents),
    ];
    for (field, recorded, real) in counters {
        match real {
            Some(real) => _ = context.verify(place, counted(field, recorded, real)),

            None => context.skip(Unchecked::SummaryCounter(field)),
        }
    }
}
