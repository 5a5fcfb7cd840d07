//! Decides when to bring out a failed write that the kernel's log may be holding back.
//!
//! That costs a record of our own, and too many of those would push the kernel's out of the log. So
//! it is done soon only after the device has written something, and less often the longer that goes on.
//! Device-mapper does not count a write that it fails itself, so a device that seems idle gets it too.

use std::time::{Duration, Instant};

const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);

#[derive(Debug)]
pub(super) struct Flusher {
    /// The device's count of writes at the last flush.
    writes: Option<u64>,
    flushed: Instant,
    wait: Duration,
}

impl Flusher {
    pub(super) fn new() -> Self {
        Self { writes: None, flushed: Instant::now(), wait: FIRST_WAIT }
    }

    /// The disk has logged a failed write, so the message on its file may be next.
    pub(super) fn hurry(&mut self) {
        self.writes = None;
        self.wait = FIRST_WAIT;
    }

    pub(super) fn flush_if_due(&mut self, writes: Option<u64>) {
        let has_written = writes.is_none() || writes != self.writes;
        if has_written && self.flushed.elapsed() >= self.wait {
            self.wait = LONGEST_WAIT.min(2 * self.wait);
            self.flush(writes);
        } else if self.flushed.elapsed() >= LONGEST_WAIT {
            self.flush(writes);
        }
    }

    pub(super) fn flush(&mut self, writes: Option<u64>) {
        crate::kernel_log::flush();
        (self.writes, self.flushed) = (writes, Instant::now());
    }
}
