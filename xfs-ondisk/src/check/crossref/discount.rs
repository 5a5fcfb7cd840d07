//! Takes out of the cross-reference sums what sound metadata says about unknown inodes.
//!
//! A destroyed inode adds nothing to the sums, but its directory entry and its reverse maps still
//! subtract. Its buckets are then unbalanced, although a recheck would blame nothing for that. To
//! read the directories and the reverse maps once more costs far less than that recheck.

use super::recorder::{Purpose, SumRecorder};
use super::sums::BucketNumber;
use crate::check::context::Context;
use crate::check::first_pass::FirstPass;
use crate::check::inodes::scan::{self, ScanList};
use crate::inventory::inode_set::InodeSet;
use crate::volume::Span;

/// Returns those of the `unbalanced` buckets that the unknown inodes do not explain, and the unknown
/// inodes that an entry shows to be no directories.
pub(super) fn run(
    context: &Context<'_>,
    first_pass: &FirstPass,
    unbalanced: &[BucketNumber],
) -> (Vec<BucketNumber>, InodeSet) {
    let FirstPass { sums, totals, files, rmap_trees, scan_list, .. } = first_pass;
    if totals.unknown.is_empty() {
        return (unbalanced.to_vec(), InodeSet::default());
    }
    let leaves = scan_list.leaves.iter().zip(&first_pass.touched_by_leaves);
    let wanted = ScanList {
        spans: first_pass.directories_touching(unbalanced).map(Span::of_inode).collect(),
        leaves: leaves.filter(|(_, it)| it.touches(unbalanced)).map(|(leaf, _)| *leaf).collect(),
    };
    let again = context.muted();
    let new_recorder = || SumRecorder::new(&again, sums, Purpose::Discount(&totals.unknown));
    let kept = scan::run(&again, &wanted, files, rmap_trees, new_recorder).kept;
    context.collector.adopt_new_read_errors(again.collector);
    // An inode that was read in part has made some of its claims, and those now count twice.
    let mut unexplained = sums.unbalanced();
    unexplained.retain(|bucket| unbalanced.binary_search(bucket).is_ok());
    (unexplained, kept.no_directories)
}
