//! The sweep over the inodes and the leaves of the reverse maps, in disk order and in parallel.

use super::Progress;
use super::context::Context;
use super::details::Details;
use super::inode::InodeCheck;
use super::ledger::Ledger;
use super::map_leaves::{MapLeaf, MapTrees};
use super::metadata_files::MetadataFiles;
use super::tally::Tally;
use super::trace::Trace;
use crate::device::Blocks;
use crate::format::inode_chunk::CHUNK_INODES;
use crate::volume::Span;
use crate::volume::inode_sweep::Need;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// What to read. Both lists are in the order of the disk.
pub(super) struct Route {
    pub spans: Vec<Span>,
    pub leaves: Vec<MapLeaf>,
}

pub(super) struct Scanned {
    pub tally: Tally,
    pub span_traces: Vec<Trace>,
    pub leaf_traces: Vec<Trace>,
    pub details: Details,
}

/// The traces of a list, which threads fill in part by part.
struct Traces(Mutex<Vec<Trace>>);

impl Traces {
    fn new(count: usize) -> Self {
        Self(vec![Trace::default(); count].into())
    }

    fn set(&self, indexes: Range<usize>, traces: &[Trace]) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)[indexes].copy_from_slice(traces);
    }

    fn into_list(self) -> Vec<Trace> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Checks all that is on `route`, with a ledger for each thread.
pub(super) fn run<'a>(
    context: &'a Context<'a>,
    route: &Route,
    files: &'a MetadataFiles,
    trees: &MapTrees,
    new_ledger: impl Fn() -> Ledger<'a> + Sync,
) -> Scanned {
    let Route { spans, leaves } = route;
    let leaf_offsets: Vec<u64> = leaves.iter().map(|leaf| leaf.offset).collect();
    let sweep = context.volume.inode_sweep(spans, &leaf_offsets, Need::metadata);
    let span_traces = Traces::new(spans.len());
    let leaf_traces = Traces::new(leaves.len());
    let inodes_in = |spans: usize| spans as u64 * u64::from(CHUNK_INODES);
    let done = AtomicU64::new(0);

    let by_thread = context.in_parallel(|| {
        let mut check = InodeCheck::new(context, files, new_ledger());
        let mut blocks = context.volume.blocks();
        while !context.is_cancelled()
            && let Some(stretch) = sweep.next(&mut blocks)
        {
            let traces =
                check_spans(context, &spans[stretch.spans.clone()], &mut check, &mut blocks);
            span_traces.set(stretch.spans.clone(), &traces);
            for index in stretch.others {
                if !trees.check(context, &leaves[index], &mut blocks, &mut check.ledger) {
                    check.tally.unsound_maps.insert(leaves[index].ag);
                }
                leaf_traces.set(index..index + 1, &[check.ledger.finish()]);
            }
            if let Some(progress) = context.options.progress.filter(|_| !stretch.spans.is_empty()) {
                let inodes = inodes_in(stretch.spans.len());
                progress(Progress {
                    done: done.fetch_add(inodes, Relaxed) + inodes,
                    total: inodes_in(spans.len()),
                });
            }
        }
        (check.tally, check.ledger.details)
    });

    let (tallies, all_details): (Vec<_>, Vec<_>) = by_thread.into_iter().unzip();
    let mut details = Details::default();
    for part in all_details {
        details.absorb(part);
    }
    Scanned {
        tally: Tally::of_all(tallies),
        span_traces: span_traces.into_list(),
        leaf_traces: leaf_traces.into_list(),
        details,
    }
}

/// Returns a trace for each span.
fn check_spans(
    context: &Context<'_>,
    spans: &[Span],
    check: &mut InodeCheck<'_>,
    blocks: &mut Blocks,
) -> Vec<Trace> {
    let mut traces = Vec::with_capacity(spans.len());
    // Only a cancellation ends it early, and the caller looks for that.
    _ = context.volume.read_spans(spans, blocks, context, |index, run, blocks| {
        traces.resize_with(index, || check.ledger.finish());
        run.inodes().for_each(|(number, in_use, bytes)| check.run(bytes, number, in_use, blocks));
        Ok(())
    });
    traces.resize_with(spans.len(), || check.ledger.finish());
    traces
}
