//! The order in which the metadata is checked.
//!
//! Each block is read once, and verified by itself as it is read. But most rules tie two structures
//! together: a block that a file has must not be free, and an inode's link count must equal its number
//! of names. To keep both sides in memory would take too much. So each side adds to the
//! [`CrossrefSums`], which cancel when the two agree. Only where a sum is left over does the
//! [`recheck`] read again, to name the block or the inode.

use super::ag::rmap_leaves::RmapTrees;
use super::ag::{counters, group, space, superblocks};
use super::contents;
use super::context::Context;
use super::crossref::proof;
use super::crossref::recheck;
use super::crossref::recorder::{Purpose, SumRecorder};
use super::crossref::sums::CrossrefSums;
use super::dirs::cycles;
use super::first_pass::{FirstPass, GroupSpace};
use super::inodes::scan::{ScanList, Scanned};
use super::inodes::{scan, unlinked};
use super::log::replayed;
use super::metafiles::files::MetadataFiles;
use super::metafiles::{quota, realtime};
use super::report::paths;
use super::{Coverage, devices};
use crate::Name;
use crate::format::Ino;
use crate::inventory::proof::Proof;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

/// What the check has learnt, besides its findings.
pub(super) struct Checked {
    pub covered: Coverage,
    /// The paths of the files that the findings name.
    pub paths: BTreeMap<Ino, Vec<Name>>,
    /// Empty unless an inventory is to follow.
    pub proof: Proof,
}

pub(super) fn run(context: &Context<'_>) -> Checked {
    let mut covered = Coverage::default();
    // A log that could not be replayed leaves the metadata half-written. To check that would
    // condemn a disk that one mount makes whole.
    let first_pass =
        if devices::check(context) { read_everything(context, &mut covered) } else { None };
    let unexplained = first_pass.as_ref().map(|it| recheck::run(context, it));
    replayed::report_errors(context);
    let (paths, proof) = match context.options.is_for_repair {
        true => Default::default(),
        false => {
            let compared =
                first_pass.as_ref().zip(unexplained).filter(|_| contents::needs_inventory(context));
            let proof = compared.and_then(|(it, unexplained)| proof::of(context, it, &unexplained));
            (paths::hurt_files(context, first_pass.as_ref()), proof.unwrap_or_default())
        }
    };
    covered.metadata_blocks = context.blocks_visited.load(Relaxed);
    Checked { covered, paths, proof }
}

/// Reads all metadata once. Returns `None` if cancelled, since each step needs the earlier ones whole.
fn read_everything(context: &Context<'_>, covered: &mut Coverage) -> Option<FirstPass> {
    // The superblock, and where it says that the quota and realtime files are.
    superblocks::check_primary(context);
    let files = MetadataFiles::find(context);
    let ag_count = context.volume.ags_present();
    let realtime_groups = realtime::groups_found(context, &files);
    let mut sums = CrossrefSums::new(context.geometry, ag_count, realtime_groups);

    // The AGs' headers and btrees. They say where the inodes are, and so give the list by which
    // the next step crosses the disk once, from its start to its end.
    let (mut ags, _) = group::check_all(context, (0..ag_count).collect(), || {
        SumRecorder::new(context, &sums, Purpose::Sum)
    });
    if context.is_cancelled() {
        return None;
    }
    covered.allocation_groups = ag_count;
    let spans: Vec<_> = ags.iter_mut().flat_map(|ag| std::mem::take(&mut ag.spans)).collect();
    let rmap_trees = RmapTrees(ags.iter_mut().map(|ag| ag.rmap_leaves.take()).collect());
    let scan_list = ScanList { spans, leaves: rmap_trees.leaves(context) };
    sums.add_inode_buckets(&scan_list.spans);
    realtime::preview_refcounts(context, &files, &sums, realtime_groups);

    // The inodes, with their directories and attributes, and the reverse maps.
    let Scanned { mut totals, touched_by_spans, touched_by_leaves, .. } =
        scan::run(context, &scan_list, &files, &rmap_trees, || {
            SumRecorder::new(context, &sums, Purpose::Sum)
        });
    if context.is_cancelled() {
        return None;
    }
    covered.inodes = totals.inodes;
    covered.directories = totals.directories.len() as u64;
    for ag in &mut ags {
        ag.conclude(context, !totals.unsound_maps.contains(&ag.number));
    }

    // What damage has hidden is unknown. Nothing is blamed for disagreeing with that, or one bad
    // block would make a finding of every file that it touches.
    let lost_groups = ags.iter().filter(|ag| ag.inode_counts.is_none()).map(|ag| ag.number);
    totals.unknown.conclude(context, lost_groups.collect());

    // Every directory must hang from the root, and every file without a name be on an unlinked list.
    cycles::check(context, &totals);
    unlinked::check(context, &ags, &mut totals);

    // The files that hold metadata. Their quota records and bitmaps sum up what was counted above.
    let mut recorder = SumRecorder::new(context, &sums, Purpose::Sum);
    files.check(context, &totals.unknown);
    files.anchored(context).for_each(|inode| recorder.anchor(inode));
    for &root in &files.roots {
        recorder.root(root);
    }
    recorder.finish();
    let realtime = realtime::check_all(context, &files, &totals.unknown, &sums, realtime_groups);
    quota::check(context, &files, &totals);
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
    if totals.unknown.is_empty() && groups.iter().all(is_whole) {
        for problem in context.intents.unmet() {
            context.report(problem);
        }
    }
    space::report_gaps(context, &groups, &totals.unknown);
    Some(FirstPass {
        sums,
        files,
        groups,
        rmap_trees,
        scan_list,
        touched_by_spans,
        touched_by_leaves,
        totals,
    })
}
