//! The XFS plug-in for [`fshc_core`]: the kernel's word starts a check at once.
//!
//! | The kernel says | Verdict |
//! |---|---|
//! | Shutdown, or device removed | FAULTED |
//! | Metadata is sick | DEGRADED if a scrub of just that confirms it, or cannot be run. Quota records alone are a warning |
//! | Media or file I/O errors | The range is verified. DEGRADED at `error_limit` distinct bad blocks, or if it is too large to narrow |
//!
//! ```no_run
//! use fshc_core::{Config, Fshc};
//! use xfs_health::fshc::XfsChecker;
//!
//! let fshc = Fshc::builder(Config::default()).checker(XfsChecker::new()).build()?;
//! fshc.attach("/data/1")?;
//! # Ok::<(), fshc_core::Error>(())
//! ```

mod listener;
mod media;
mod metadata;

use crate::watch::Source;
use crate::{Error, Mount};
use fshc_core::{Checker, Context, Mountpath, Verdict, Watch};
use listener::{Heard, Listener};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

/// How often the marks are read where the health monitor cannot be had.
const POLL_INTERVAL: Duration = Duration::from_secs(2);

/// Judges mountpaths on XFS, and skips all others.
#[derive(Debug)]
pub struct XfsChecker {
    source: Source,
    /// What each mountpath's watch has heard. It goes when the watch does.
    heard: Mutex<HashMap<PathBuf, Weak<Mutex<Heard>>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl XfsChecker {
    /// A checker that takes each file system's health monitor if it is free.
    pub fn new() -> Self {
        Self { source: Source::Monitor, heard: Mutex::default() }
    }

    /// With `false`, leaves the monitor to xfs_healer, and uses polling and fanotify.
    #[must_use]
    pub fn take_monitor(self, take: bool) -> Self {
        Self { source: if take { Source::Monitor } else { Source::Fanotify }, ..self }
    }
}

impl Default for XfsChecker {
    fn default() -> Self {
        Self::new()
    }
}

impl Checker for XfsChecker {
    fn name(&self) -> &str {
        "xfs"
    }

    fn check(&self, context: &Context<'_>) -> Verdict {
        let mountpath = context.mountpath();
        let heard = lock(&self.heard)
            .get(&mountpath.path)
            .and_then(Weak::upgrade)
            .map(|heard| lock(&heard).clone())
            .unwrap_or_default();
        let judge = || {
            let mount = Mount::containing(&mountpath.path)?;
            // Another file system in its place is for the standard probes to report.
            if mountpath
                .identity
                .uuid
                .as_ref()
                .is_some_and(|uuid| *uuid != mount.uuid().to_string().replace('-', ""))
            {
                return Ok(Verdict::Skipped);
            }
            Ok(metadata::judge(&mount, &heard, context)?
                .and(media::judge(&mount, &heard, context)?))
        };
        judge().unwrap_or_else(|error| match error {
            Error::ShutDown(_) => Verdict::Faulted(
                format!("XFS has {}", heard.shutdown.as_deref().unwrap_or("shut down")).into(),
            ),
            Error::NotXfs(_) | Error::NotRoot { .. } | Error::Unmounted(_) => Verdict::Skipped,
            error => Verdict::Inconclusive(error.to_string().into()),
        })
    }

    fn watch(&self, mountpath: &Mountpath) -> Option<Box<dyn Watch>> {
        // Reading every inode's marks would wake an idle disk, so that is left to checks.
        let builder = Mount::containing(&mountpath.path)
            .ok()?
            .watch()
            .file_marks(false)
            .poll_interval(POLL_INTERVAL);
        let watcher = builder
            .clone()
            .source(self.source)
            .start()
            .or_else(|_| builder.source(Source::Polling).start())
            .ok()?;
        let heard = Arc::default();
        lock(&self.heard).insert(mountpath.path.clone(), Arc::downgrade(&heard));
        Some(Box::new(Listener { watcher, heard }))
    }

    fn uuid(&self, path: &Path) -> Option<[u8; 16]> {
        let directory = crate::kernel::files::is_on_xfs(path)
            .ok()?
            .then(|| std::fs::File::open(path).ok())??;
        Some(crate::Geometry::read(std::os::fd::AsFd::as_fd(&directory)).ok()?.uuid.0)
    }
}
