//! Finds out why pages of the books do not balance.
//!
//! The groups and inodes that wrote to those pages are read again, and this time their entries are
//! kept. That goes in batches of pages, each of which fits in the memory that is allowed.

use super::books::PageNumber;
use super::context::Context;
use super::details::{Batch, Details};
use super::ledger::Ledger;
use super::links::LinkAudit;
use super::scan::Route;
use super::survey::Survey;
use super::trace::Trace;
use super::{Gap, group, realtime, scan, space};
use crate::format::Group;

/// For the runs of blocks that enter a page's region from before it, which its own figure leaves out.
const MEMORY_FOR_PAGE: u64 = 1024;
/// Once the verdict is certain, the second look may do this many times the work of the first.
const MOST_EFFORT: u64 = 8;

pub(super) fn run(context: &Context<'_>, survey: &Survey) {
    let unbalanced = survey.books.unbalanced();
    let memory = context.options.memory;
    let mut links = LinkAudit::new(context, survey);
    let mut effort_left =
        (MOST_EFFORT * survey.books.memory_for_all()).max(memory.saturating_mul(MOST_EFFORT));
    let mut left_out = Vec::new();
    for (pages, needed) in batches(survey, &unbalanced, memory / 4 * 3) {
        if needed > memory
            || effort_left == 0 && (context.collector.has_damage() || links.has_damage())
        {
            left_out.extend_from_slice(pages);
            continue;
        }
        let batch = Batch { pages, memory, used: 0.into() };
        let (details, changed) = read_again(context, survey, &batch);
        effort_left = effort_left.saturating_sub(details.effort);
        if context.is_cancelled() {
            return;
        }
        if batch.has_overflowed() {
            left_out.extend_from_slice(pages);
            continue;
        }
        // What was not read alike twice is no ground for any conclusion.
        let is_steady = |&page: &PageNumber| !changed.iter().any(|trace| trace.touches(&[page]));
        let steady: Vec<PageNumber> = pages.iter().copied().filter(is_steady).collect();
        if !changed.is_empty() {
            let what = "some links and owners of blocks: they do not add up, and the device did not give the same metadata twice";
            context.collector.skip(Gap::Unsteady, what.into());
        }
        links.audit(details.remarks, &steady);
        space::audit(context, survey, details.claims, details.mappings, &steady);
    }
    if unbalanced.iter().any(|&page| survey.books.is_account(page)) {
        links.conclude();
    }
    report_left_out(context, survey, &left_out);
}

/// Cuts `pages` into batches that need at most `memory`, or are one page. Each comes with what it needs.
fn batches<'a>(
    survey: &'a Survey,
    mut pages: &'a [PageNumber],
    memory: u64,
) -> impl Iterator<Item = (&'a [PageNumber], u64)> {
    std::iter::from_fn(move || {
        let mut each = pages.iter().map(|&page| survey.books.memory_for(page) + MEMORY_FOR_PAGE);
        let mut count = 1;
        let mut needed = each.next()?;
        while let Some(more) = each.next().filter(|more| needed + more <= memory) {
            (count, needed) = (count + 1, needed + more);
        }
        Some((pages.split_off(..count)?, needed))
    })
}

/// Returns the batch's entries, and both traces of whatever has changed since the first reading.
fn read_again(context: &Context<'_>, survey: &Survey, batch: &Batch<'_>) -> (Details, Vec<Trace>) {
    let again = context.muted();
    let new_ledger = || Ledger::new(&again, &survey.books, Some(batch));

    let group_traces = survey.groups.iter().map(|space| &space.trace);
    let (groups, groups_before) = touching(batch, &survey.groups, group_traces);
    let ags = groups
        .iter()
        .filter_map(|space| if let Group::Ag(ag) = space.group { Some(ag) } else { None });
    let (states, mut details) = group::check_all(&again, ags.collect(), new_ledger);
    let mut groups_now: Vec<_> = states.into_iter().map(|state| state.space.trace).collect();
    let mut ledger = new_ledger();
    for space in &groups {
        if let Group::Realtime(number) = space.group {
            let totals = realtime::check_group(
                &again,
                &survey.files,
                &survey.tally.doubts,
                number,
                &mut ledger,
            );
            groups_now.push(totals.space.trace);
        }
    }
    details.absorb(ledger.details);

    let (spans, spans_before) = touching(batch, &survey.route.spans, &survey.span_traces);
    let (leaves, leaves_before) = touching(batch, &survey.route.leaves, &survey.leaf_traces);
    let scanned =
        scan::run(&again, &Route { spans, leaves }, &survey.files, &survey.map_trees, new_ledger);
    details.absorb(scanned.details);
    context.collector.adopt_new_read_errors(again.collector);

    let before = groups_before.into_iter().chain(spans_before).chain(leaves_before);
    let now = groups_now.into_iter().chain(scanned.span_traces).chain(scanned.leaf_traces);
    let changed = before.zip(now).filter(|(before, now)| before != now);
    (details, changed.flat_map(|(before, now)| [before, now]).collect())
}

/// The items that may have written to the batch's pages, and their traces.
fn touching<'a, T: Copy>(
    batch: &Batch<'_>,
    items: &[T],
    traces: impl IntoIterator<Item = &'a Trace>,
) -> (Vec<T>, Vec<Trace>) {
    items
        .iter()
        .copied()
        .zip(traces.into_iter().copied())
        .filter(|(_, trace)| trace.touches(batch.pages))
        .unzip()
}

fn report_left_out(context: &Context<'_>, survey: &Survey, pages: &[PageNumber]) {
    let mebibytes = context.options.memory.div_ceil(1 << 20);
    let report = |what: String| {
        let what = format!(
            "{what}: they do not add up, and {mebibytes} MiB of memory is too little to find out why"
        );
        context.collector.skip(Gap::Memory, what);
    };
    let is_left_out = |inode| pages.binary_search(&survey.books.account_of(inode).0).is_ok();
    if pages.iter().any(|&page| survey.books.is_account(page)) {
        let inodes: u64 = survey
            .route
            .spans
            .iter()
            .filter(|span| is_left_out(span.first))
            .map(|span| u64::from(span.in_use.count_ones()))
            .sum();
        report(format!("the links of {inodes} inodes"));
    }
    if pages.iter().any(|&page| !survey.books.is_account(page)) {
        let runs = survey.groups.iter().flat_map(|space| {
            survey.books.blocks_on(pages, space.group, context.geometry.group_blocks(space.group))
        });
        report(format!(
            "the owners of {} blocks",
            runs.map(|run| run.end - run.start).sum::<u64>()
        ));
    }
}
