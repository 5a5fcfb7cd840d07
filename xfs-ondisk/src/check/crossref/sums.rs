//! The cross-reference sums: a megabyte or two for a disk of any size.
//!
//! There is one bucket for each range of blocks and for each range of inodes. All threads add to them.

use crate::format::refcount::Refcount;
use crate::format::{Geometry, Group, Ino};
use crate::volume::Span;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) type BucketNumber = u16;

/// For each of the two devices. With those for inodes, all buckets can be numbered in 16 bits.
const MOST_BLOCK_BUCKETS: u64 = 16_000;
const FEWEST_BLOCKS_IN_BUCKET: u64 = 256;
const MOST_INODE_BUCKETS: usize = 32_000;

/// What is added to a bucket. The sums wrap around.
#[derive(Clone, Copy, Default)]
pub(crate) struct BucketDelta {
    pub balance: u64,
    /// The runs of blocks that start on this bucket, less those that end on it.
    pub carried: u64,
    /// The bytes that a recheck of these entries would need.
    pub memory: u64,
}

#[derive(Default)]
struct Bucket {
    balance: AtomicU64,
    carried: AtomicU64,
    memory: AtomicU64,
}

/// One device's groups, laid end to end and cut into buckets. A block's *position* counts along them.
struct BlockBuckets {
    positions: Range<u64>,
    group_blocks: u64,
    blocks_per_bucket: u64,
    first_bucket: BucketNumber,
    /// Each group's refcount records. Unset if its btree is damaged.
    refcounts: Vec<OnceLock<Vec<Refcount>>>,
}

impl BlockBuckets {
    /// A bucket covers whole units of allocation.
    fn new(
        start: u64,
        first_bucket: BucketNumber,
        groups: u32,
        group_blocks: u64,
        unit: u64,
    ) -> Self {
        let blocks = group_blocks.saturating_mul(groups.into());
        Self {
            positions: start..start.saturating_add(blocks).saturating_add(1),
            group_blocks,
            blocks_per_bucket: blocks
                .div_ceil(MOST_BLOCK_BUCKETS)
                .max(FEWEST_BLOCKS_IN_BUCKET)
                .next_multiple_of(unit.max(1)),
            first_bucket,
            refcounts: (0..groups).map(|_| OnceLock::new()).collect(),
        }
    }

    fn end_bucket(&self) -> BucketNumber {
        self.bucket_at(self.positions.end - 1) + 1
    }

    fn bucket_at(&self, position: u64) -> BucketNumber {
        self.first_bucket
            + ((position - self.positions.start) / self.blocks_per_bucket) as BucketNumber
    }

    fn positions_of(&self, bucket: BucketNumber) -> Range<u64> {
        let start =
            self.positions.start + u64::from(bucket - self.first_bucket) * self.blocks_per_bucket;
        start..start.saturating_add(self.blocks_per_bucket).min(self.positions.end)
    }
}

pub(crate) struct CrossrefSums {
    buckets: Vec<Bucket>,
    data: BlockBuckets,
    realtime: BlockBuckets,
    /// The lowest inode number in each bucket of inodes.
    first_inodes: Vec<u64>,
}

impl CrossrefSums {
    /// Sums for so many of the first AGs and realtime groups. They have no buckets for inodes yet.
    pub(crate) fn new(geometry: &Geometry, ags: u32, realtime_groups: u32) -> Self {
        let data = BlockBuckets::new(0, 0, ags, geometry.ag_blocks.into(), 1);
        let realtime = BlockBuckets::new(
            data.positions.end,
            data.end_bucket(),
            realtime_groups,
            geometry.group_blocks(Group::Realtime(0)),
            geometry.realtime.extent_blocks.into(),
        );
        let buckets = (0..realtime.end_bucket()).map(|_| Bucket::default()).collect();
        Self { buckets, data, realtime, first_inodes: Vec::new() }
    }

    /// Shares all inode numbers out, so that each bucket has as many of `spans` as the next.
    pub(crate) fn add_inode_buckets(&mut self, spans: &[Span]) {
        let firsts = spans.iter().step_by(spans.len().div_ceil(MOST_INODE_BUCKETS).max(1));
        self.first_inodes =
            [0].into_iter().chain(firsts.skip(1).map(|span| span.first.0)).collect();
        self.buckets.resize_with(self.buckets.len() + self.first_inodes.len(), Bucket::default);
    }

    /// An inode's bucket, and the numbers of all inodes that share it.
    pub(crate) fn bucket_of_inode(&self, inode: Ino) -> (BucketNumber, Range<u64>) {
        let next = self.first_inodes.partition_point(|&first| first <= inode.0);
        let bucket = self.buckets.len() - self.first_inodes.len() + next - 1;
        (
            bucket as BucketNumber,
            self.first_inodes[next - 1]..self.first_inodes.get(next).copied().unwrap_or(u64::MAX),
        )
    }

    /// A position's bucket, and all positions that share it.
    pub(crate) fn bucket_of_block(&self, position: u64) -> (BucketNumber, Range<u64>) {
        let device = if position < self.data.positions.end { &self.data } else { &self.realtime };
        let bucket = device.bucket_at(position.min(device.positions.end - 1));
        (bucket, device.positions_of(bucket))
    }

    #[inline]
    fn device_of(&self, group: Group) -> (&BlockBuckets, usize) {
        match group {
            Group::Ag(number) => (&self.data, number as usize),
            Group::Realtime(number) => (&self.realtime, number as usize),
        }
    }

    /// The position of a group's first block, if these sums cover it.
    #[inline]
    pub(crate) fn start_of(&self, group: Group) -> Option<u64> {
        let (device, number) = self.device_of(group);
        let before = device.group_blocks.saturating_mul(number as u64);
        (number < device.refcounts.len()).then(|| device.positions.start.saturating_add(before))
    }

    /// The runs of a group's blocks that lie on `buckets`, which must be sorted.
    pub(crate) fn blocks_on(
        &self,
        buckets: &[BucketNumber],
        group: Group,
        length: u64,
    ) -> Vec<Range<u64>> {
        let (device, _) = self.device_of(group);
        let Some(start) = self.start_of(group).filter(|_| length > 0) else { return Vec::new() };
        let end = start.saturating_add(length);
        let first = self.bucket_of_block(start).0;
        let last = self.bucket_of_block(end - 1).0;
        let buckets = &buckets[buckets.partition_point(|&bucket| bucket < first)
            ..buckets.partition_point(|&bucket| bucket <= last)];
        let to_blocks = |run: &[BucketNumber]| {
            let positions =
                device.positions_of(run[0]).start..device.positions_of(run[run.len() - 1]).end;
            positions.start.max(start) - start..positions.end.min(end) - start
        };
        buckets.chunk_by(|bucket, next| bucket + 1 == *next).map(to_blocks).collect()
    }

    /// The first records that are given for a group stay. Says whether these are the same.
    pub(crate) fn keep_refcounts(&self, group: Group, records: Vec<Refcount>) -> bool {
        let (device, number) = self.device_of(group);
        let Some(slot) = device.refcounts.get(number) else { return true };
        slot.set(records).err().is_none_or(|refused| slot.get() == Some(&refused))
    }

    #[inline]
    pub(crate) fn refcounts(&self, group: Group) -> Option<&[Refcount]> {
        let (device, number) = self.device_of(group);
        device.refcounts.get(number)?.get().map(Vec::as_slice)
    }

    pub(crate) fn add(&self, bucket: BucketNumber, delta: BucketDelta) {
        let bucket = &self.buckets[usize::from(bucket)];
        bucket.balance.fetch_add(delta.balance, Relaxed);
        bucket.memory.fetch_add(delta.memory, Relaxed);
        if delta.carried != 0 {
            bucket.carried.fetch_add(delta.carried, Relaxed);
        }
    }

    /// The buckets that are not proved right, in order.
    pub(crate) fn unbalanced(&self) -> Vec<BucketNumber> {
        // A run that is wrong leaves no entry on the buckets between its two ends.
        let mut crossing = 0u64;
        let mut is_wrong = |bucket: &Bucket| {
            let is_wrong = bucket.balance.load(Relaxed) != 0 || crossing != 0;
            crossing = crossing.wrapping_add(bucket.carried.load(Relaxed));
            is_wrong
        };
        (0..)
            .zip(&self.buckets)
            .filter(|(_, bucket)| is_wrong(bucket))
            .map(|(number, _)| number)
            .collect()
    }

    /// What a recheck of a bucket needs, in bytes.
    pub(crate) fn memory_for(&self, bucket: BucketNumber) -> u64 {
        self.buckets[usize::from(bucket)].memory.load(Relaxed)
    }

    pub(crate) fn memory_for_all(&self) -> u64 {
        self.buckets.iter().map(|bucket| bucket.memory.load(Relaxed)).sum()
    }

    pub(crate) fn is_for_inodes(&self, bucket: BucketNumber) -> bool {
        bucket >= self.realtime.end_bucket()
    }
}
