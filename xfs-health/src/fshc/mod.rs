//! The XFS plug-in for [`fshc_core`]: the kernel's word starts a check at once.
//!
//! | The kernel says | Verdict |
//! |---|---|
//! | Shutdown, or device removed | FAULTED |
//! | Metadata is sick | DEGRADED if a scrub of just that confirms it, or cannot be run. Quota records alone are a warning |
//! | Its log tells of corruption, or of metadata that it could not read | DEGRADED |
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

mod files;
mod listener;
mod logged;
mod media;
mod metadata;
mod mountpath;

use crate::kernel_log::Access;
use crate::watch::Source;
use crate::{Error, Result, release};
use fshc_core::{Checker, Context, Mountpath, Verdict, Watch};
use listener::{Heard, Listener, lock};
use mountpath::{NAME, bookmark, is_not_ours, mount_of};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

/// Without reverse maps or parent pointers, a name takes a walk of the whole file system.
const TIME_FOR_NAMES: Duration = Duration::from_secs(3);

/// Judges mountpaths on XFS, and skips all others.
#[derive(Debug)]
pub struct XfsChecker {
    source: Source,
    /// What each mountpath's watch has heard. It goes when the watch does.
    heard: Mutex<HashMap<PathBuf, Weak<Mutex<Heard>>>>,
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
        NAME
    }

    fn check(&self, context: &Context<'_>) -> Verdict {
        let mountpath = context.mountpath();
        let listened = lock(&self.heard).get(&mountpath.path).and_then(Weak::upgrade);
        let mut heard = listened.map(|heard| lock(&heard).clone()).unwrap_or_default();
        judge(&mut heard, context).unwrap_or_else(|error| verdict_of(&error, &heard))
    }

    fn watch(&self, mountpath: &Mountpath) -> Option<Box<dyn Watch>> {
        if crate::kernel::files::is_on_xfs(&mountpath.path) == Ok(false) {
            return None;
        }
        // Without a descriptor to spare there is no way to say so; each check then reads the log itself.
        let listener = Listener::new(mountpath, self.source).ok()?;
        lock(&self.heard).insert(mountpath.path.clone(), Arc::downgrade(&listener.heard));
        Some(Box::new(listener))
    }

    fn bookmark(&self, mountpath: &Mountpath) -> Option<String> {
        mount_of(mountpath).ok().and_then(|_| bookmark())
    }

    fn uuid(&self, path: &Path) -> Option<[u8; 16]> {
        let directory = crate::kernel::files::is_on_xfs(path)
            .ok()?
            .then(|| std::fs::File::open(path).ok())??;
        Some(crate::Geometry::read(std::os::fd::AsFd::as_fd(&directory)).ok()?.uuid.0)
    }
}

fn verdict_of(error: &Error, heard: &Heard) -> Verdict {
    match error {
        Error::ShutDown(_) => Verdict::Faulted(
            format!("XFS has {}", heard.shutdown.as_deref().unwrap_or("shut down")).into(),
        ),
        Error::DeviceRemoved(_) => Verdict::Faulted("a device of this XFS was removed".into()),
        _ => Verdict::Inconclusive(format!("the XFS checks could not run: {error}").into()),
    }
}

fn judge(heard: &mut Heard, context: &Context<'_>) -> Result<Verdict> {
    let mount = match mount_of(context.mountpath()) {
        Err(error) if is_not_ours(&error) => return Ok(Verdict::Skipped),
        mount => mount?,
    };
    let mut root = mount.root()?;
    root.require_devices()?;
    // The marks come first, because reading them can make the kernel log something.
    let marked = metadata::marked(&root, heard, context)?;
    let log = logged::catch_up(&root, heard, context.mountpath())?;
    root.give_up_after(TIME_FOR_NAMES);
    // An error in one part must not hide what another has found.
    let or_why = |part: Result<Verdict>| part.unwrap_or_else(|error| verdict_of(&error, heard));
    let verdict = or_why(metadata::judge(&root, &marked.sick, context));
    let may_be_mended = !verdict.disables();
    let verdict = verdict.and(logged::judge(&root, heard, may_be_mended, context));
    let verdict = verdict.and(or_why(media::judge(&mount, &root, heard, context)));
    let verdict = verdict.and(or_why(logged::judge_pool(&root, heard)));
    let ending = or_why(root.last_look().map(|_| Verdict::Healthy));
    Ok(verdict.and(ending).and(blind_spots(log, marked.files_unseen, context)))
}

/// Says what the check could not see. It is a warning if corruption could have gone unnoticed.
fn blind_spots(log: Access, files_unseen: Option<Error>, context: &Context<'_>) -> Verdict {
    let files = files_unseen.map(|error| format!("the kernel's sickness marks on files: {error}"));
    let missed = match (log, &files) {
        (Access::Whole, _) => None,
        _ if !release::marks_corruption() => Some(format!(
            "corruption that programs ran into, because this kernel does not mark it, and {log}"
        )),
        (_, Some(files)) => Some(format!("{files}; and {log}")),
        (_, None) => {
            context.did_not_see(format!("failed reads of metadata: {log}"));
            None
        }
    };
    match missed {
        Some(what) => Verdict::Warning(format!("could not see {what}").into()),
        None => {
            if let Some(what) = files {
                context.did_not_see(what);
            }
            Verdict::Healthy
        }
    }
}
