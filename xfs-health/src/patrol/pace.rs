//! Leaves the disk to other work.
//!
//! The idle I/O priority is not enough: most schedulers ignore it, and none can take back a read that
//! a hard disk has begun. So the disks' counters are watched. While they show I/O that is not ours, we
//! take one part in 200 of the disk's time. Fewer than one request in a hundred then waits behind
//! ours, and the pass still moves on.

use crate::block_device::sysfs::Known;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

const SHARE_WHEN_BUSY: u32 = 200;
const LONGEST_REST: Duration = Duration::from_secs(5);
/// A disk counts as busy for this long after the last I/O of others.
const BUSY_FOR: Duration = Duration::from_secs(2);
const NAP: Duration = Duration::from_millis(100);

pub(super) struct Pace<'a> {
    disks: &'a [Known],
    /// In bytes a second. 0 is no limit.
    rate: u64,
    stop: &'a AtomicBool,
    /// At the last look, in bytes: what the disks had moved, and what this thread had asked for.
    moved: u64,
    asked: u64,
    /// What this thread had asked for, and the disks had not counted yet.
    in_flight: u64,
    others_seen: Option<Instant>,
    resumed: Instant,
}

impl<'a> Pace<'a> {
    /// It must be used on the thread that reads. Without `disks`, it only keeps to the rate.
    pub(super) fn new(disks: &'a [Known], rate: u64, stop: &'a AtomicBool) -> Self {
        let mut pace = Self {
            disks,
            rate,
            stop,
            moved: 0,
            asked: 0,
            in_flight: 0,
            others_seen: None,
            resumed: Instant::now(),
        };
        pace.look();
        (pace.others_seen, pace.in_flight) = (None, 0);
        pace
    }

    /// Returns how many bytes this thread has asked for since the last look.
    fn look(&mut self) -> u64 {
        let moved = self.disks.iter().filter_map(Known::sectors_moved).sum::<u64>()
            * crate::units::SECTOR_BYTES;
        let asked = bytes_asked_for().unwrap_or(self.asked);
        let by_all = moved.saturating_sub(std::mem::replace(&mut self.moved, moved));
        let by_us = asked.saturating_sub(std::mem::replace(&mut self.asked, asked));
        if by_all > by_us + self.in_flight {
            self.others_seen = Some(Instant::now());
        }
        self.in_flight = by_us.saturating_sub(by_all);
        by_us
    }

    /// Waits for as long as the work since the last call requires. It has read at least `bytes`.
    pub(super) fn rest(&mut self, bytes: u64) {
        let worked = self.resumed.elapsed();
        let bytes = bytes.max(self.look());
        let by_rate = if self.rate > 0 {
            Duration::from_secs_f64(bytes as f64 / self.rate as f64)
        } else {
            Duration::ZERO
        };
        let when_busy =
            if bytes > 0 { LONGEST_REST.min(worked * SHARE_WHEN_BUSY) } else { Duration::ZERO };
        while !self.stop.load(Relaxed) {
            let is_busy = self.others_seen.is_some_and(|seen| seen.elapsed() < BUSY_FOR);
            let due = if is_busy { by_rate.max(when_busy) } else { by_rate };
            let Some(left) = due.checked_sub(self.resumed.elapsed()) else { break };
            std::thread::sleep(left.min(NAP));
            self.look();
        }
        self.resumed = Instant::now();
    }
}

/// What the kernel has read from storage for this thread, if it keeps count.
fn bytes_asked_for() -> Option<u64> {
    let counts = std::fs::read_to_string("/proc/thread-self/io").ok()?;
    counts.lines().find_map(|line| line.strip_prefix("read_bytes: ")?.parse().ok())
}
