//! Faults on demand, for the tests of a server.

use crate::{Checker, Context, Verdict};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A checker that gives the verdicts which a test tells it to. Its clones share them.
///
/// Everything after the verdict is real: the alerts, the disable and the state file. It needs no root.
///
/// ```
/// use fshc_core::{Config, FakeFaults, Fshc, Verdict};
///
/// let folder = tempfile::tempdir()?;
/// let faults = FakeFaults::default();
/// let fshc = Fshc::builder(Config::default()).checker(faults.clone()).build()?;
/// let disk = fshc.attach(folder.path())?;
///
/// faults.set(&disk, Verdict::Faulted("the test has pulled it".into()));
/// fshc.check_now(&disk)?;
/// assert!(fshc.available().is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct FakeFaults(Arc<Mutex<BTreeMap<PathBuf, Verdict>>>);

impl FakeFaults {
    /// Gives this verdict at every later check of `mountpath`. [`Verdict::Healthy`] ends a fault.
    pub fn set(&self, mountpath: impl Into<PathBuf>, verdict: Verdict) {
        self.verdicts().insert(mountpath.into(), verdict);
    }

    fn verdicts(&self) -> MutexGuard<'_, BTreeMap<PathBuf, Verdict>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Checker for FakeFaults {
    fn name(&self) -> &str {
        "fake faults"
    }

    fn check(&self, context: &Context<'_>) -> Verdict {
        self.verdicts().get(&context.mountpath().path).cloned().unwrap_or(Verdict::Skipped)
    }
}
