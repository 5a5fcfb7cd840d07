//! The order of the check.

use super::claims::Claims;
use super::context::Context;
use super::group::GroupState;
use super::ledger::Sums;
use super::metadata_files::MetadataFiles;
use super::{
    Coverage, Gap, devices, group, links, quota, realtime, scan, space, superblocks, tree, unlinked,
};
use crate::volume::ReadAhead;
use std::sync::atomic::Ordering::Relaxed;

pub(super) fn run(context: &Context<'_>) -> Coverage {
    let mut covered = Coverage::default();
    if devices::check(context) && run_phases(context, &mut covered).is_none() {
        context.collector.skip(Gap::Cancelled, "the rest: the check was cancelled".into());
    }
    Coverage { metadata_blocks: context.blocks_visited.load(Relaxed), ..covered }
}

/// Returns `None` if cancelled. Each phase needs the earlier ones whole.
fn run_phases(context: &Context<'_>, covered: &mut Coverage) -> Option<()> {
    let go_on = || (!context.is_cancelled()).then_some(());
    let claims = Claims::default();
    superblocks::check_primary(context);

    let ags: Vec<u32> = (0..context.volume.ags_present()).collect();
    let by_thread =
        context.for_each(&ags, <(ReadAhead, Vec<GroupState>)>::default, |(ahead, groups), &ag| {
            groups.push(group::check(context, ag, ahead, &claims));
        });
    go_on()?;
    let mut groups: Vec<GroupState> =
        by_thread.into_iter().flat_map(|(_, groups)| groups).collect();
    groups.sort_unstable_by_key(|group| group.ag);
    covered.allocation_groups = groups.len() as u32;

    let files = MetadataFiles::find(context);
    let (mut tally, sums) =
        scan::run(context, &groups, &files, Some(&claims), || Sums::new(&groups));
    go_on()?;
    (covered.inodes, covered.directories) = (tally.inodes, tally.directories.len() as u64);
    tally.doubts.note_lost_groups(context, &groups);

    files.check(context, &tally.doubts);
    links::check(context, &groups, &files, &mut tally, sums);
    go_on()?;
    tree::check(context, &mut tally);
    unlinked::check(context, &groups, &mut tally);

    context.for_each(&groups, ReadAhead::default, |ahead, group| {
        space::check_ag(context, group, &claims, &tally.doubts, ahead)
    });
    let realtime = realtime::check(context, &files, &claims, &tally.doubts);
    quota::check(context, &files, &tally);
    go_on()?;
    covered.realtime_groups = realtime.groups;
    superblocks::check_counters(context, &groups, realtime.free_extents);
    Some(())
}
