//! What all kinds of partition table have in common.

use std::ops::Range;

#[derive(Default)]
pub(super) struct Table {
    pub partitions: Vec<Partition>,
    /// What is odd, but hides nothing.
    pub notes: Vec<String>,
    /// Why some partitions may be missing from the list.
    pub incomplete: Option<&'static str>,
}

pub(super) struct Partition {
    /// As Linux counts them.
    pub number: u32,
    pub bytes: Range<u64>,
    /// What its type says that it is, if that leaves no room for a file system.
    pub reserved_for: Option<&'static str>,
}

/// `None` if the numbers are too large to be meant.
pub(super) fn bytes_of(first_sector: u64, sectors: u64, sector_size: u64) -> Option<Range<u64>> {
    let end = first_sector.checked_add(sectors)?;
    Some(first_sector.checked_mul(sector_size)?..end.checked_mul(sector_size)?)
}
