//! A watcher that misses nothing silently and is never in the way.
//!
//! It starts from the kernel's present marks and [its log](crate::kernel_log), adds paths to events,
//! notices lost events, can repair, and holds no descriptor on the file system between uses. Where
//! the health monitor is missing or taken it polls. Its first [`Notice`] says what it cannot see.
//!
//! ```no_run
//! let fs = xfs_health::Mount::open("/data")?;
//! let mut watcher = fs.watch().start()?;
//! for notice in &mut watcher {
//!     println!("{}", notice?);
//! }
//! println!("at the unmount: {}", watcher.state().verdict());
//! # Ok::<(), xfs_health::Error>(())
//! ```

mod blind_spots;
mod failed_reads;
mod fanotify;
mod feed;
mod flusher;
mod healer;
mod instance;
mod locator;
mod marks;
mod notice;
mod sight;
mod state;
#[cfg(feature = "tokio")]
mod stream;
mod watcher;

pub use notice::{Notice, Source};
pub use state::State;
#[cfg(feature = "tokio")]
pub use stream::NoticeStream;
pub use watcher::Watcher;

use crate::Mount;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// A watcher that is not started yet.
#[derive(Clone, Debug)]
#[must_use = "a watcher does nothing until it is started"]
pub struct WatchBuilder {
    mount: Mount,
    verbose: bool,
    repair: bool,
    best_source: Source,
    interval: Duration,
    file_marks: bool,
    kernel_log: bool,
    /// Whether, without `file_marks`, they are still read if nothing else would tell of a sick file.
    file_marks_when_busy: bool,
    /// Whether notices get paths.
    names: bool,
    /// I/O errors in records of the log before this one do not count.
    forgiven_before: u64,
    cancel: Arc<AtomicBool>,
}

impl Mount {
    /// Prepares a watcher.
    pub fn watch(&self) -> WatchBuilder {
        WatchBuilder {
            mount: self.clone(),
            verbose: false,
            repair: false,
            best_source: Source::Monitor,
            interval: Duration::from_secs(1),
            file_marks: true,
            kernel_log: true,
            file_marks_when_busy: false,
            names: true,
            forgiven_before: 0,
            cancel: Arc::default(),
        }
    }
}

impl WatchBuilder {
    /// Also reports metadata that scrub finds healthy. A scrub of many files then floods the queue.
    pub fn verbose(self, verbose: bool) -> Self {
        Self { verbose, ..self }
    }

    /// Repairs what is marked or reported as damaged. A repair can discard data and names.
    ///
    /// Nothing is repaired once a media error has been seen, and no file without reverse maps.
    pub fn repair(self, repair: bool) -> Self {
        Self { repair, ..self }
    }

    /// Uses no better source than this. [`Source::Fanotify`] leaves the monitor to xfs_healer.
    pub fn source(self, best_source: Source) -> Self {
        Self { best_source, ..self }
    }

    /// How often to poll without the monitor: each second by default, and at most each millisecond.
    pub fn poll_interval(self, interval: Duration) -> Self {
        Self { interval: interval.max(Duration::from_millis(1)), ..self }
    }

    /// Whether to read the marks of files too, as by default. That reads every inode: at the start,
    /// after lost events, and for up to 2% of the time when polling.
    pub fn file_marks(self, file_marks: bool) -> Self {
        Self { file_marks, ..self }
    }

    /// Whether to read the kernel's log too, as by default. Before Linux 6.9, only the log tells of
    /// corruption, so the verdict is never healthy without it.
    pub fn kernel_log(self, kernel_log: bool) -> Self {
        Self { kernel_log, ..self }
    }

    /// For the mountpath checker: never long at work, and never the one to wake an idle disk.
    #[cfg(feature = "fshc")]
    pub(crate) fn quietly(self, forgiven_before: u64) -> Self {
        Self {
            file_marks: false,
            file_marks_when_busy: true,
            names: false,
            forgiven_before,
            ..self
        }
    }

    /// Once `flag` is set, a reading of all inodes ends with [`Error::Cancelled`](crate::Error::Cancelled).
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancel: flag, ..self }
    }
}
