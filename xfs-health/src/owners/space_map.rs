//! The kernel's own map of a device.

use super::owner::{FilePart, Raw, Structure, overlap};
use crate::block_device::sysfs::encode_device;
use crate::kernel::space_map::{self, Route};
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Device, Errno, Ino, Result, SectorRange, release};
use std::ops::Range;
use xfs_health_sys::*;

/// Answers for a sorted list of ranges, with as few questions to the kernel as it needs.
pub(super) struct SpaceMap<'a> {
    root: &'a Root,
    ranges: &'a [SectorRange],
    /// The stretch that was mapped last, and those of its records that touch the ranges.
    mapped: Option<(SectorRange, Vec<Kept>)>,
    /// Why some stretch was not mapped.
    pub failure: Option<Errno>,
}

struct Kept {
    record: fsmap,
    /// The furthest end of this record and those before it. Unlike the ends, these are in order.
    reach: u64,
}

/// The free runs of a stretch, in order.
pub(crate) struct FreeSpace {
    pub runs: Vec<Range<u64>>,
    /// Where the stretch ends: not before the one that was asked about.
    pub until: u64,
    /// Why there may be more.
    pub failure: Option<Errno>,
}

impl<'a> SpaceMap<'a> {
    pub(super) fn new(root: &'a Root, ranges: &'a [SectorRange]) -> Self {
        Self { root, ranges, mapped: None, failure: None }
    }

    /// The owners that the kernel knows, in the order of the device. Without reverse maps that is
    /// only free space; where a btree is damaged or the file system is frozen, nothing.
    pub(super) fn owners(&mut self, range: SectorRange) -> Result<Vec<(SectorRange, Raw)>> {
        if range.device == Device::Log {
            return Ok(vec![(range, Raw::Log)]);
        }
        let stretch = self.root.stretch_to_map(range);
        if !self.mapped.as_ref().is_some_and(|(mapped, _)| mapped.holds(range)) {
            self.mapped = Some((stretch, self.records(stretch)?));
        }
        let kept = self.mapped.as_ref().map_or(&[][..], |(_, kept)| kept);
        let first = kept.partition_point(|kept| kept.reach <= range.start.0);
        let near =
            kept[first..].iter().take_while(|kept| sectors(&kept.record).start < range.end.0);
        Ok(near.filter_map(|kept| decode(&kept.record, range)).collect())
    }

    fn records(&mut self, stretch: SectorRange) -> Result<Vec<Kept>> {
        // Each try at a frozen file system would wait as long, and leave another process asleep.
        if self.failure == Some(space_map::NO_ANSWER) {
            return Ok(Vec::new());
        }
        let first = self
            .ranges
            .partition_point(|range| (range.device, range.start) < (stretch.device, stretch.start));
        let mut ahead = &self.ranges[first..];
        let mut records = Vec::new();
        let mut reach = 0;
        let failure = self.root.map(stretch, |record| {
            // Both lists are in the order of their starts.
            let own = sectors(&record);
            while ahead
                .first()
                .is_some_and(|range| range.device == stretch.device && range.end.0 <= own.start)
            {
                ahead = &ahead[1..];
            }
            if ahead
                .first()
                .is_some_and(|range| range.device == stretch.device && range.start.0 < own.end)
            {
                reach = own.end.max(reach);
                records.push(Kept { record, reach });
            }
        })?;
        self.failure = failure.or(self.failure);
        Ok(records)
    }
}

impl Root {
    /// An old kernel leaves out records that start before the question does, and calls the gap
    /// free. No record crosses the start of a group, so such a kernel is asked for whole groups.
    fn stretch_to_map(&self, range: SectorRange) -> SectorRange {
        let Some(extent) = self.geometry.extent_on(range.device) else { return range };
        match range.device {
            _ if release::maps_from_any_sector() => range,
            Device::Data => {
                let start = self.geometry.ag_around(range.start.0).start;
                let end = self.geometry.ag_around(range.end.0 - 1).end.min(extent.end.0);
                SectorRange::of(Device::Data, start..end)
            }
            _ => extent,
        }
    }

    /// The free space from the start of `range` on.
    pub(crate) fn free_space(&self, range: SectorRange) -> Result<FreeSpace> {
        let stretch = self.stretch_to_map(range);
        let rest = SectorRange { end: stretch.end, ..range };
        let mut runs = Vec::new();
        let failure = self.map(stretch, |record| {
            if let Some((part, Raw::Free)) = decode(&record, rest) {
                runs.push(part.raw());
            }
        })?;
        Ok(FreeSpace { runs, until: stretch.end.0, failure })
    }

    /// Passes on the records of `stretch`. Returns the error that cut them short, unless it is fatal.
    fn map(&self, stretch: SectorRange, mut visit: impl FnMut(fsmap)) -> Result<Option<Errno>> {
        let fmr_device = if self.geometry.has_internal_realtime() {
            stretch.device.raw()
        } else {
            encode_device(self.block_device(stretch.device)?.number)
        };
        let block = u64::from(self.geometry.block_size);
        let first_byte = stretch.start.0 * SECTOR_BYTES / block * block;
        let last_byte =
            stretch.end.0.saturating_mul(SECTOR_BYTES).div_ceil(block).saturating_mul(block) - 1;
        let low = fsmap { fmr_device, fmr_physical: first_byte, ..Default::default() };
        let high = fsmap {
            fmr_device,
            fmr_physical: last_byte,
            fmr_owner: u64::MAX,
            fmr_offset: u64::MAX,
            fmr_flags: u32::MAX,
            ..Default::default()
        };
        let route = if release::maps_while_frozen() { Route::Direct } else { Route::ByHelper };
        let mut used_until = 0;
        let listed = space_map::for_each_record(self.fd(), [low, high], route, |mut record| {
            if record.fmr_device != fmr_device {
                return;
            }
            let end = record.fmr_physical.saturating_add(record.fmr_length);
            if is_free(&record) {
                // Between two calls, the kernel forgets how far a long shared extent reaches.
                record.fmr_physical = record.fmr_physical.max(used_until).min(end);
                record.fmr_length = end - record.fmr_physical;
            } else {
                used_until = used_until.max(end);
            }
            visit(record);
        });
        match listed {
            Ok(()) => Ok(None),
            Err(space_map::NO_ANSWER) => Ok(Some(space_map::NO_ANSWER)),
            Err(errno) => self.unless_fatal(errno).map(|()| Some(errno)),
        }
    }
}

fn is_free(record: &fsmap) -> bool {
    record.fmr_flags & FMR_OF_SPECIAL_OWNER != 0 && record.fmr_owner == FMR_OWN_FREE
}

fn sectors(record: &fsmap) -> Range<u64> {
    let start = record.fmr_physical / SECTOR_BYTES;
    start..start + record.fmr_length / SECTOR_BYTES
}

fn decode(record: &fsmap, range: SectorRange) -> Option<(SectorRange, Raw)> {
    let start = sectors(record).start;
    let part = overlap(range, &sectors(record))?;
    let has = |flag| record.fmr_flags & flag != 0;
    if !has(FMR_OF_SPECIAL_OWNER) {
        let by_flag = [
            (FMR_OF_EXTENT_MAP, FilePart::BlockMap),
            (FMR_OF_ATTR_FORK, FilePart::Attributes),
            (FMR_OF_PREALLOC, FilePart::Unwritten),
        ];
        let kind = by_flag
            .into_iter()
            .find(|&(flag, _)| has(flag))
            .map_or(FilePart::Data, |(_, kind)| kind);
        let offset = record.fmr_offset.wrapping_add((part.start.0 - start) * SECTOR_BYTES);
        return Some((part, Raw::File { number: Ino(record.fmr_owner), part: kind, offset }));
    }
    let raw = match record.fmr_owner {
        FMR_OWN_FREE => Raw::Free,
        XFS_FMR_OWN_LOG => Raw::Log,
        XFS_FMR_OWN_FS => Raw::Metadata(Structure::Headers),
        XFS_FMR_OWN_AG => Raw::Metadata(Structure::SpaceBtrees),
        XFS_FMR_OWN_INOBT => Raw::Metadata(Structure::InodeBtrees),
        XFS_FMR_OWN_INODES => Raw::Metadata(Structure::Inodes),
        XFS_FMR_OWN_REFC => Raw::Metadata(Structure::RefcountBtree),
        XFS_FMR_OWN_COW => Raw::Metadata(Structure::CowStaging),
        _ => return None,
    };
    Some((part, raw))
}
