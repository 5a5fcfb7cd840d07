//! The order in which the metadata is checked.
//!
//! Each block is read once, and verified by itself as it is read. But most rules tie two structures
//! together: a block that a file has must not be free, and an inode's count of links must equal its
//! names. To keep both sides in memory would take too much. So each side enters what it says in the
//! [`Books`], as sums that cancel when the two agree. Only where a sum is left over does a
//! [`second_look`] read again, to name the block or the inode.

use super::books::Books;
use super::context::Context;
use super::ledger::Ledger;
use super::map_leaves::MapTrees;
use super::metadata_files::MetadataFiles;
use super::scan::{Route, Scanned};
use super::survey::{GroupSpace, Survey};
use super::{
    Coverage, counters, devices, group, naming, quota, realtime, replayed, scan, second_look,
    space, superblocks, tree, unlinked,
};
use crate::Name;
use crate::format::Ino;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

/// Returns what was covered, and the paths of the hurt files.
pub(super) fn run(context: &Context<'_>) -> (Coverage, BTreeMap<Ino, Vec<Name>>) {
    let mut covered = Coverage::default();
    // A log that could not be replayed leaves the metadata half-written. To check that would
    // condemn a disk that one mount makes whole.
    let survey =
        if devices::check(context) { read_everything(context, &mut covered) } else { None };
    if let Some(survey) = &survey {
        second_look::run(context, survey);
    }
    replayed::report_errors(context);
    let paths = naming::hurt_files(context, survey.as_ref());
    (Coverage { metadata_blocks: context.blocks_visited.load(Relaxed), ..covered }, paths)
}

/// Reads all metadata once. Returns `None` if cancelled, since each step needs the earlier ones whole.
fn read_everything(context: &Context<'_>, covered: &mut Coverage) -> Option<Survey> {
    // The superblock, and where it says that the quota and realtime files are.
    superblocks::check_primary(context);
    let files = MetadataFiles::find(context);
    let ag_count = context.volume.ags_present();
    let realtime_groups = realtime::groups_found(context, &files);
    let mut books = Books::new(context.geometry, ag_count, realtime_groups);

    // The AGs' headers and btrees. They say where the inodes are, and so give the route on which
    // the next step crosses the disk once, from its start to its end.
    let (mut ags, _) =
        group::check_all(context, (0..ag_count).collect(), || Ledger::new(context, &books, None));
    if context.is_cancelled() {
        return None;
    }
    covered.allocation_groups = ag_count;
    let spans: Vec<_> = ags.iter_mut().flat_map(|ag| std::mem::take(&mut ag.spans)).collect();
    let map_trees = MapTrees(ags.iter_mut().map(|ag| ag.map_leaves.take()).collect());
    let route = Route { spans, leaves: map_trees.leaves(context) };
    books.open_accounts(&route.spans);
    realtime::preview_refcounts(context, &files, &books, realtime_groups);

    // The inodes, with their directories and attributes, and the reverse maps.
    let Scanned { mut tally, span_traces, leaf_traces, .. } =
        scan::run(context, &route, &files, &map_trees, || Ledger::new(context, &books, None));
    if context.is_cancelled() {
        return None;
    }
    covered.inodes = tally.inodes;
    covered.directories = tally.directories.len() as u64;
    for ag in &mut ags {
        ag.conclude(context, !tally.unsound_maps.contains(&ag.number));
    }

    // What damage has hidden is *in doubt*. Nothing is blamed for disagreeing with that, or one bad
    // block would make a finding of every file that it touches.
    let lost_groups = ags.iter().filter(|ag| ag.inode_counts.is_none()).map(|ag| ag.number);
    tally.doubts.conclude(context, lost_groups.collect());

    // Every directory must hang from the root, and every file without a name be on an unlinked list.
    tree::check(context, &tally);
    unlinked::check(context, &ags, &mut tally);

    // The files that hold metadata. Their quota records and bitmaps sum up what was counted above.
    let mut ledger = Ledger::new(context, &books, None);
    files.check(context, &tally.doubts);
    files.anchored(context).for_each(|inode| ledger.anchor(inode));
    for &root in &files.roots {
        ledger.root(root);
    }
    ledger.finish();
    let realtime = realtime::check_all(context, &files, &tally.doubts, &books, realtime_groups);
    quota::check(context, &files, &tally);
    if context.is_cancelled() {
        return None;
    }
    covered.realtime_groups = realtime_groups.min(context.geometry.realtime.group_count);
    counters::check(context, &ags, realtime.free_extents);

    // Whether something is missing can be told only where everything else has been seen.
    let groups: Vec<_> = ags.iter().map(|ag| ag.space).chain(realtime.groups).collect();
    let is_whole = |space: &GroupSpace| {
        space.is_complete && space.is_mapped == context.geometry.has_reverse_maps(space.group)
    };
    if tally.doubts.is_empty() && groups.iter().all(is_whole) {
        for problem in context.pending.unmet() {
            context.report(problem);
        }
    }
    space::report_gaps(context, &groups, &tally.doubts);
    Some(Survey { books, files, groups, map_trees, route, span_traces, leaf_traces, tally })
}
