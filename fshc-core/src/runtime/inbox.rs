//! Where the data path leaves word for the scheduler, without locks and in bounded memory.

use crate::Config;
use arc_swap::ArcSwapOption;
use std::hash::BuildHasher;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// How many reported files are kept for a check, and how many places each may take among them.
pub(crate) const MOST_OFFENDERS: usize = 32;
const PLACES: usize = 4;

/// One mountpath's.
pub(crate) struct Inbox {
    epoch: Instant,
    /// Stays set until a check starts.
    triggered: AtomicBool,
    /// A small hash table of the reported files. The hashes stand apart, so that the report of a
    /// file that is known, or that finds no room, only reads them. 0 is a free place.
    hashes: [AtomicU64; MOST_OFFENDERS],
    offenders: [ArcSwapOption<PathBuf>; MOST_OFFENDERS],
    hasher: foldhash::fast::RandomState,
    /// The file whose report set the trigger.
    first: ArcSwapOption<PathBuf>,
    /// When its probe last made progress, in nanoseconds from the epoch.
    heartbeat: AtomicU64,
    /// The ID of the thread that runs its probe.
    thread: AtomicI32,
}

impl Inbox {
    pub(crate) fn new(epoch: Instant) -> Self {
        Self {
            epoch,
            triggered: false.into(),
            hashes: Default::default(),
            offenders: Default::default(),
            hasher: Default::default(),
            first: None.into(),
            heartbeat: 0.into(),
            thread: 0.into(),
        }
    }

    #[inline]
    pub(crate) fn is_triggered(&self) -> bool {
        self.triggered.load(Relaxed)
    }

    /// A place for this file, unless it has one already or there is none.
    #[inline]
    pub(crate) fn vacancy(&self, path: &Path) -> Option<Vacancy> {
        let hash = self.hasher.hash_one(path.as_os_str().as_encoded_bytes()) | 1 << 63;
        for step in 0..PLACES {
            let index = (hash as usize).wrapping_add(step) % MOST_OFFENDERS;
            match self.hashes[index].load(Relaxed) {
                0 => return Some(Vacancy { index, hash }),
                held if held == hash => return None,
                _ => {}
            }
        }
        None
    }

    pub(crate) fn keep(&self, Vacancy { index, hash }: Vacancy, path: &Path) {
        if self.hashes[index].compare_exchange(0, hash, SeqCst, SeqCst).is_ok() {
            self.offenders[index].store(Some(Arc::new(path.into())));
        }
    }

    /// Says whether this was the first trigger, of which the scheduler must be told.
    pub(crate) fn trigger(&self, offender: &Path) -> bool {
        self.first.store(Some(Arc::new(offender.into())));
        !self.triggered.swap(true, SeqCst)
    }

    /// Clears the trigger, and returns the reported files, with the one that caused it first.
    pub(crate) fn take(&self) -> Vec<PathBuf> {
        self.triggered.store(false, SeqCst);
        let mut files: Vec<PathBuf> =
            self.first.swap(None).map(Arc::unwrap_or_clone).into_iter().collect();
        for (hash, offender) in self.hashes.iter().zip(&self.offenders) {
            // A place whose file is still on its way stays taken, for the next check.
            if let Some(file) = offender.swap(None) {
                hash.store(0, SeqCst);
                files.extend(
                    Some(Arc::unwrap_or_clone(file)).filter(|file| files.first() != Some(file)),
                );
            }
        }
        files
    }

    pub(crate) fn now(&self) -> Duration {
        self.epoch.elapsed()
    }

    pub(crate) fn beat(&self) {
        self.heartbeat.store(self.now().as_nanos() as u64, Relaxed);
    }

    pub(crate) fn note_thread(&self) {
        self.thread.store(rustix::thread::gettid().as_raw_nonzero().get(), Relaxed);
    }

    /// Whether the probe waits because its file system is frozen. No call asks that of a file system
    /// without freezing it, but the kernel names the function in which a thread sleeps.
    pub(crate) fn waits_for_thaw(&self) -> bool {
        let path = format!("/proc/self/task/{}/wchan", self.thread.load(Relaxed));
        let function = std::fs::read_to_string(path).unwrap_or_default();
        function.contains("percpu_rwsem_wait") || function.contains("sb_start_write")
    }

    pub(crate) fn last_beat(&self) -> Duration {
        Duration::from_nanos(self.heartbeat.load(Relaxed))
    }
}

pub(crate) struct Vacancy {
    index: usize,
    hash: u64,
}

/// The times of a mountpath's last soft errors.
pub(crate) struct SoftErrors {
    /// A ring as long as the limit. Each holds when its error leaves the window; 0 is none.
    expiries: Box<[AtomicU64]>,
    next: AtomicUsize,
    window: Duration,
}

impl SoftErrors {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            expiries: (0..config.io_err_limit).map(|_| 0.into()).collect(),
            next: 0.into(),
            window: config.io_err_time,
        }
    }

    /// Counts an error, and says whether the window now holds more than the limit.
    pub(crate) fn exceeded_at(&self, now: Duration) -> bool {
        let oldest = &self.expiries[self.next.fetch_add(1, Relaxed) % self.expiries.len()];
        oldest.swap((now + self.window).as_nanos() as u64, Relaxed) > now.as_nanos() as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ring_agrees_with_counting_the_window() {
        let mut random = fastrand::Rng::with_seed(1);
        for io_err_limit in 1..12 {
            let config = Config { io_err_limit, ..Config::default() };
            let ring = SoftErrors::new(&config);
            let mut times = vec![];
            for _ in 0..300 {
                let now = times.last().copied().unwrap_or_default()
                    + Duration::from_millis(random.u64(..20_000 / u64::from(io_err_limit)));
                times.push(now);
                let in_window =
                    times.iter().filter(|&&time| now - time < config.io_err_time).count();
                assert_eq!(ring.exceeded_at(now), in_window > io_err_limit as usize);
            }
        }
    }
}
