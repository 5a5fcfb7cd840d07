//! Reads that wait for their turn, and which of them go together.

use std::collections::BTreeMap;
use std::ops::Range;

/// Neighbours are joined up to this length. Longer reads make no disk faster, and a cloud volume
/// counts them as several.
pub(crate) const LONGEST_READ: u64 = 256 << 10;

/// Lowest offset first, so that a hard disk's head makes one sweep.
pub(crate) struct Queue<T> {
    /// By start, and then by arrival. The value has the end.
    waiting: BTreeMap<(u64, u64), (u64, T)>,
    arrivals: u64,
}

/// One read, and the requests that it serves.
pub(crate) struct Joined<T> {
    pub range: Range<u64>,
    pub requests: Vec<(Range<u64>, T)>,
}

impl<T> Queue<T> {
    pub(crate) fn new() -> Self {
        Self { waiting: BTreeMap::new(), arrivals: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting.len()
    }

    pub(crate) fn push(&mut self, range: Range<u64>, request: T) {
        self.arrivals += 1;
        self.waiting.insert((range.start, self.arrivals), (range.end, request));
    }

    /// The next read. It takes in neighbours that lie at most `widest_gap` apart.
    pub(crate) fn pop(&mut self, widest_gap: u64) -> Option<Joined<T>> {
        let ((start, _), (end, request)) = self.waiting.pop_first()?;
        let mut joined = Joined { range: start..end, requests: vec![(start..end, request)] };
        while let Some(next) = self.waiting.first_entry() {
            let range = next.key().0..next.get().0;
            if range.start > joined.range.end.saturating_add(widest_gap)
                || range.end - start > LONGEST_READ
            {
                break;
            }
            joined.range.end = joined.range.end.max(range.end);
            joined.requests.push((range, next.remove().1));
        }
        Some(joined)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_go_in_disk_order_and_bridge_only_small_gaps() {
        let mut queue = Queue::new();
        for range in [500..510, 10..20, 0..10, 25..30, 100..110, 510..510 + LONGEST_READ] {
            queue.push(range, ());
        }
        let reads: Vec<_> = std::iter::from_fn(|| Some(queue.pop(5)?.range)).collect();
        assert_eq!(reads, [0..30, 100..110, 500..510, 510..510 + LONGEST_READ]);
    }
}
