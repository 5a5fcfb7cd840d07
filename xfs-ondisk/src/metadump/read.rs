//! A metadump as the devices that it was made of.

use crate::device::Readers;
use crate::device::failure::NotCaptured;
use crate::format::metadump::{
    DEVICE_SHIFT, HAS_REALTIME, Header, INDEX_SLOTS, Index, MAGIC_V1, MAGIC_V2, RunHeader,
};
use crate::format::{Layout, Sector};
use crate::probe::choose;
use crate::volume::Section;
use crate::{Device, Devices, Error, Result};
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

/// Sectors that follow each other both on the device and in the dump, by the first one's address.
#[derive(Default)]
struct Runs(BTreeMap<u64, Run>);

#[derive(Clone, Copy)]
struct Run {
    end: u64,
    /// Where it starts in the dump, in bytes.
    position: u64,
}

impl Runs {
    /// What comes later wins, as it does in a restore.
    fn insert(&mut self, start: u64, run: Run) {
        while let Some((&old_start, &old)) =
            self.0.range(..run.end).next_back().filter(|(_, old)| old.end > start)
        {
            self.0.remove(&old_start);
            if old.end > run.end {
                self.0.insert(
                    run.end,
                    Run {
                        end: old.end,
                        position: old.position + (run.end - old_start) * Sector::BYTES,
                    },
                );
            }
            if old_start < start {
                self.0.insert(old_start, Run { end: start, ..old });
            }
        }
        self.0.insert(start, run);
    }
}

#[derive(Clone)]
struct Captured {
    dump: Arc<dyn Device>,
    runs: Arc<Runs>,
    /// The address of the device's first sector.
    base: u64,
    size: u64,
}

impl Captured {
    fn address_of(&self, offset: u64) -> u64 {
        self.base + Sector::containing(offset).0.min((1 << DEVICE_SHIFT) - 1)
    }

    /// The run that holds a sector, and the address at which it starts.
    fn run_at(&self, address: u64) -> Option<(u64, &Run)> {
        let (&start, run) = self.runs.0.range(..=address).next_back()?;
        (run.end > address).then_some((start, run))
    }
}

impl Device for Captured {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            let sector = self.address_of(offset);
            let (start, run) = self.run_at(sector).ok_or_else(|| io::Error::other(NotCaptured))?;
            let skipped = (sector - start) * Sector::BYTES + offset % Sector::BYTES;
            let length = ((run.end - start) * Sector::BYTES - skipped).min(buffer.len() as u64);
            let (part, rest) = buffer.split_at_mut(length as usize);
            self.dump.read_at(run.position + skipped, part)?;
            (offset, buffer) = (offset.saturating_add(length), rest);
        }
        Ok(())
    }

    /// A dump can claim a device of any size, and a search must not crawl through what it lacks.
    fn next_data(&self, offset: u64) -> u64 {
        let sector = self.address_of(offset);
        if self.run_at(sector).is_some() {
            return offset;
        }
        match self.runs.0.range(sector..self.base + (1 << DEVICE_SHIFT)).next() {
            Some((&start, _)) => Sector(start - self.base).start(),
            None => self.size.max(offset),
        }
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.dump.is_backed_by(file)
    }
}

pub(crate) fn is_dump(device: &dyn Device) -> bool {
    let mut magic = [0; 4];
    device.read_at(0, &mut magic).is_ok()
        && [MAGIC_V1, MAGIC_V2].contains(&u32::from_be_bytes(magic))
}

pub(crate) fn open(dump: Arc<dyn Device>) -> Result<Devices> {
    let mut reader = Reader { dump: &*dump, position: 0, runs: Runs::default() };
    if reader.peek::<Header>()?.magic.get() == MAGIC_V1 {
        reader.format_1()
    } else {
        reader.format_2()
    }?;
    let runs = Arc::new(reader.runs);
    let section = |section: Section| {
        let base = (section as u64) << DEVICE_SHIFT;
        let last = runs.0.range(base..base + (1 << DEVICE_SHIFT)).next_back();
        let size = last.map_or(0, |(_, run)| Sector(run.end - base).start());
        Captured { dump: dump.clone(), runs: runs.clone(), base, size }
    };
    let mut data = section(Section::Data);
    let log = section(Section::Log);
    if data.read_at(0, &mut [0; Sector::LEN]).is_err() {
        return Err(Error::BadMetadump("it holds no superblock".into()));
    }
    // A dump does not record how long its devices were, so the superblock is believed.
    if let Ok(found) = choose::find(&Readers::new(Devices::new(data.clone())).data) {
        let geometry = &found.geometry;
        if u64::from(geometry.ag_count) > dump.size() / Sector::BYTES {
            let count = geometry.ag_count;
            return Err(Error::BadMetadump(format!(
                "it is too short to hold the headers of {count} AGs"
            )));
        }
        let internal_realtime = geometry.realtime.internal_start.is_some();
        data.size = if internal_realtime { u64::MAX } else { geometry.bytes(geometry.data_blocks) };
    }
    let devices =
        Devices::new(data).with_realtime(Captured { size: u64::MAX, ..section(Section::Realtime) });
    Ok(if log.size > 0 { devices.with_log(Captured { size: u64::MAX, ..log }) } else { devices })
}

struct Reader<'a> {
    dump: &'a dyn Device,
    position: u64,
    runs: Runs,
}

impl Reader<'_> {
    fn bad(&self, what: &str) -> Error {
        Error::BadMetadump(format!("{what} at byte {}", self.position))
    }

    fn need(&self, length: u64) -> Result<()> {
        let size = self.dump.size();
        if length <= size - self.position {
            return Ok(());
        }
        Err(Error::BadMetadump(format!(
            "it is truncated: it ends at byte {size}, in a part that runs to byte {}",
            self.position + length
        )))
    }

    fn peek<T: Layout>(&self) -> Result<T> {
        let bytes = &mut [0; size_of::<Index>()][..size_of::<T>()];
        self.need(bytes.len() as u64)?;
        self.dump
            .read_at(self.position, bytes)
            .map_err(|error| self.bad(&format!("reading fails ({error})")))?;
        T::view(bytes).copied().map_err(|_| self.bad("a header is cut short"))
    }

    fn take<T: Layout>(&mut self) -> Result<T> {
        let header = self.peek()?;
        self.position += size_of::<T>() as u64;
        Ok(header)
    }

    fn take_run(&mut self, address: u64, sectors: u64, last_section: Section) -> Result<()> {
        let section = address >> DEVICE_SHIFT;
        if sectors == 0
            || section > last_section as u64
            || (address + sectors) >> DEVICE_SHIFT != section
        {
            return Err(self.bad("a run of sectors is empty or outside every device"));
        }
        self.need(sectors * Sector::BYTES)?;
        self.runs.insert(address, Run { end: address + sectors, position: self.position });
        self.position += sectors * Sector::BYTES;
        Ok(())
    }

    fn format_1(&mut self) -> Result<()> {
        loop {
            let index: Index = self.take()?;
            let valid = index.magic.get() == MAGIC_V1 && index.sector_log == 9;
            let Some(sectors) = index.sectors.get(..index.count.get().into()).filter(|_| valid)
            else {
                return Err(self.bad("a damaged index ends"));
            };
            for run in sectors.chunk_by(|before, after| before.get().wrapping_add(1) == after.get())
            {
                self.take_run(run[0].get(), run.len() as u64, Section::Data)?;
            }
            if sectors.len() < INDEX_SLOTS {
                return Ok(());
            }
        }
    }

    fn format_2(&mut self) -> Result<()> {
        let header: Header = self.take()?;
        if header.magic.get() != MAGIC_V2 {
            return Err(Error::BadMetadump("it has the magic number of neither format".into()));
        }
        if header.version.get() != 2 || header.incompatible_flags.get() & !HAS_REALTIME != 0 {
            let version = header.version;
            let flags = header.incompatible_flags.get();
            return Err(Error::BadMetadump(format!(
                "version {version} with flags {flags:#x} is not known"
            )));
        }
        while self.position < self.dump.size() {
            let run: RunHeader = self.take()?;
            self.take_run(run.address.get(), run.sectors.get().into(), Section::Realtime)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_run_replaces_just_what_it_covers() {
        let mut runs = Runs::default();
        for (start, end, position) in
            [(0, 10, 0), (12, 14, 100_000), (4, 6, 200_000), (9, 13, 300_000)]
        {
            runs.insert(start, Run { end, position });
        }
        let all: Vec<_> =
            runs.0.iter().map(|(&start, run)| (start, run.end, run.position)).collect();
        assert_eq!(
            all,
            [(0, 4, 0), (4, 6, 200_000), (6, 9, 6 * 512), (9, 13, 300_000), (13, 14, 100_512)]
        );
    }
}
