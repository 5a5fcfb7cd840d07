//! Reads every sector of a device, and narrows each failure to the sectors that are bad.
//!
//! The kernel does the reading where it can (Linux 7.0). Elsewhere the block device is read with
//! `O_DIRECT`, which finds the same sectors but cannot tell the kernel of them.
//!
//! ```no_run
//! use std::time::Duration;
//! use xfs_health::{Device, Mount};
//!
//! let fs = Mount::open("/data")?;
//! for bad in fs.verify_media(Device::Data).rest(Duration::from_millis(1)).scan() {
//!     let bad = bad?;
//!     for owner in fs.owners(bad.range)? {
//!         println!("{}: {owner}", if bad.is_damage() { "hurt" } else { "not verified" });
//!     }
//! }
//! # Ok::<(), xfs_health::Error>(())
//! ```

mod narrow;
mod reader;
mod report;
mod steps;

pub use report::{BadRange, Certainty, Progress, Report, Step};
pub use steps::Steps;

use crate::{Device, Mount, Sector};
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// A scan of one device, ready to start.
#[derive(Clone, Debug)]
#[must_use = "a scan does nothing until it is started"]
pub struct VerifyMedia<'a> {
    mount: &'a Mount,
    device: Device,
    range: Range<u64>,
    io_size: u32,
    rest: Duration,
    rate: Option<u64>,
    report: bool,
    skip_free: bool,
    fallback: bool,
    clears_alarms: bool,
    /// Whether each step is a single read, for a caller that sets the pace itself.
    single_reads: bool,
    cancel: Option<&'a AtomicBool>,
}

/// The kernel makes no larger read.
const LARGEST_IO: u32 = 1 << 20;

impl Mount {
    /// Prepares a scan of all that the file system has on `device`.
    #[doc(alias = "XFS_IOC_VERIFY_MEDIA")]
    pub fn verify_media(&self, device: Device) -> VerifyMedia<'_> {
        VerifyMedia {
            mount: self,
            device,
            range: 0..u64::MAX,
            io_size: LARGEST_IO,
            rest: Duration::ZERO,
            rate: None,
            report: false,
            skip_free: false,
            fallback: false,
            clears_alarms: false,
            single_reads: false,
            cancel: None,
        }
    }
}

impl<'a> VerifyMedia<'a> {
    /// Scans only these sectors, widened to whole sectors of the device and cut at its end.
    pub fn range(self, sectors: Range<Sector>) -> Self {
        Self { range: sectors.start.0..sectors.end.0, ..self }
    }

    /// Goes on from the [`position`](Progress::position) that an earlier scan had reached.
    pub fn resume_from(self, position: Sector) -> Self {
        Self { range: position.0..self.range.end, ..self }
    }

    /// The size of each read in bytes, rounded down to a power of two from 4 KiB to 1 MiB.
    pub fn io_size(self, bytes: u32) -> Self {
        Self { io_size: 1 << bytes.clamp(4096, LARGEST_IO).ilog2(), ..self }
    }

    /// Pauses between reads, for at most four seconds, which is all that the kernel can count.
    pub fn rest(self, rest: Duration) -> Self {
        Self { rest: rest.min(Duration::from_secs(4)), ..self }
    }

    /// Reads no more than this in a second. Time that is lost is not made up for. 0 lifts the limit.
    pub fn rate(self, bytes_per_second: u64) -> Self {
        Self { rate: Some(bytes_per_second).filter(|&rate| rate > 0), ..self }
    }

    /// Tells the kernel of sectors that are exactly known to be bad, and so its health monitor.
    pub fn report(self, report: bool) -> Self {
        Self { report, ..self }
    }

    /// Leaves out free space.
    pub fn skip_free(self, skip_free: bool) -> Self {
        Self { skip_free, ..self }
    }

    /// Reads the block device itself, as on a kernel before 7.0.
    pub fn force_fallback(self, fallback: bool) -> Self {
        Self { fallback, ..self }
    }

    /// If every sector of the data device's range reads well, says so in the kernel's log. Each
    /// [watcher](crate::watch) then forgets the failed reads in that range.
    pub fn clear_alarms(self, clears_alarms: bool) -> Self {
        Self { clears_alarms, ..self }
    }

    #[cfg(feature = "patrol")]
    pub(crate) fn in_single_reads(self) -> Self {
        Self { single_reads: true, ..self }
    }

    /// Ends the scan with [`Error::Cancelled`](crate::Error::Cancelled) soon after `flag` is set.
    pub fn cancel_on(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }
}
