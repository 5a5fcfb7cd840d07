//! The sweep over the inodes and the leaves of the reverse maps, in disk order and in parallel.

use super::inode::InodeCheck;
use super::totals::InodeTotals;
use crate::check::Progress;
use crate::check::ag::rmap_leaves::{RmapLeaf, RmapTrees};
use crate::check::context::Context;
use crate::check::crossref::recorder::SumRecorder;
use crate::check::crossref::records::KeptRecords;
use crate::check::crossref::touched::TouchedBuckets;
use crate::check::metafiles::files::MetadataFiles;
use crate::device::Blocks;
use crate::format::inode_chunk::CHUNK_INODES;
use crate::volume::Span;
use crate::volume::walk::inode_sweep::Need;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// What to read. Both lists are in the order of the disk.
pub(crate) struct ScanList {
    pub spans: Vec<Span>,
    pub leaves: Vec<RmapLeaf>,
}

pub(crate) struct Scanned {
    pub totals: InodeTotals,
    pub touched_by_spans: Vec<TouchedBuckets>,
    pub touched_by_leaves: Vec<TouchedBuckets>,
    pub kept: KeptRecords,
}

/// The buckets that each item of a list has touched, which threads fill in part by part.
struct TouchedList(Mutex<Vec<TouchedBuckets>>);

impl TouchedList {
    fn new(count: usize) -> Self {
        Self(vec![TouchedBuckets::default(); count].into())
    }

    fn set(&self, indexes: Range<usize>, touched_lists: &[TouchedBuckets]) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)[indexes]
            .copy_from_slice(touched_lists);
    }

    fn into_list(self) -> Vec<TouchedBuckets> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Checks all that is on `scan_list`, with a recorder for each thread.
pub(crate) fn run<'a>(
    context: &'a Context<'a>,
    scan_list: &ScanList,
    files: &'a MetadataFiles,
    trees: &RmapTrees,
    new_recorder: impl Fn() -> SumRecorder<'a> + Sync,
) -> Scanned {
    let ScanList { spans, leaves } = scan_list;
    let leaf_offsets: Vec<u64> = leaves.iter().map(|leaf| leaf.offset).collect();
    let sweep = context.volume.inode_sweep(spans, &leaf_offsets, Need::metadata).in_any_order();
    let touched_by_spans = TouchedList::new(spans.len());
    let touched_by_leaves = TouchedList::new(leaves.len());
    let inodes_in = |spans: usize| spans as u64 * u64::from(CHUNK_INODES);
    let done = AtomicU64::new(0);

    let by_thread = context.in_parallel(|| {
        let mut check = InodeCheck::new(context, files, new_recorder());
        let mut blocks = context.volume.blocks();
        while !context.is_cancelled()
            && let Some(stretch) = sweep.next(&mut blocks)
        {
            let touched_lists =
                check_spans(context, &spans[stretch.spans.clone()], &mut check, &mut blocks);
            touched_by_spans.set(stretch.spans.clone(), &touched_lists);
            for index in stretch.others {
                if !trees.check(context, &leaves[index], &mut blocks, &mut check.recorder) {
                    check.totals.unsound_maps.insert(leaves[index].ag);
                }
                touched_by_leaves.set(index..index + 1, &[check.recorder.finish()]);
            }
            if let Some(progress) = context.options.progress.filter(|_| !stretch.spans.is_empty()) {
                let inodes = inodes_in(stretch.spans.len());
                progress(Progress {
                    done: done.fetch_add(inodes, Relaxed) + inodes,
                    total: inodes_in(spans.len()),
                    step: crate::inventory::Step::Inodes,
                });
            }
        }
        (check.totals, check.recorder.kept)
    });

    let (all_totals, all_kept): (Vec<_>, Vec<_>) = by_thread.into_iter().unzip();
    let mut kept = KeptRecords::default();
    for part in all_kept {
        kept.absorb(part);
    }
    Scanned {
        totals: InodeTotals::of_all(all_totals),
        touched_by_spans: touched_by_spans.into_list(),
        touched_by_leaves: touched_by_leaves.into_list(),
        kept,
    }
}

/// Returns the buckets that each span has touched.
fn check_spans(
    context: &Context<'_>,
    spans: &[Span],
    check: &mut InodeCheck<'_>,
    blocks: &mut Blocks,
) -> Vec<TouchedBuckets> {
    let mut touched_lists = Vec::with_capacity(spans.len());
    // Only a cancellation ends it early, and the caller looks for that.
    _ = context.volume.read_spans(spans, blocks, context, |index, run, blocks| {
        touched_lists.resize_with(index, || check.recorder.finish());
        run.inodes().for_each(|(number, in_use, bytes)| check.run(bytes, number, in_use, blocks));
        Ok(())
    });
    touched_lists.resize_with(spans.len(), || check.recorder.finish());
    touched_lists
}
