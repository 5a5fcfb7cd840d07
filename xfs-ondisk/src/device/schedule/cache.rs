//! A cache for the small reads of a caller who walks a volume, since each may be a network request.

use crate::device::failure;
use bytes::Bytes;
use lru::LruCache;
use std::io;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A page holds a whole chunk of 64 inodes, and is no smaller than any sector.
const PAGE: u64 = 64 << 10;
/// 32 MiB.
const MOST_PAGES: NonZeroUsize = NonZeroUsize::new(512).unwrap();
const MOST_PAGES_AHEAD: u64 = 16;
/// A read of this length is worth a request of its own.
const LARGE_READ: u64 = 256 << 10;

pub(super) struct Cache {
    device_size: u64,
    pages: Mutex<LruCache<u64, Bytes, foldhash::fast::RandomState>>,
    /// A disk that has failed a read is asked for nothing that is not needed.
    is_off: AtomicBool,
}

impl Cache {
    pub(super) fn new(device_size: u64) -> Self {
        let pages = LruCache::with_hasher(MOST_PAGES, Default::default());
        Self { device_size, pages: pages.into(), is_off: false.into() }
    }

    fn pages(&self) -> MutexGuard<'_, LruCache<u64, Bytes, foldhash::fast::RandomState>> {
        self.pages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` if the caller must read `range` itself, and so learn whether those very bytes are bad.
    pub(super) fn read(
        &self,
        range: Range<u64>,
        fetch: impl Fn(u64, &mut [u8]) -> io::Result<()>,
    ) -> Option<io::Result<Bytes>> {
        let is_small = !range.is_empty() && range.end - range.start < LARGE_READ;
        if !is_small || range.end > self.device_size || self.is_off.load(Relaxed) {
            return None;
        }
        let end_page = range.end.div_ceil(PAGE);
        let mut parts = Vec::new();
        for number in range.start / PAGE..end_page {
            let held = self.pages().get(&number).cloned();
            let page = match held.map_or_else(|| self.load(number..end_page, &fetch), Ok) {
                Ok(page) => page,
                Err(error) if failure::is_no_answer(&error) => return Some(Err(error)),
                Err(_) => {
                    self.is_off.store(true, Relaxed);
                    return None;
                }
            };
            let start = range.start.saturating_sub(number * PAGE);
            parts.push(page.slice(start as usize..(range.end - number * PAGE).min(PAGE) as usize));
        }
        Some(Ok(if parts.len() == 1 { parts.swap_remove(0) } else { parts.concat().into() }))
    }

    /// Reads `needed` in one request, and returns its first page. It goes on for as many pages as are
    /// held just before it, so the requests of a sequential reader double in length.
    fn load(
        &self,
        needed: Range<u64>,
        fetch: impl Fn(u64, &mut [u8]) -> io::Result<()>,
    ) -> io::Result<Bytes> {
        let pages = self.pages();
        let behind = (0..needed.start).rev().take_while(|number| pages.contains(number));
        let ahead = behind.take(MOST_PAGES_AHEAD as usize).count() as u64;
        drop(pages);

        let end = needed.end.max(needed.start + ahead).saturating_mul(PAGE).min(self.device_size);
        let mut bytes = vec![0; (end - needed.start * PAGE) as usize];
        fetch(needed.start * PAGE, &mut bytes)?;
        // Each page is a copy, or one of them could keep the whole request in memory.
        let loaded: Vec<Bytes> = bytes.chunks(PAGE as usize).map(Bytes::copy_from_slice).collect();
        let mut pages = self.pages();
        for (number, page) in (needed.start..).zip(&loaded) {
            pages.put(number, page.clone());
        }
        Ok(loaded[0].clone())
    }
}
