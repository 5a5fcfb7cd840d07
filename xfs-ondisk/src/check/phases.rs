//! The order of the check.

use super::books::Books;
use super::context::Context;
use super::ledger::Ledger;
use super::map_leaves::MapTrees;
use super::metadata_files::MetadataFiles;
use super::scan::{Route, Scanned};
use super::survey::{GroupSpace, Survey};
use super::{
    Coverage, devices, group, naming, quota, realtime, replayed, scan, second_look, space,
    superblocks, tree, unlinked,
};
use crate::Name;
use crate::format::Ino;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

/// Returns what was covered, and the paths of the hurt files.
pub(super) fn run(context: &Context<'_>) -> (Coverage, BTreeMap<Ino, Vec<Name>>) {
    let mut covered = Coverage::default();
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
    let go_on = || (!context.is_cancelled()).then_some(());
    superblocks::check_primary(context);
    let files = MetadataFiles::find(context);
    let ag_count = context.volume.ags_present();
    let realtime_groups = realtime::groups_found(context, &files);
    let mut books = Books::new(context.geometry, ag_count, realtime_groups);

    // The AGs' headers and btrees, which say where the inodes are.
    let (mut ags, _) =
        group::check_all(context, (0..ag_count).collect(), || Ledger::new(context, &books, None));
    go_on()?;
    covered.allocation_groups = ag_count;
    let spans: Vec<_> = ags.iter_mut().flat_map(|ag| std::mem::take(&mut ag.spans)).collect();
    let map_trees = MapTrees(ags.iter_mut().map(|ag| ag.map_leaves.take()).collect());
    let route = Route { spans, leaves: map_trees.leaves(context) };
    books.open_accounts(&route.spans);
    realtime::preview_refcounts(context, &files, &books, realtime_groups);

    // The inodes, with their directories and attributes, and the reverse maps.
    let Scanned { mut tally, span_traces, leaf_traces, .. } =
        scan::run(context, &route, &files, &map_trees, || Ledger::new(context, &books, None));
    go_on()?;
    (covered.inodes, covered.directories) = (tally.inodes, tally.directories.len() as u64);
    for ag in &mut ags {
        ag.conclude(context, !tally.unsound_maps.contains(&ag.number));
    }
    let lost_groups = ags.iter().filter(|ag| ag.inode_counts.is_none()).map(|ag| ag.number);
    tally.doubts.conclude(context, lost_groups.collect());
    tree::check(context, &tally);
    unlinked::check(context, &ags, &mut tally);

    // The files that hold metadata.
    let mut ledger = Ledger::new(context, &books, None);
    files.check(context, &tally.doubts);
    files.anchored(context).for_each(|inode| ledger.anchor(inode));
    files.roots.iter().for_each(|&root| ledger.root(root));
    ledger.finish();
    let realtime = realtime::check_all(context, &files, &tally.doubts, &books, realtime_groups);
    quota::check(context, &files, &tally);
    go_on()?;
    covered.realtime_groups = realtime_groups.min(context.geometry.realtime.group_count);
    superblocks::check_counters(context, &ags, realtime.free_extents);

    let groups: Vec<_> = ags.iter().map(|ag| ag.space).chain(realtime.groups).collect();
    let is_whole = |space: &GroupSpace| {
        space.is_complete && space.is_mapped == context.geometry.has_reverse_maps(space.group)
    };
    if tally.doubts.is_empty() && groups.iter().all(is_whole) {
        context.pending.report_unmet(context);
    }
    space::report_gaps(context, &groups, &tally.doubts);
    Some(Survey { books, files, groups, map_trees, route, span_traces, leaf_traces, tally })
}
