//! The pass over the inodes, in disk order and in parallel.

use super::Progress;
use super::context::Context;
use super::details::Details;
use super::inode::InodeCheck;
use super::ledger::Ledger;
use super::metadata_files::MetadataFiles;
use super::tally::Tally;
use super::trace::Trace;
use crate::format::inode_chunk::CHUNK_INODES;
use crate::volume::inode_sweep::{Need, Span};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

pub(super) struct Scanned {
    pub tally: Tally,
    /// One for each span.
    pub traces: Vec<Trace>,
    pub details: Details,
}

/// Checks the inodes of `spans`, with a ledger for each thread.
pub(super) fn run<'a>(
    context: &'a Context<'a>,
    spans: &[Span],
    files: &'a MetadataFiles,
    new_ledger: impl Fn() -> Ledger<'a> + Sync,
) -> Scanned {
    let sweep = context.volume.inode_sweep(spans, Need::metadata);
    let all_traces = Mutex::new(vec![Trace::default(); spans.len()]);
    let inodes_in = |spans: usize| spans as u64 * u64::from(CHUNK_INODES);
    let done = AtomicU64::new(0);

    let by_thread = context.in_parallel(|| {
        let mut check = InodeCheck::new(context, files, new_ledger());
        let mut blocks = context.volume.blocks();
        let mut traces = Vec::new();
        while !context.is_cancelled()
            && let Some(unit) = sweep.next(&mut blocks)
        {
            // Only a cancellation ends it early, and the caller looks for that.
            _ = context.volume.read_spans(
                &spans[unit.clone()],
                &mut blocks,
                context,
                |index, run, blocks| {
                    traces.resize_with(index, || check.ledger.finish());
                    run.inodes().for_each(|(number, in_use, bytes)| {
                        check.run(bytes, number, in_use, blocks)
                    });
                    Ok(())
                },
            );
            traces.resize_with(unit.len(), || check.ledger.finish());
            all_traces.lock().unwrap_or_else(PoisonError::into_inner)[unit.clone()]
                .copy_from_slice(&traces);
            traces.clear();
            if let Some(progress) = context.options.progress {
                let inodes = inodes_in(unit.len());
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
    all_details.into_iter().for_each(|part| details.absorb(part));
    Scanned {
        tally: Tally::of_all(tallies),
        traces: all_traces.into_inner().unwrap_or_else(PoisonError::into_inner),
        details,
    }
}
