//! A map of what lies where, coarse enough to draw.

use crate::format::{Geometry, Group};
use crate::volume::Section;
use std::ops::Range;

const MOST_CELLS: u64 = 8192;
const MOST_ROWS: u64 = 64;
const MOST_COLUMNS: u64 = 256;

/// What each stretch of a file system is used for. [`page`](crate::page) draws it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SpaceMap {
    /// By device, and on each in the order of the disk.
    pub(crate) rows: Vec<Row>,
    /// For each of the report's losses, the first byte of a device that it is about.
    pub(crate) places_of_losses: Vec<(Section, u64)>,
}

/// One group, or several where there are very many.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    pub groups: (Group, Group),
    pub section: Section,
    pub bytes: Range<u64>,
    pub cell_size: u64,
    /// For each cell, how many of its bytes have each [`Use`].
    pub cells: Vec<[u64; 6]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    Free,
    Data,
    Metadata,
    Log,
    /// Damage hides whether what is not accounted for is free.
    Unknown,
    /// Besides any of the others.
    Unreadable,
}

impl SpaceMap {
    pub(crate) fn new(geometry: &Geometry) -> Self {
        let realtime = &geometry.realtime;
        let realtime_section =
            if realtime.internal_start.is_some() { Section::Data } else { Section::Realtime };
        let kinds = [
            (Group::Ag as fn(u32) -> Group, geometry.ag_count, Section::Data),
            (Group::Realtime, realtime.group_count, realtime_section),
        ];
        let groups_per_row = |count: u32| u64::from(count).div_ceil(MOST_ROWS).max(1) as u32;
        let row_count: u32 = kinds.iter().map(|kind| kind.1.div_ceil(groups_per_row(kind.1))).sum();
        let columns = (MOST_CELLS / u64::from(row_count.max(1))).min(MOST_COLUMNS);
        let mut rows = Vec::new();
        for (group, count, section) in kinds {
            let step = groups_per_row(count);
            let mut cell_size = None;
            for first in (0..count).step_by(step as usize) {
                let groups = (group(first), group(first.saturating_add(step).min(count) - 1));
                let end = geometry.group_offset(groups.1, geometry.group_blocks(groups.1));
                let bytes = geometry.group_offset(groups.0, 0)..end;
                let length = bytes.end.saturating_sub(bytes.start);
                // All rows of a kind have one scale, so a short last group looks short.
                let cell_size = *cell_size.get_or_insert(length.div_ceil(columns).max(1));
                let cells = vec![[0; 6]; length.div_ceil(cell_size).min(columns) as usize];
                rows.push(Row { groups, section, bytes, cell_size, cells });
            }
        }
        Self { rows, places_of_losses: Vec::new() }
    }

    pub(crate) fn add(&mut self, section: Section, bytes: Range<u64>, used_for: Use) {
        let first =
            self.rows.partition_point(|row| (row.section, row.bytes.end) <= (section, bytes.start));
        let rows = self.rows[first..]
            .iter_mut()
            .take_while(|row| row.section == section && row.bytes.start < bytes.end);
        for row in rows {
            let first = bytes.start.saturating_sub(row.bytes.start) / row.cell_size;
            for column in first as usize..row.cells.len() {
                let cell = row.cell_bytes(column);
                if cell.start >= bytes.end {
                    break;
                }
                let sum = &mut row.cells[column][used_for as usize];
                *sum = sum.saturating_add(
                    cell.end.min(bytes.end).saturating_sub(cell.start.max(bytes.start)),
                );
            }
        }
    }

    /// The row and the column that show this byte.
    pub(crate) fn locate(&self, section: Section, offset: u64) -> Option<(usize, usize)> {
        let index = self
            .rows
            .iter()
            .position(|row| row.section == section && row.bytes.contains(&offset))?;
        let row = &self.rows[index];
        Some((index, ((offset - row.bytes.start) / row.cell_size) as usize))
    }
}

impl Row {
    pub(crate) fn cell_bytes(&self, column: usize) -> Range<u64> {
        let start = self.bytes.start.saturating_add(self.cell_size.saturating_mul(column as u64));
        start..self.bytes.end.min(start.saturating_add(self.cell_size)).max(start)
    }

    /// A cell's bytes by their use, adding up to its size. Shared blocks have been counted for each file.
    pub(crate) fn shares(&self, column: usize) -> [(Use, u64); 5] {
        let cell = &self.cells[column];
        let bytes = self.cell_bytes(column);
        let mut left = bytes.end - bytes.start;
        let mut shares = [Use::Log, Use::Metadata, Use::Free, Use::Data, Use::Unknown].map(|it| {
            let share = cell[it as usize].min(left);
            left -= share;
            (it, share)
        });
        // What nothing claims is an AG's btrees or a directory. A realtime section has none of those.
        let rest = if matches!(self.groups.0, Group::Ag(_)) { 1 } else { 2 };
        shares[rest].1 += left;
        shares
    }
}
