//! A device that goes bad while it is being read, and keeps a record of what was asked of it.

use crate::Image;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;
use xfs_ondisk::Device;

/// What happens to a sector once it has been read well so many times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decay {
    FailsAfter(u32),
    ReadsAsZeroesAfter(u32),
}

/// One read, in sectors of 512 bytes.
#[derive(Clone, Debug)]
pub struct Read {
    pub sectors: Range<u64>,
    pub failed: bool,
}

pub struct Flaky {
    pub image: Image,
    pub decaying: BTreeMap<u64, Decay>,
    /// These sectors always fail.
    pub dead: Range<u64>,
    pub sector_size: u32,
    /// How long each read takes.
    pub delay: Duration,
    reads: Mutex<Vec<Read>>,
}

impl Flaky {
    /// It starts out sound.
    pub fn new(image: Image) -> Self {
        Self {
            image,
            decaying: BTreeMap::new(),
            dead: 0..0,
            sector_size: 512,
            delay: Duration::ZERO,
            reads: Mutex::default(),
        }
    }

    pub fn with(mut self, sector: u64, decay: Decay) -> Self {
        self.decaying.insert(sector, decay);
        self
    }

    /// All reads so far.
    pub fn reads(&self) -> Vec<Read> {
        self.reads.lock().unwrap().clone()
    }

    pub fn failed_reads(&self) -> usize {
        self.reads().iter().filter(|read| read.failed).count()
    }
}

impl Device for Flaky {
    fn size(&self) -> u64 {
        self.image.size
    }

    fn sector_size(&self) -> u32 {
        self.sector_size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        std::thread::sleep(self.delay);
        self.image.read_at(offset, buffer)?;
        let sectors = offset / 512..(offset + buffer.len() as u64).div_ceil(512);
        let mut failed = self.dead.start < sectors.end && sectors.start < self.dead.end;
        let mut reads = self.reads.lock().unwrap();
        for (&sector, &decay) in self.decaying.range(sectors.clone()) {
            let before = reads.iter().filter(|read| read.sectors.contains(&sector)).count() as u32;
            match decay {
                Decay::FailsAfter(good) => failed |= before >= good,
                Decay::ReadsAsZeroesAfter(good) if before >= good => {
                    let from = (sector * 512).saturating_sub(offset) as usize;
                    buffer[from..].iter_mut().take(512).for_each(|byte| *byte = 0);
                }
                Decay::ReadsAsZeroesAfter(_) => {}
            }
        }
        reads.push(Read { sectors, failed });
        if failed { Err(io::Error::other("bad sector")) } else { Ok(()) }
    }
}
