//! The checker, as its users hold it.

mod attach;
mod builder;

pub use builder::Builder;

use crate::CheckCounts;
use crate::runtime::inbox::SoftErrors;
use crate::runtime::policy::Delay;
use crate::runtime::shared::{Inner, Shared};
use crate::state::registry::attached;
use crate::survey::{self, Purpose, Survey};
use crate::{Actor, Alert, Config, Disabled, Error, Kind, Result, State, Status, Verdict, kind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

/// The health checker of a server's mountpaths. Threads can share it.
///
/// A path that names a mountpath or a file on one must start as [`attach`](Self::attach) returned it.
pub struct Fshc {
    shared: Arc<Shared>,
    scheduler: Option<JoinHandle<()>>,
    /// Nothing is sent on this. It closes when the state_sync of the state file has ended.
    sync_ended: crossbeam_channel::Receiver<()>,
}

/// The mountpaths that could be used at one moment, sorted. It is meant to be held briefly.
#[derive(Debug)]
pub struct Available(arc_swap::Guard<Arc<Vec<PathBuf>>>);

impl std::ops::Deref for Available {
    type Target = [PathBuf];

    #[inline]
    fn deref(&self) -> &[PathBuf] {
        &self.0
    }
}

impl Fshc {
    /// The mountpaths that may be used. This takes no lock.
    #[inline]
    pub fn available(&self) -> Available {
        Available(self.shared.available.load())
    }

    /// Hands over an error that `path` gave, to be judged by [`Kind::of`]. This never blocks and
    /// never touches the disk. A path on no mountpath is ignored.
    pub fn report(&self, path: impl AsRef<Path>, error: &(dyn std::error::Error + 'static)) {
        self.signal(path.as_ref(), || Kind::of(error));
    }

    /// [`report`](Self::report), for a caller who knows what kind of error it is.
    pub fn report_as(
        &self,
        kind: Kind,
        path: impl AsRef<Path>,
        error: &(dyn std::error::Error + 'static),
    ) {
        self.signal(path.as_ref(), || {
            if kind == Kind::Metadata && kind::is_not_found(error) { Kind::Benign } else { kind }
        });
    }

    /// Asks for a check as a hard error would: after an identity mismatch, say, or a failed walk.
    pub fn request_check(&self, path: impl AsRef<Path>) {
        self.signal(path.as_ref(), || Kind::Hard);
    }

    #[inline]
    fn signal(&self, path: &Path, kind: impl FnOnce() -> Kind) {
        let routes = self.shared.routes.load();
        let Some((inbox, soft_errors)) = routes.find(path) else { return };
        let vacancy = inbox.vacancy(path);
        if vacancy.is_none() && inbox.is_triggered() {
            return;
        }
        let kind = kind();
        if kind == Kind::Benign {
            return;
        }
        if let Some(vacancy) = vacancy {
            inbox.keep(vacancy, path);
        }
        let triggers =
            !inbox.is_triggered() && (kind != Kind::Soft || soft_errors.exceeded_at(inbox.now()));
        if triggers && inbox.trigger(path) {
            self.shared.wake();
        }
    }

    /// Every mountpath, detached ones too, sorted. This never touches a disk.
    pub fn show(&self) -> Vec<Status> {
        self.shared.lock().slots.values().map(|slot| slot.status()).collect()
    }

    /// Waits until each mountpath has been looked for, so that none is pending and the names of
    /// their disks are today's. Says whether that was within `timeout`.
    pub fn settle(&self, timeout: Duration) -> bool {
        let pending = |inner: &mut Inner| {
            inner.slots.values().any(|slot| {
                let is_unseen = !slot.record.detached && slot.policy.presence.is_none();
                is_unseen && slot.policy.delay() < Delay::Suspect
            })
        };
        !self
            .shared
            .changed
            .wait_timeout_while(self.shared.lock(), timeout, pending)
            .unwrap_or_else(PoisonError::into_inner)
            .1
            .timed_out()
    }

    /// The settings in force.
    pub fn config(&self) -> Config {
        Config::clone(&self.shared.lock().config)
    }

    /// Changes the settings. A check that is running keeps the old ones, but for its deadlines.
    pub fn set_config(&self, config: Config) -> Result<()> {
        config.validate()?;
        let mut inner = self.shared.lock();
        for warning in config.warnings() {
            inner.alert(Alert::Setting { warning });
        }
        let switched = inner.config.enabled != config.enabled;
        for slot in inner.slots.values_mut() {
            slot.soft_errors = SoftErrors::new(&config).into();
            slot.policy.wanted.look |= switched && !slot.policy.retired;
        }
        inner.config = config.in_force().into();
        self.shared.reroute(&inner);
        Ok(())
    }

    /// How the checks of a mountpath have ended so far.
    pub fn check_counts(&self, path: impl AsRef<Path>) -> CheckCounts {
        self.shared.lock().slots.get(path.as_ref()).map(|slot| slot.counts).unwrap_or_default()
    }

    /// Takes a mountpath out of use for good. [`show`](Self::show) still lists it.
    pub fn detach(&self, path: impl AsRef<Path>) -> Result<()> {
        self.shared
            .edit(|records| attached(records, path.as_ref()).map(|record| record.detached = true))
    }

    /// Takes a mountpath out of use until it is enabled. If it is disabled, the first reason stays.
    pub fn disable(&self, path: impl AsRef<Path>, reason: &str) -> Result<()> {
        self.shared.edit(|records| {
            attached(records, path.as_ref()).map(|record| {
                _ = record.disabled.get_or_insert(Disabled::now(Actor::Operator, reason))
            })
        })
    }

    /// Takes a mountpath back into use, if it is still the same file system and takes I/O. Another
    /// folder in its place, as after a restore, becomes the mountpath; a bare mount point does not.
    pub fn enable(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let before = self.shared.lock().attached(path)?.current();
        let Survey { record: now, failure } = self.survey(path, Purpose::Enable(before.into()))?;
        self.shared.edit(|records| {
            let record = attached(records, path)?;
            survey::refresh(record, &now)?;
            match &failure {
                Some(verdict) => {
                    _ = record.disabled.get_or_insert(Disabled::now(Actor::Checker, verdict))
                }
                None => {
                    record.disabled = None;
                    record.folder = now.folder;
                    record.bookmarks = now.bookmarks;
                }
            }
            Ok(())
        })?;
        if let Some(verdict) = failure {
            return Err(Error::Failing { path: path.into(), verdict });
        }
        self.wait_until_seen(path);
        Ok(())
    }

    /// Finds a mountpath's disks and capacity again, and whether it has become writable.
    pub fn rescan_disks(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.shared.lock().attached(path)?;
        let now = self.survey(path, Purpose::Describe)?.record;
        self.shared.edit(|records| {
            let record = attached(records, path)?;
            if now.folder.iter().zip(&record.folder).any(|(now, then)| !now.matches(then)) {
                return Err(Error::Replaced(path.into()));
            }
            survey::refresh(record, &now)
        })
    }

    /// Writes the disables that only this process knows of yet. That is tried again by itself every
    /// few seconds, and at the end; this tells why it fails.
    pub fn save(&self) -> Result<()> {
        self.shared.save()
    }

    /// Checks a mountpath now, even a disabled one, and waits for the verdict: on a hung disk, until
    /// [`fault_after`](Config::fault_after). A disable that follows is saved before this returns.
    /// If that fails, the verdict is still returned, and [`Status::unsaved`] is set.
    pub fn check_now(&self, path: impl AsRef<Path>) -> Result<Verdict> {
        let path = path.as_ref();
        let mut inner = self.shared.lock();
        let slot = inner.attached(path)?;
        let earlier = slot.checks_started;
        slot.policy.wanted.manual = true;
        self.shared.wake();
        let verdict = |inner: &Inner| {
            let slot = &inner.slots[path];
            slot.last_check
                .clone()
                .filter(|(number, _)| *number > earlier || slot.policy.delay() == Delay::Hung)
                .map(|(_, verdict)| verdict)
        };
        let verdict = verdict(&self.wait(inner, |inner| verdict(inner).is_some()))
            .unwrap_or(Verdict::Skipped);
        // The state_sync meets the same failure, raises the alert, and goes on trying.
        _ = self.shared.save();
        Ok(verdict)
    }

    fn wait<'a>(
        &self,
        inner: MutexGuard<'a, Inner>,
        until: impl Fn(&Inner) -> bool,
    ) -> MutexGuard<'a, Inner> {
        self.shared
            .changed
            .wait_while(inner, |inner| !until(inner))
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// On a hung disk this ends when the mountpath becomes suspect.
    fn wait_until_seen(&self, path: &Path) {
        drop(self.wait(self.shared.lock(), |inner| {
            inner.slots.get(path).is_none_or(|slot| slot.state() != State::Pending)
        }));
    }

    fn survey(&self, path: &Path, purpose: Purpose) -> Result<Survey> {
        let inner = self.shared.lock();
        // One thread that is stuck on a disk is enough.
        if inner.slots.get(path).is_some_and(|slot| slot.policy.delay() >= Delay::Suspect) {
            return Err(Error::Hung(path.into()));
        }
        let config = inner.config.clone();
        drop(inner);
        survey::run(path, purpose, config, self.shared.checkers.clone())
    }
}

/// Stops the scheduler and drops the watches. Probes that are running are left to end by themselves.
/// A disable that is not saved yet gets a last try, of at most a second.
impl Drop for Fshc {
    fn drop(&mut self) {
        self.shared.lock().alerts = None;
        self.shared.wake();
        self.shared.wake_keeper();
        _ = self.scheduler.take().map(JoinHandle::join);
        _ = self.sync_ended.recv_timeout(Duration::from_secs(1));
        for slot in self.shared.lock().slots.values_mut() {
            slot.term += 1;
            slot.watches.clear();
        }
    }
}

impl std::fmt::Debug for Fshc {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Fshc").field("mountpaths", &self.show()).finish_non_exhaustive()
    }
}
