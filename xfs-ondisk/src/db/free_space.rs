//! Free space, by the length of its runs.

use super::{Inspector, invalid};
use crate::Result;
use crate::format::Geometry;
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use std::collections::BTreeMap;

/// How to divide lengths.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Buckets {
    /// Each starts at a power of this number, which is 2 or more.
    Powers(u32),
    /// Each is this wide.
    Equal(u32),
    /// They start at 1 and at these lengths.
    From(Vec<u32>),
}

/// The free runs whose length is in one range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Bucket {
    /// The shortest length, in blocks.
    pub from: u64,
    /// The longest.
    pub to: u64,
    /// How many runs there are.
    pub extents: u64,
    /// The blocks in them.
    pub blocks: u64,
}

/// Counts runs by their length.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// # let inspector = xfs_ondisk::db::Inspector::open(xfs_ondisk::Devices::open("disk.img")?)?;
/// use xfs_ondisk::db::{Buckets, Histogram};
///
/// let mut histogram = Histogram::new(Buckets::Powers(2), inspector.volume().geometry())?;
/// inspector.free_runs(0, false)?.iter().for_each(|run| histogram.add(run.blocks.get()));
/// histogram.buckets().for_each(|bucket| println!("{bucket:?}"));
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone, Debug)]
#[doc(alias = "freesp")]
pub struct Histogram {
    rule: Buckets,
    longest: u64,
    filled: BTreeMap<u64, Bucket>,
}

impl Histogram {
    /// An empty one, for runs up to the size of an AG.
    pub fn new(mut rule: Buckets, geometry: &Geometry) -> Result<Self> {
        match &mut rule {
            Buckets::Powers(0 | 1) | Buckets::Equal(0) => return Err(invalid!("bad bucket size")),
            Buckets::From(starts) => starts.sort_unstable(),
            _ => {}
        }
        Ok(Self { rule, longest: geometry.ag_blocks.into(), filled: BTreeMap::new() })
    }

    /// Counts a run of this many blocks.
    pub fn add(&mut self, blocks: u32) {
        // No bucket starts at the longest length.
        let length = u64::from(blocks).clamp(1, self.longest - 1);
        let (from, next) = match self.rule {
            Buckets::Powers(base) => {
                let from = u64::from(base).pow(length.ilog(base.into()));
                (from, from * u64::from(base))
            }
            Buckets::Equal(width) => {
                let from = length - (length - 1) % u64::from(width);
                (from, from + u64::from(width))
            }
            Buckets::From(ref starts) => {
                let (below, above) =
                    starts.split_at(starts.partition_point(|&start| u64::from(start) <= length));
                (
                    below.last().map_or(1, |&start| start.max(1).into()),
                    above.first().map_or(u64::MAX, |&start| start.into()),
                )
            }
        };
        let to = if next >= self.longest { self.longest } else { next - 1 };
        let bucket = self.filled.entry(from).or_insert(Bucket { from, to, extents: 0, blocks: 0 });
        bucket.extents += 1;
        bucket.blocks += u64::from(blocks);
    }

    /// The buckets that are not empty, shortest first.
    pub fn buckets(&self) -> impl Iterator<Item = Bucket> {
        self.filled.values().copied()
    }
}

impl Inspector {
    /// The blocks on an AG's free list, then its free runs: shortest first if `by_size`.
    pub fn free_runs(&self, ag: u32, by_size: bool) -> Result<Vec<FreeExtent>> {
        let agf = self.salvaged_agf(ag)?;
        let listed =
            self.volume.free_list(ag).map_err(|error| self.warn(error)).unwrap_or_default();
        let mut runs: Vec<_> = listed
            .into_iter()
            .map(|block| FreeExtent { start: block.into(), blocks: 1.into() })
            .collect();
        if by_size {
            self.volume.salvage_records::<BySize>(
                agf.by_size(),
                &mut self.volume.blocks(),
                self,
                |run| runs.push(*run),
            )?;
        } else {
            self.volume.salvage_records::<ByBlock>(
                agf.by_block(),
                &mut self.volume.blocks(),
                self,
                |run| runs.push(*run),
            )?;
        }
        Ok(runs)
    }
}
