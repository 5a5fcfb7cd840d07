//! Many signatures are sought in the same few sectors. If one of those is bad, it is tried only once.
//!
//! When the search is over, each failure is told once more and then forgotten. So whoever reads the
//! file system learns of it, and can still find out that it was a passing one.

use crate::Device;
use crate::device::failure::is_no_answer;
use crate::format::Sector;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{PoisonError, RwLock};

pub(super) struct FailedReadCache<D> {
    device: D,
    /// The sectors that have failed by themselves, with what the device said.
    failed: RwLock<BTreeMap<u64, String>>,
    is_searching: AtomicBool,
}

impl<D> FailedReadCache<D> {
    pub(super) fn new(device: D) -> Self {
        Self { device, failed: RwLock::default(), is_searching: true.into() }
    }

    pub(super) fn end_search(&self) {
        self.is_searching.store(false, Ordering::Relaxed);
    }

    /// What the device said when one of these sectors failed.
    fn earlier_failure(&self, sectors: Range<u64>) -> Option<String> {
        let failed = self.failed.read().unwrap_or_else(PoisonError::into_inner);
        let (&sector, words) = failed.range(sectors).next()?;
        let words = words.clone();
        drop(failed);
        if !self.is_searching.load(Ordering::Relaxed) {
            self.failed.write().unwrap_or_else(PoisonError::into_inner).remove(&sector);
        }
        Some(words)
    }
}

impl<D: Device> Device for FailedReadCache<D> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let sectors = Sector::containing(offset).0
            ..offset.saturating_add(buffer.len() as u64).div_ceil(Sector::BYTES);
        if let Some(words) = self.earlier_failure(sectors.clone()) {
            return Err(io::Error::other(words));
        }
        self.device.read_at(offset, buffer).inspect_err(|error| {
            let is_one_sector = sectors.end - sectors.start == 1;
            let is_media_error =
                error.kind() != io::ErrorKind::UnexpectedEof && !is_no_answer(error);
            if is_one_sector && is_media_error && self.is_searching.load(Ordering::Relaxed) {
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

    #[cfg(feature = "change")]
    fn writable(&self) -> Option<std::sync::Arc<dyn crate::device::WritableDevice>> {
        self.device.writable()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fails its first read, and no other.
    struct Hiccup(AtomicBool);

    impl Device for Hiccup {
        fn size(&self) -> u64 {
            4096
        }

        fn read_at(&self, _: u64, _: &mut [u8]) -> io::Result<()> {
            let has_failed = self.0.swap(true, Ordering::Relaxed);
            if has_failed { Ok(()) } else { Err(io::Error::other("hiccup")) }
        }
    }

    #[test]
    fn a_failure_of_the_search_is_told_once_more_and_then_tried_again() {
        let device = FailedReadCache::new(Hiccup(false.into()));
        let reads = |length| device.read_at(0, &mut vec![0; length]).is_ok();
        assert_eq!([reads(512), reads(512), reads(4096)], [false; 3]);
        device.end_search();
        assert_eq!([reads(4096), reads(4096), reads(512)], [false, true, true]);
    }
}
