//! What the two kinds of partition table have in common.

use super::{gpt, mbr};
use crate::Device;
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

pub(super) fn read(device: &dyn Device) -> Option<Table> {
    // A GPT that was replaced by an MBR often leaves its backup behind, so the MBR decides.
    match mbr::read(device) {
        Some(mbr::Found::Table(table)) => Some(table),
        Some(mbr::Found::GuardOfGpt) => gpt::read(device).or_else(|| {
            Some(Table {
                incomplete: Some("both copies of its GPT are damaged"),
                ..Table::default()
            })
        }),
        None => gpt::read(device),
    }
}

/// `None` if the numbers are too large to be meant.
pub(super) fn bytes_of(first_sector: u64, sectors: u64, sector_size: u64) -> Option<Range<u64>> {
    let end = first_sector.checked_add(sectors)?;
    Some(first_sector.checked_mul(sector_size)?..end.checked_mul(sector_size)?)
}
