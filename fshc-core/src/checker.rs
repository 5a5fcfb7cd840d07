//! What a plug-in implements.

use crate::inbox::Inbox;
use crate::{Config, Mountpath, Verdict};
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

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
}

/// A plug-in or callback that panics must not take our thread with it.
pub(crate) fn guarded<T>(call: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(call)).ok()
}

/// What a checker is told.
pub struct Context<'a> {
    pub(crate) mountpath: &'a Mountpath,
    pub(crate) config: &'a Config,
    pub(crate) offender: Option<PathBuf>,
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
        self.offender.as_deref()
    }

    /// Says that the disk has answered. The deadlines for a hung disk count from the last such
    /// call, so a long check should make one after each step.
    pub fn keep_alive(&self) {
        self.inbox.beat();
    }
}

impl std::fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context")
            .field("mountpath", self.mountpath)
            .field("offender", &self.offender)
            .finish_non_exhaustive()
    }
}
