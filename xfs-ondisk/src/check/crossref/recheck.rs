//! Finds out why buckets of the cross-reference sums do not balance.
//!
//! The groups and inodes that added to those buckets are read again, and this time their facts are
//! kept. That goes in batches of buckets, each of which fits in the memory that is allowed.

use super::discount;
use super::recorder::{Purpose, SumRecorder};
use super::records::{Batch, KeptRecords};
use super::sums::BucketNumber;
use super::touched::TouchedBuckets;
use crate::check::ag::{group, space};
use crate::check::context::Context;
use crate::check::dirs::links::LinkAudit;
use crate::check::first_pass::{FirstPass, touching};
use crate::check::inodes::scan;
use crate::check::inodes::scan::ScanList;
use crate::check::metafiles::realtime;
use crate::check::report::unchecked::Unchecked;
use crate::format::{Features, Group};

/// For the runs of blocks that enter a bucket's range from before it, which its own figure leaves out.
const MEMORY_FOR_BUCKET: u64 = 1024;
/// Once the verdict is certain, the recheck may do this many times the work of the first.
const MOST_EFFORT: u64 = 8;

/// Returns the unbalanced buckets that the unknown inodes do not explain.
pub(crate) fn run(context: &Context<'_>, first_pass: &FirstPass) -> Vec<BucketNumber> {
    let unbalanced = first_pass.sums.unbalanced();
    let memory = context.options.memory;
    let (unexplained, possible_directories) = discount::run(context, first_pass, &unbalanced);
    let mut links = LinkAudit::new(context, first_pass, possible_directories);
    let mut effort_left =
        (MOST_EFFORT * first_pass.sums.memory_for_all()).max(memory.saturating_mul(MOST_EFFORT));
    let mut left_out = Vec::new();
    for (buckets, needed) in batches(first_pass, &unexplained, memory / 4 * 3) {
        if needed > memory
            || effort_left == 0 && (context.collector.has_damage() || links.has_damage())
        {
            left_out.extend_from_slice(buckets);
            continue;
        }
        let batch = Batch { buckets, memory, used: 0.into() };
        let (kept, changed) = read_again(context, first_pass, &batch);
        effort_left = effort_left.saturating_sub(kept.effort);
        if context.is_cancelled() {
            return unexplained.clone();
        }
        if batch.has_overflowed() {
            left_out.extend_from_slice(buckets);
            continue;
        }
        // What was not read alike twice is no ground for any conclusion.
        let is_steady =
            |&bucket: &BucketNumber| !changed.iter().any(|touched| touched.touches(&[bucket]));
        let steady: Vec<BucketNumber> = buckets.iter().copied().filter(is_steady).collect();
        if !changed.is_empty() {
            context.collector.skip(Unchecked::MetadataChanged);
        }
        links.audit(kept.link_records, &steady);
        space::audit(context, first_pass, kept.claims, kept.mappings, &steady);
    }
    if unbalanced.iter().any(|&bucket| first_pass.sums.is_for_inodes(bucket)) {
        links.conclude();
    }
    report_left_out(context, first_pass, &left_out);
    // Without file types in the entries, the sums of directories are never expected to balance.
    let has_types = context.geometry.has(Features::FILE_TYPE);
    let is_unexpected =
        |&bucket: &BucketNumber| has_types || !first_pass.sums.is_for_inodes(bucket);
    if unbalanced.iter().any(is_unexpected) && context.collector.is_clear() {
        context.skip(Unchecked::UnexplainedSums);
    }
    unexplained
}

/// Cuts `buckets` into batches that need at most `memory`, or are one bucket. Each comes with what it needs.
fn batches<'a>(
    first_pass: &'a FirstPass,
    mut buckets: &'a [BucketNumber],
    memory: u64,
) -> impl Iterator<Item = (&'a [BucketNumber], u64)> {
    std::iter::from_fn(move || {
        let mut each =
            buckets.iter().map(|&bucket| first_pass.sums.memory_for(bucket) + MEMORY_FOR_BUCKET);
        let mut count = 1;
        let mut needed = each.next()?;
        while let Some(more) = each.next().filter(|more| needed + more <= memory) {
            (count, needed) = (count + 1, needed + more);
        }
        Some((buckets.split_off(..count)?, needed))
    })
}

/// Returns the batch's entries, and the buckets touched, then and now, by whatever has changed since the first reading.
fn read_again(
    context: &Context<'_>,
    first_pass: &FirstPass,
    batch: &Batch<'_>,
) -> (KeptRecords, Vec<TouchedBuckets>) {
    let again = context.muted();
    let new_recorder = || SumRecorder::new(&again, &first_pass.sums, Purpose::Keep(batch));

    let touched_by_groups = first_pass.groups.iter().map(|space| &space.touched);
    let (groups, groups_before) = touching(batch.buckets, &first_pass.groups, touched_by_groups);
    let ags = groups
        .iter()
        .filter_map(|space| if let Group::Ag(ag) = space.group { Some(ag) } else { None });
    let (states, mut kept) = group::check_all(&again, ags.collect(), new_recorder);
    let mut groups_now: Vec<_> = states.into_iter().map(|state| state.space.touched).collect();
    let mut recorder = new_recorder();
    for space in &groups {
        if let Group::Realtime(number) = space.group {
            let totals = realtime::check_group(
                &again,
                &first_pass.files,
                &first_pass.totals.unknown,
                number,
                &mut recorder,
            );
            groups_now.push(totals.space.touched);
        }
    }
    kept.absorb(recorder.kept);

    let (spans, spans_before) =
        touching(batch.buckets, &first_pass.scan_list.spans, &first_pass.touched_by_spans);
    let (leaves, leaves_before) =
        touching(batch.buckets, &first_pass.scan_list.leaves, &first_pass.touched_by_leaves);
    let scanned = scan::run(
        &again,
        &ScanList { spans, leaves },
        &first_pass.files,
        &first_pass.rmap_trees,
        new_recorder,
    );
    kept.absorb(scanned.kept);
    context.collector.adopt_new_read_errors(again.collector);

    let before = groups_before.into_iter().chain(spans_before).chain(leaves_before);
    let now =
        groups_now.into_iter().chain(scanned.touched_by_spans).chain(scanned.touched_by_leaves);
    let changed = before.zip(now).filter(|(before, now)| before != now);
    (kept, changed.flat_map(|(before, now)| [before, now]).collect())
}

fn report_left_out(context: &Context<'_>, first_pass: &FirstPass, buckets: &[BucketNumber]) {
    let memory = context.options.memory;
    let is_left_out =
        |inode| buckets.binary_search(&first_pass.sums.bucket_of_inode(inode).0).is_ok();
    if buckets.iter().any(|&bucket| first_pass.sums.is_for_inodes(bucket)) {
        let inodes: u64 = first_pass
            .scan_list
            .spans
            .iter()
            .filter(|span| is_left_out(span.first))
            .map(|span| u64::from(span.in_use.count_ones()))
            .sum();
        context.collector.skip(Unchecked::LinksOverMemory { inodes, memory });
    }
    if buckets.iter().any(|&bucket| !first_pass.sums.is_for_inodes(bucket)) {
        let runs = first_pass.groups.iter().flat_map(|space| {
            first_pass.sums.blocks_on(
                buckets,
                space.group,
                context.geometry.group_blocks(space.group),
            )
        });
        let blocks = runs.map(|run| run.end - run.start).sum();
        context.collector.skip(Unchecked::OwnersOverMemory { blocks, memory });
    }
}
