//! How fast a device answers, and how fast it may be asked.

use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// A read from memory takes less than this, and half a nanosecond for each byte. Any disk takes more.
const MEMORY_LATENCY: Duration = Duration::from_micros(40);
/// Slow reads raise a score and quick ones lower it. A few slow ones may be a thread that was
/// put aside, and many quick ones a drive's cache, so both take a run to change our mind.
const SLOW_AT: u8 = 4;
const HIGHEST: u8 = 200;
/// How long a wait for the rate may keep a cancellation waiting.
const LONGEST_NAP: Duration = Duration::from_millis(50);

/// Tells a device that is worth asking for many things at once from one that is as quick as memory.
#[derive(Default)]
pub(crate) struct Gauge {
    score: AtomicU8,
    is_slow: AtomicBool,
}

impl Gauge {
    #[inline]
    pub(crate) fn is_slow(&self) -> bool {
        self.is_slow.load(Relaxed)
    }

    /// Threads may overwrite each other's scores, which costs a sample and no more.
    #[inline]
    pub(crate) fn note(&self, bytes: usize, took: Duration) {
        let before = self.score.load(Relaxed);
        let was_slow = took > MEMORY_LATENCY + Duration::from_nanos(bytes as u64 / 2);
        let score = if was_slow { HIGHEST.min(before + 1) } else { before.saturating_sub(1) };
        if score != before {
            self.score.store(score, Relaxed);
            self.is_slow.store(score >= SLOW_AT || score > 0 && self.is_slow(), Relaxed);
        }
    }
}

/// A cap on bytes a second.
pub(crate) struct Rate {
    bytes_per_second: u64,
    next_read: Mutex<Instant>,
}

impl Rate {
    pub(crate) fn new(bytes_per_second: u64) -> Self {
        Self { bytes_per_second, next_read: Instant::now().into() }
    }

    /// Waits until `bytes` more may be read, or `give_up` says so.
    pub(crate) fn wait(&self, bytes: usize, give_up: impl Fn() -> bool) {
        while !give_up() {
            let mut next_read = self.next_read.lock().unwrap_or_else(PoisonError::into_inner);
            let now = Instant::now();
            if *next_read <= now {
                // A nap that was too long is made up for, but a pause earns no burst.
                let from = (*next_read).max(now.checked_sub(LONGEST_NAP).unwrap_or(now));
                *next_read =
                    from + Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64);
                return;
            }
            let nap = (*next_read - now).min(LONGEST_NAP);
            drop(next_read);
            std::thread::sleep(nap);
        }
    }
}
