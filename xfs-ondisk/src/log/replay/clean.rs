//! Shows a clean log in place of the one that has been replayed.

use crate::device::Section;
use crate::format::log::SECTOR;
use crate::format::log::clean::CleanLog;
use crate::{Device, Devices, Volume};
use std::sync::Arc;

/// The log's sectors are made as they are read, since it can have two gigabytes of them.
struct WithCleanLog {
    beneath: Arc<dyn Device>,
    start: u64,
    log: CleanLog,
}

/// The volume's devices, with a log that is clean and in pass `cycle`.
pub(super) fn with_clean_log(volume: &Volume, devices: Devices, cycle: u32) -> Devices {
    let (section, start) = volume.log_position();
    with_log(devices, section, start, volume.clean_log(cycle, volume.superblock().uuid))
}

pub(crate) fn with_log(
    mut devices: Devices,
    section: Section,
    start: u64,
    log: CleanLog,
) -> Devices {
    if let Some(device) = devices.slot(section) {
        *device = Arc::new(WithCleanLog { beneath: device.clone(), start, log });
    }
    devices
}

impl WithCleanLog {
    fn end(&self) -> u64 {
        self.start + u64::from(self.log.sectors) * SECTOR as u64
    }

    /// Fills `buffer` with the log's bytes from `from` on.
    fn make(&self, from: u64, buffer: &mut [u8]) {
        let first = (from / SECTOR as u64) as u32;
        let skipped = from as usize % SECTOR;
        if skipped == 0 && buffer.len().is_multiple_of(SECTOR) {
            return self.log.fill(first, buffer);
        }
        let mut sectors = vec![0; (skipped + buffer.len()).next_multiple_of(SECTOR)];
        self.log.fill(first, &mut sectors);
        buffer.copy_from_slice(&sectors[skipped..][..buffer.len()]);
    }
}

impl Device for WithCleanLog {
    fn size(&self) -> u64 {
        self.beneath.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        let length = buffer.len() as u64;
        let index_of = |at: u64| at.saturating_sub(offset).min(length) as usize;
        let end = self.end();
        let (rest, after) = buffer.split_at_mut(index_of(end));
        let (before, inside) = rest.split_at_mut(index_of(self.start));
        if !inside.is_empty() {
            self.make(offset.max(self.start) - self.start, inside);
        }
        let outside = [(offset, before), (offset.max(end), after)].into_iter();
        outside
            .filter(|(_, part)| !part.is_empty())
            .try_for_each(|(offset, part)| self.beneath.read_at(offset, part))
    }

    fn sector_size(&self) -> u32 {
        self.beneath.sector_size()
    }

    fn next_data(&self, offset: u64) -> u64 {
        let beneath = self.beneath.next_data(offset);
        if offset < self.end() { beneath.min(self.start.max(offset)) } else { beneath }
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.beneath.is_backed_by(file)
    }
}
