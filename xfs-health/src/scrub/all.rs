//! A scrub of the whole file system, and its options.

use crate::Mount;
use std::fmt;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// How far a scrub has come. After a repair it starts again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Inodes checked so far.
    pub done: u64,
    /// Inodes in use when the scrub began.
    pub total: u64,
}

/// A scrub of every group, every inode, and the counters, ready to [`run`](Self::run).
///
/// ```no_run
/// let report = xfs_health::Mount::open("/data")?.scrub_all().gentle().run()?;
/// for finding in &report.damaged {
///     println!("{finding}");
/// }
/// # Ok::<(), xfs_health::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a scrub does nothing until it is run"]
pub struct ScrubAll<'a> {
    pub(super) mount: &'a Mount,
    pub(super) threads: usize,
    pub(super) rest: Duration,
    pub(super) repair: bool,
    pub(super) vectored: bool,
    pub(super) progress: Option<&'a (dyn Fn(Progress) + Sync)>,
    pub(super) cancel: Option<&'a AtomicBool>,
}

impl Mount {
    /// Prepares a scrub of all metadata, with a thread for each processor.
    pub fn scrub_all(&self) -> ScrubAll<'_> {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        ScrubAll {
            mount: self,
            threads,
            rest: Duration::ZERO,
            repair: false,
            vectored: true,
            progress: None,
            cancel: None,
        }
    }
}

impl<'a> ScrubAll<'a> {
    /// How many threads to use, from 1 to 256.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: threads.clamp(1, 256), ..self }
    }

    /// Pauses after each check.
    pub fn rest(self, rest: Duration) -> Self {
        Self { rest, ..self }
    }

    /// Leaves the disk to other work: one thread, and a pause after each check.
    pub fn gentle(self) -> Self {
        self.threads(1).rest(Duration::from_micros(100))
    }

    /// Repairs what is damaged, then scrubs again. A repair can discard data and names.
    pub fn repair(self, repair: bool) -> Self {
        Self { repair, ..self }
    }

    /// Makes one call for each check, as on a kernel before 6.10.
    pub fn force_fallback(self, force: bool) -> Self {
        Self { vectored: !force, ..self }
    }

    /// Calls `callback` from the working threads as inodes are checked.
    pub fn progress(self, callback: &'a (dyn Fn(Progress) + Sync)) -> Self {
        Self { progress: Some(callback), ..self }
    }

    /// Ends the scrub soon after `flag` is set. The report then says so, and is not healthy.
    pub fn cancel_on(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }
}

impl fmt::Debug for ScrubAll<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScrubAll")
            .field("mount", self.mount)
            .field("threads", &self.threads)
            .field("repair", &self.repair)
            .finish_non_exhaustive()
    }
}
