//! A device with changes that are kept in memory, or in a temporary file. The device beneath is never written to.

use super::Device;
use super::failure::NoTemporaryRoom;
use crate::format::Sector;
use rangemap::RangeSet;
use std::fs::File;
use std::fs::Metadata;
use std::io;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

const SECTOR: u64 = Sector::BYTES;

/// The changed sectors. They share one allocation, since a change can have hundreds of thousands.
#[derive(Default)]
struct Sectors {
    in_memory: Vec<[u8; Sector::LEN]>,
    /// For each one's offset on the device, its place: in memory, or behind those in the file.
    places: foldhash::HashMap<u64, usize>,
    /// The folder for that file. Without one, all stay in memory.
    folder: Option<PathBuf>,
    file: Option<Mutex<File>>,
}

/// 16 MiB.
const MOST_IN_MEMORY: usize = 1 << 15;

impl Sectors {
    fn has(&self, start: u64) -> bool {
        self.places.contains_key(&start)
    }

    fn in_file(
        &self,
        place: usize,
        skipped: usize,
        access: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut file = self
            .file
            .as_ref()
            .ok_or(io::ErrorKind::NotFound)?
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let offset = (place - self.in_memory.len()) as u64 * SECTOR + skipped as u64;
        file.seek(SeekFrom::Start(offset)).and_then(|_| access(&mut file))
    }

    fn read(&self, place: usize, skipped: usize, buffer: &mut [u8]) -> io::Result<()> {
        match self.in_memory.get(place) {
            Some(sector) => buffer.copy_from_slice(&sector[skipped..][..buffer.len()]),
            None => self.in_file(place, skipped, |file| file.read_exact(buffer))?,
        }
        Ok(())
    }

    fn write(&mut self, start: u64, sector: [u8; Sector::LEN]) -> io::Result<()> {
        let place = self.places.get(&start).copied().unwrap_or(self.places.len());
        match &self.folder {
            Some(folder) if place >= MOST_IN_MEMORY => {
                let failed = |error| io::Error::other(NoTemporaryRoom(folder.clone(), error));
                if self.file.is_none() {
                    self.file = Some(tempfile::tempfile_in(folder).map_err(failed)?.into());
                }
                self.in_file(place, 0, |file| file.write_all(&sector)).map_err(failed)?;
            }
            _ if place == self.in_memory.len() => self.in_memory.push(sector),
            _ => self.in_memory[place] = sector,
        }
        self.places.insert(start, place);
        Ok(())
    }
}

pub(crate) struct Overlay {
    beneath: Arc<dyn Device>,
    sectors: RwLock<Sectors>,
    /// Where those are, in order, which a hash map cannot say.
    written: RwLock<RangeSet<u64>>,
}

impl Overlay {
    pub(crate) fn new(beneath: Arc<dyn Device>) -> Self {
        Self { beneath, sectors: RwLock::default(), written: RwLock::default() }
    }

    /// Keeps what exceeds 16 MiB in a file without a name, in `folder`.
    #[cfg(feature = "repair")]
    pub(crate) fn spilling(beneath: Arc<dyn Device>, folder: &std::path::Path) -> Self {
        let sectors = Sectors { folder: Some(folder.into()), ..Sectors::default() };
        Self { sectors: sectors.into(), ..Self::new(beneath) }
    }

    fn sectors(&self) -> RwLockReadGuard<'_, Sectors> {
        self.sectors.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// How many bytes it holds.
    pub(crate) fn held(&self) -> u64 {
        self.sectors().places.len() as u64 * SECTOR
    }

    /// The sectors that it holds, in bytes.
    pub(crate) fn written(&self) -> RangeSet<u64> {
        self.written.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn holds_any_of(&self, bytes: &Range<u64>) -> bool {
        self.written.read().unwrap_or_else(PoisonError::into_inner).overlaps(bytes)
    }

    /// Fails past the device's end, or if the rest of a sector that is changed in part cannot be read.
    pub(crate) fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let written = self.inside(offset, bytes.len())?;
        let mut sectors = self.sectors.write().unwrap_or_else(PoisonError::into_inner);
        if !sectors_of(&written).all(|start| sectors.has(start)) {
            self.written
                .write()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(Sector::round_down(written.start)..written.end.next_multiple_of(SECTOR));
        }
        for start in sectors_of(&written) {
            let (in_sector, in_bytes) = shared_part(start, &written);
            let mut sector = [0; Sector::LEN];
            match sectors.places.get(&start) {
                _ if in_sector.len() == sector.len() => {}
                Some(&place) => sectors.read(place, 0, &mut sector)?,
                None => self.beneath.read_at(start, &mut sector)?,
            }
            sector[in_sector].copy_from_slice(&bytes[in_bytes]);
            sectors.write(start, sector)?;
        }
        Ok(())
    }

    fn inside(&self, offset: u64, length: usize) -> io::Result<Range<u64>> {
        let end = offset.checked_add(length as u64).filter(|&end| end <= self.size());
        Ok(offset..end.ok_or(io::ErrorKind::UnexpectedEof)?)
    }

    /// Reads around what is held, for when the device cannot give all of `wanted`.
    fn read_gaps(
        &self,
        sectors: &Sectors,
        wanted: &Range<u64>,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        let held = sectors_of(wanted).filter(|&start| sectors.has(start));
        let mut from = wanted.start;
        for next in held.chain([wanted.end]) {
            if from < next {
                let gap = (from - wanted.start) as usize..(next - wanted.start) as usize;
                self.beneath.read_at(from, &mut buffer[gap])?;
            }
            from = next + SECTOR;
        }
        Ok(())
    }
}

/// The offsets of the sectors that `bytes` touch.
fn sectors_of(bytes: &Range<u64>) -> impl Iterator<Item = u64> + use<> {
    (bytes.start / SECTOR..bytes.end.div_ceil(SECTOR)).map(|sector| sector * SECTOR)
}

/// What the sector at `start` and `bytes` have in common, counted from the start of each.
fn shared_part(start: u64, bytes: &Range<u64>) -> (Range<usize>, Range<usize>) {
    let shared = start.max(bytes.start)..(start + SECTOR).min(bytes.end);
    let from = |first: u64| (shared.start - first) as usize..(shared.end - first) as usize;
    (from(start), from(bytes.start))
}

impl Device for Overlay {
    fn size(&self) -> u64 {
        self.beneath.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let Some(wanted) =
            self.inside(offset, buffer.len()).ok().filter(|it| self.holds_any_of(it))
        else {
            return self.beneath.read_at(offset, buffer);
        };
        let sectors = self.sectors();
        let is_held = |start: u64| sectors.has(start);
        if !sectors_of(&wanted).all(is_held)
            && let Err(error) = self.beneath.read_at(offset, buffer)
        {
            if !sectors_of(&wanted).any(is_held) {
                return Err(error);
            }
            self.read_gaps(&sectors, &wanted, buffer)?;
        }
        for start in sectors_of(&wanted) {
            let Some(&place) = sectors.places.get(&start) else { continue };
            let (in_sector, in_buffer) = shared_part(start, &wanted);
            sectors.read(place, in_sector.start, &mut buffer[in_buffer])?;
        }
        Ok(())
    }

    fn sector_size(&self) -> u32 {
        self.beneath.sector_size()
    }

    fn next_data(&self, offset: u64) -> u64 {
        let written = self.written.read().unwrap_or_else(PoisonError::into_inner);
        let next = written.overlapping(offset..u64::MAX).next();
        self.beneath.next_data(offset).min(next.map_or(u64::MAX, |run| run.start.max(offset)))
    }

    fn is_backed_by(&self, file: &Metadata) -> bool {
        self.beneath.is_backed_by(file)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_as_a_copy_that_was_written_to() {
        let mut copy: Vec<u8> = (0..8192).map(|at| (at % 251) as u8).collect();
        let overlay = Overlay::new(Arc::new(copy.clone()));
        for (turn, (offset, length)) in
            [(100, 30), (500, 1100), (4096, 512), (8000, 192)].into_iter().enumerate()
        {
            copy[offset..][..length].fill(turn as u8);
            overlay.write_at(offset as u64, &copy[offset..][..length]).unwrap();
        }
        for start in (0..7000).step_by(97) {
            let mut read = [0; 1192];
            overlay.read_at(start as u64, &mut read).unwrap();
            assert_eq!(read, copy[start..][..1192]);
        }
        assert!(overlay.write_at(8190, &[0; 3]).is_err());
    }
}
