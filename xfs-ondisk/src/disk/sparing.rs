//! Many signatures are sought in the same few sectors. If one of those is bad, it is tried only once.

use crate::Device;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::{PoisonError, RwLock};

pub(super) struct Sparing<D> {
    device: D,
    /// The sectors that have failed by themselves, with what the device said.
    failed: RwLock<BTreeMap<u64, String>>,
}

impl<D> Sparing<D> {
    pub(super) fn new(device: D) -> Self {
        Self { device, failed: RwLock::default() }
    }
}

impl<D: Device> Device for Sparing<D> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let sectors = offset / 512..offset.saturating_add(buffer.len() as u64).div_ceil(512);
        if let Some((_, words)) =
            self.failed.read().unwrap_or_else(PoisonError::into_inner).range(sectors.clone()).next()
        {
            return Err(io::Error::other(words.clone()));
        }
        self.device.read_at(offset, buffer).inspect_err(|error| {
            if sectors.end - sectors.start == 1 && error.kind() != io::ErrorKind::UnexpectedEof {
                self.failed
                    .write()
                    .unwrap_or_else(PoisonError::into_inner)
                    .insert(sectors.start, error.to_string());
            }
        })
    }

    fn sector_size(&self) -> u32 {
        self.device.sector_size()
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.device.is_backed_by(file)
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        self.device.known_bad()
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.device.next_data(offset)
    }
}
