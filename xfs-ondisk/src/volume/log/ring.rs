//! Reads the log's sectors, which form a ring.

use crate::device::{Device, Scheduler, Section};
use crate::format::Lsn;
use crate::format::log::{SECTOR, cycle_of};
use crate::locate::Locate;
use crate::{Place, Result, Structure};
use std::ops::Range;

/// The log's sectors. They are written round and round, and each holds the number of its pass.
///
/// A *position* counts sectors from the start of pass 0, so that going round needs no thought.
#[derive(Clone)]
pub(crate) struct Ring {
    pub(super) device: Scheduler,
    pub(super) section: Section,
    pub(super) start: u64,
    pub sectors: u32,
}

impl Ring {
    pub(crate) fn place(&self, position: u64) -> Place {
        let sector = self.lsn(position).sector();
        Place::new(Structure::Log)
            .on(self.section)
            .at(self.start + u64::from(sector) * SECTOR as u64)
    }

    /// Adds the sectors at `positions` to `bytes`.
    pub(crate) fn read(&self, mut positions: Range<u64>, bytes: &mut Vec<u8>) -> Result<()> {
        while !positions.is_empty() {
            let until_wrap = self.sectors - self.lsn(positions.start).sector();
            let count = (positions.end - positions.start).min(until_wrap.into());
            let place = self.place(positions.start);
            let old_length = bytes.len();
            bytes.resize(old_length + count as usize * SECTOR, 0);
            let read = self.device.read_at(place.offset.unwrap_or(0), &mut bytes[old_length..]);
            read.inspect_err(|_| bytes.truncate(old_length)).in_place(place)?;
            positions.start += count;
        }
        Ok(())
    }

    pub(super) fn sector(&self, position: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read(position..position + 1, &mut bytes).map(|()| bytes)
    }

    pub(super) fn cycle(&self, sector: u32) -> Result<u32> {
        Ok(self.sector(sector.into())?.first_chunk().map_or(0, cycle_of))
    }

    pub(crate) fn lsn(&self, position: u64) -> Lsn {
        Lsn::new(
            (position / u64::from(self.sectors)) as u32,
            (position % u64::from(self.sectors)) as u32,
        )
    }

    pub(crate) fn position_of(&self, lsn: Lsn) -> u64 {
        u64::from(lsn.cycle()) * u64::from(self.sectors) + u64::from(lsn.sector())
    }

    /// The sectors before `end`, and the position of the first. None precede pass 1.
    pub(crate) fn before(&self, end: u64, count: u32) -> Result<(u64, Vec<u8>)> {
        let first =
            end.saturating_sub(count.min(self.sectors).into()).max(self.sectors.into()).min(end);
        let mut bytes = Vec::new();
        self.read(first..end, &mut bytes).map(|()| (first, bytes))
    }
}
