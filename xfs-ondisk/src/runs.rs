//! Arithmetic on runs of blocks.

use std::ops::Range;

/// Adds up weighted runs that have the same key, and returns the stretches where they do not cancel.
pub(crate) fn imbalances<L: Ord + Copy>(
    runs: impl Iterator<Item = (L, Range<u64>, i64)>,
) -> Vec<(L, Range<u64>, i64)> {
    let mut steps: Vec<(L, u64, i64)> = runs
        .flat_map(|(label, run, weight)| [(label, run.start, weight), (label, run.end, -weight)])
        .collect();
    steps.sort_unstable();
    let mut found = Vec::new();
    let mut balance = 0;
    let mut since = 0;
    for together in steps.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        let (label, position, _) = together[0];
        let change: i64 = together.iter().map(|&(_, _, step)| step).sum();
        if change != 0 {
            found.extend((balance != 0).then_some((label, since..position, balance)));
            (balance, since) = (balance + change, position);
        }
    }
    found
}
