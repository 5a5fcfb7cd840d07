//! What is remembered of a group, or of 64 inodes, once it has been read.

use super::books::PageNumber;
use std::ops::RangeInclusive;

const MOST_RUNS: usize = 6;

/// It tells whether they must be read again for a page, and whether they then say the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Trace {
    /// Of all entries made, in order.
    digest: u64,
    /// The first and last of each run of pages. They take in all that were written to, and maybe more.
    /// A run that ends before it starts is not in use.
    runs: [[PageNumber; 2]; MOST_RUNS],
}

const UNUSED: [PageNumber; 2] = [PageNumber::MAX, 0];

impl Default for Trace {
    fn default() -> Self {
        Self { digest: 1, runs: [UNUSED; MOST_RUNS] }
    }
}

impl Trace {
    #[inline]
    pub(super) fn note_amount(&mut self, amount: u64) {
        self.digest = (self.digest.rotate_left(29) ^ amount).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    pub(super) fn note_pages(&mut self, pages: RangeInclusive<PageNumber>) {
        let (first, last) = pages.into_inner();
        if self.runs.iter().any(|run| run[0] <= first && last <= run[1]) {
            return;
        }
        let mut runs = [[first, last]; MOST_RUNS + 1];
        runs[1..].copy_from_slice(&self.runs);
        runs.sort_unstable();
        // Without a free place, the two runs that lie closest become one.
        if runs[MOST_RUNS] != UNUSED {
            let gap_after = |&at: &usize| runs[at + 1][0].saturating_sub(runs[at][1]);
            let at = (0..MOST_RUNS).min_by_key(gap_after).unwrap_or(0);
            runs[at][1] = runs[at][1].max(runs[at + 1][1]);
            runs.copy_within(at + 2.., at + 1);
        }
        self.runs.copy_from_slice(&runs[..MOST_RUNS]);
    }

    /// Whether it may have written to any of `pages`, which must be sorted.
    pub(super) fn touches(&self, pages: &[PageNumber]) -> bool {
        self.runs.iter().any(|&[first, last]| has_any(pages, first..=last))
    }
}

/// `pages` must be sorted.
#[inline]
pub(super) fn has_any(pages: &[PageNumber], among: RangeInclusive<PageNumber>) -> bool {
    pages
        .get(pages.partition_point(|page| page < among.start()))
        .is_some_and(|page| page <= among.end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_page_is_forgotten_and_far_ones_stay_out() {
        let written = [900, 10, 5000, 12, 300, 40_000, 11, 700, 20_000, 305];
        let mut trace = Trace::default();
        assert!(!trace.touches(&[0, 1, 64_000]));
        for &page in &written {
            trace.note_pages(page..=page);
        }
        assert!(written.iter().all(|&page| trace.touches(&[page])));
        assert!(!trace.touches(&[0, 100, 3000, 10_000, 30_000, 50_000]));
    }
}
