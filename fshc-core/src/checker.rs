//! What a plug-in implements.

use crate::runtime::inbox::Inbox;
use crate::{Config, Mountpath, Verdict};
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// One way to judge a mountpath. Its calls may block: each runs on that mountpath's own thread.
///
/// ```
/// use fshc_core::{Checker, Context, Verdict};
///
/// struct Marker;
///
/// impl Checker for Marker {
///     fn name(&self) -> &str {
///         "marker"
///     }
///
///     fn check(&self, context: &Context<'_>) -> Verdict {
///         match context.mountpath().path.join("retired").exists() {
///             true => Verdict::Degraded("it is marked as retired".into()),
///             false => Verdict::Healthy,
///         }
///     }
/// }
/// ```
pub trait Checker: Send + Sync {
    /// A short name, for messages.
    fn name(&self) -> &str;

    /// Judges a mountpath. A panic counts as [`Verdict::Inconclusive`].
    fn check(&self, context: &Context<'_>) -> Verdict;

    /// Called whenever a mountpath comes into use. The watch is dropped when it goes out of use.
    fn watch(&self, _: &Mountpath) -> Option<Box<dyn Watch>> {
        None
    }

    /// The UUID of the file system at `path`, for kernels that cannot tell it.
    fn uuid(&self, _path: &Path) -> Option<[u8; 16]> {
        None
    }

    /// Called when an operator enables a mountpath. A checker that judges by a record of past
    /// errors returns its place in that record, and forgives what came before it. The text is
    /// kept in the state file: see [`Mountpath::bookmark`].
    fn bookmark(&self, _: &Mountpath) -> Option<String> {
        None
    }
}

/// A source of news about a mountpath, with a descriptor that becomes readable when there is some.
pub trait Watch: AsFd + Send {
    /// Takes all news that is waiting, and says whether it calls for a check at once. Called at
    /// the start, and then whenever the descriptor is readable.
    fn take_news(&mut self) -> bool;

    /// Whether no more news can come, so that it should be dropped.
    fn has_ended(&self) -> bool {
        false
    }

    /// What an operator should know of the watch itself: that it falls back, is blind to something,
    /// or has failed. Called after each `take_news`; each note becomes an [`Alert::Watching`](crate::Alert::Watching).
    fn take_notes(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// A plug-in or callback that panics must not take our thread with it.
pub(crate) fn guarded<T>(call: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(call)).ok()
}

/// What a checker is told.
pub struct Context<'a> {
    pub(crate) mountpath: &'a Mountpath,
    pub(crate) config: &'a Config,
    pub(crate) offenders: &'a [PathBuf],
    pub(crate) not_seen: Mutex<Vec<String>>,
    pub(crate) checkers: &'a [Arc<dyn Checker>],
    pub(crate) inbox: &'a Inbox,
}

impl Context<'_> {
    /// The mountpath to judge.
    pub fn mountpath(&self) -> &Mountpath {
        self.mountpath
    }

    /// The settings.
    pub fn config(&self) -> &Config {
        self.config
    }

    /// The file whose error started the check.
    pub fn offender(&self) -> Option<&Path> {
        self.offenders.first().map(PathBuf::as_path)
    }

    /// That file, and up to 32 others that were reported since the last check.
    pub fn offenders(&self) -> &[PathBuf] {
        self.offenders
    }

    /// Names something that this check could not look at, and that is too slight for a warning.
    /// It is listed beside the verdict, in [`Status::not_seen`](crate::Status::not_seen).
    pub fn did_not_see(&self, what: impl Into<String>) {
        self.not_seen.lock().unwrap_or_else(PoisonError::into_inner).push(what.into());
    }

    /// Says that the disk has answered. The deadlines for a hung disk count from the last such
    /// call, so a long check should make one after each step.
    pub fn keep_alive(&self) {
        self.inbox.beat();
    }
}

impl<'a> Context<'a> {
    pub(crate) fn new(
        mountpath: &'a Mountpath,
        config: &'a Config,
        checkers: &'a [Arc<dyn Checker>],
        inbox: &'a Inbox,
    ) -> Self {
        Self { mountpath, config, offenders: &[], not_seen: Mutex::default(), checkers, inbox }
    }

    /// Waits for `retry_delay`. The pause is ours, and must not look like a hung disk.
    pub(crate) fn pause(&self) {
        let until = std::time::Instant::now() + self.config.retry_delay;
        while let Some(left) = until.checked_duration_since(std::time::Instant::now()) {
            self.keep_alive();
            std::thread::sleep(left.min(self.config.slow_after / 2));
        }
        self.keep_alive();
    }
}

impl std::fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context")
            .field("mountpath", self.mountpath)
            .field("offenders", &self.offenders)
            .finish_non_exhaustive()
    }
}
