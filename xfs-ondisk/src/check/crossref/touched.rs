//! Which buckets an AG, or a chunk of 64 inodes, has added to.

use super::sums::BucketNumber;
use std::ops::RangeInclusive;

const MOST_RUNS: usize = 6;

/// The recheck reads again only what has touched an unbalanced bucket. The digest then shows whether
/// the device has given the same metadata both times.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TouchedBuckets {
    /// Of all entries made, in order.
    digest: u64,
    /// The first and last of each run of buckets. They take in all that were written to, and maybe more.
    /// A run that ends before it starts is not in use.
    runs: [[BucketNumber; 2]; MOST_RUNS],
}

const UNUSED: [BucketNumber; 2] = [BucketNumber::MAX, 0];

impl Default for TouchedBuckets {
    fn default() -> Self {
        Self { digest: 1, runs: [UNUSED; MOST_RUNS] }
    }
}

impl TouchedBuckets {
    #[inline]
    pub(crate) fn note_amount(&mut self, amount: u64) {
        self.digest = (self.digest.rotate_left(29) ^ amount).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    pub(crate) fn note_buckets(&mut self, buckets: RangeInclusive<BucketNumber>) {
        let (first, last) = buckets.into_inner();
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

    /// Whether it may have written to any of `buckets`, which must be sorted.
    pub(crate) fn touches(&self, buckets: &[BucketNumber]) -> bool {
        self.runs.iter().any(|&[first, last]| has_any(buckets, first..=last))
    }
}

/// `buckets` must be sorted.
#[inline]
pub(crate) fn has_any(buckets: &[BucketNumber], among: RangeInclusive<BucketNumber>) -> bool {
    buckets
        .get(buckets.partition_point(|bucket| bucket < among.start()))
        .is_some_and(|bucket| bucket <= among.end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_page_is_forgotten_and_far_ones_stay_out() {
        let written = [900, 10, 5000, 12, 300, 40_000, 11, 700, 20_000, 305];
        let mut touched = TouchedBuckets::default();
        assert!(!touched.touches(&[0, 1, 64_000]));
        for &bucket in &written {
            touched.note_buckets(bucket..=bucket);
        }
        assert!(written.iter().all(|&bucket| touched.touches(&[bucket])));
        assert!(!touched.touches(&[0, 100, 3000, 10_000, 30_000, 50_000]));
    }
}
