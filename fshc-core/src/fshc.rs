//! The checker, as its users hold it.

use crate::checker::guarded;
use crate::error::cannot;
use crate::inbox::SoftErrors;
use crate::policy::Delay;
use crate::probe::StandardProbes;
use crate::registry::{self, attached};
use crate::scheduler::Scheduler;
use crate::shared::{Inner, Shared};
use crate::store::Store;
use crate::{
    Actor, Alert, Checker, Config, Disabled, Error, Kind, Mountpath, Result, State, Status,
    Verdict, kind,
};
use rustix::event::{EventfdFlags, eventfd};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// A checker that is not started yet.
#[must_use = "a checker does nothing until it is built"]
pub struct Builder {
    config: Config,
    checkers: Vec<Arc<dyn Checker>>,
    on_change: Box<dyn FnMut(&Alert) + Send>,
    state_file: Option<PathBuf>,
}

impl Builder {
    /// Adds a checker. They run in this order, before the standard probes, until one says FAULTED.
    pub fn checker(mut self, checker: impl Checker + 'static) -> Self {
        self.checkers.push(Arc::new(checker));
        self
    }

    /// Calls `callback` with each alert, in order, on a thread of its own.
    pub fn on_change(self, callback: impl FnMut(&Alert) + Send + 'static) -> Self {
        Self { on_change: Box::new(callback), ..self }
    }

    /// Keeps the mountpaths in a file, which other processes may share. It should not be on one of them.
    pub fn state_file(self, path: impl Into<PathBuf>) -> Self {
        Self { state_file: Some(path.into()), ..self }
    }

    /// Starts the checker. Mountpaths from the state file are [`State::Pending`] for a moment: see
    /// [`Fshc::settle`].
    pub fn build(mut self) -> Result<Fshc> {
        self.config.validate()?;
        self.checkers.push(Arc::new(StandardProbes));
        let (alerts, received) = mpsc::channel();
        let shared = Arc::new(Shared {
            inner: Mutex::new(Inner {
                config: self.config.into(),
                slots: Default::default(),
                alerts: Some(alerts),
                too_few: false,
            }),
            changed: Default::default(),
            routes: Default::default(),
            available: Default::default(),
            waker: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)
                .map_err(cannot("start the scheduler"))?,
            checkers: self.checkers,
            store: self.state_file.as_deref().map(Store::new).transpose()?,
            editing: Mutex::new(()),
            epoch: Instant::now(),
        });
        let scheduler = Scheduler::new(shared.clone())?;
        shared.reload()?;
        let thread = |name: &str| std::thread::Builder::new().name(name.into());
        let deliver =
            move || received.iter().for_each(|alert| _ = guarded(|| (self.on_change)(&alert)));
        thread("fshc-alerts").spawn(deliver).map_err(cannot("start a thread"))?;
        Ok(Fshc {
            scheduler: Some(
                thread("fshc").spawn(|| scheduler.run()).map_err(cannot("start a thread"))?,
            ),
            shared,
        })
    }
}

/// The health checker of a server's mountpaths. Threads can share it.
///
/// A path that names a mountpath or a file on one must start as [`attach`](Self::attach) returned it.
pub struct Fshc {
    shared: Arc<Shared>,
    scheduler: Option<JoinHandle<()>>,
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
    /// Prepares a checker.
    pub fn builder(config: Config) -> Builder {
        Builder { config, checkers: Vec::new(), on_change: Box::new(|_| {}), state_file: None }
    }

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
        let Some((inbox, soft_errors)) =
            routes.find(path).filter(|(inbox, _)| !inbox.is_triggered())
        else {
            return;
        };
        let triggers = match kind() {
            Kind::Hard | Kind::Metadata => true,
            Kind::Soft => soft_errors.exceeded_at(inbox.now()),
            Kind::Benign => false,
        };
        if triggers && inbox.trigger(path) {
            self.shared.wake();
        }
    }

    /// Every mountpath, detached ones too, sorted. This never touches a disk.
    pub fn show(&self) -> Vec<Status> {
        self.shared.lock().slots.values().map(|slot| slot.status()).collect()
    }

    /// Waits until no mountpath is pending, for at most `timeout`, and says whether none is.
    pub fn settle(&self, timeout: Duration) -> bool {
        let pending =
            |inner: &mut Inner| inner.slots.values().any(|slot| slot.state() == State::Pending);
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
        let switched = inner.config.enabled != config.enabled;
        for slot in inner.slots.values_mut() {
            slot.soft_errors = SoftErrors::new(&config).into();
            slot.policy.wanted.look |= switched;
        }
        inner.config = config.into();
        self.shared.reroute(&inner);
        Ok(())
    }

    /// Takes a directory into use, and returns its path with symlinks resolved.
    pub fn attach(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let record = self.survey(path.as_ref())?;
        let (path, allow_shared_fs) = (record.path.clone(), self.config().allow_shared_fs);
        self.shared.edit(|records| registry::add(records, record, allow_shared_fs))?;
        self.wait_until_seen(&path);
        Ok(path)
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

    /// Takes a mountpath back into use, if it is still the same file system.
    pub fn enable(&self, path: impl AsRef<Path>) -> Result<()> {
        self.refresh(path.as_ref(), |record| record.disabled = None)
            .map(|()| self.wait_until_seen(path.as_ref()))
    }

    /// Finds a mountpath's disks and capacity again.
    pub fn rescan_disks(&self, path: impl AsRef<Path>) -> Result<()> {
        self.refresh(path.as_ref(), |_| {})
    }

    /// Checks a mountpath now, even a disabled one, and waits for the verdict: on a hung disk, until
    /// [`fault_after`](Config::fault_after). A disable that follows is saved before this returns.
    pub fn check_now(&self, path: impl AsRef<Path>) -> Result<Verdict> {
        let (path, mut inner) = (path.as_ref(), self.shared.lock());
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
        self.shared.save_decisions().map(|()| verdict)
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

    fn refresh(&self, path: &Path, change: impl FnOnce(&mut Mountpath)) -> Result<()> {
        self.shared.lock().attached(path)?;
        let now = self.survey(path)?;
        self.shared.edit(|records| {
            let record = attached(records, path)?;
            record
                .identity
                .matches(&now.identity)
                .then_some(())
                .ok_or_else(|| Error::Replaced(path.into()))?;
            (record.capacity, record.disks) = (now.capacity, now.disks);
            change(record);
            Ok(())
        })
    }

    /// Looks at a directory from another thread, so that a hung disk does not take the caller with it.
    fn survey(&self, path: &Path) -> Result<Mountpath> {
        if self
            .shared
            .lock()
            .slots
            .get(path)
            .is_some_and(|slot| slot.policy.delay() >= Delay::Suspect)
        {
            return Err(Error::Hung(path.into()));
        }
        let (shared, own_path, (sender, receiver)) =
            (self.shared.clone(), path.to_owned(), mpsc::channel());
        std::thread::Builder::new()
            .name("fshc-probe".into())
            .spawn(move || _ = sender.send(registry::survey(&own_path, &shared.checkers)))
            .map_err(cannot("start a thread"))?;
        receiver.recv_timeout(self.config().suspect_after).map_err(|_| Error::Hung(path.into()))?
    }
}

/// Stops the scheduler and drops the watches. Probes that are running are left to end by themselves.
impl Drop for Fshc {
    fn drop(&mut self) {
        self.shared.lock().alerts = None;
        self.shared.wake();
        _ = self.scheduler.take().map(JoinHandle::join);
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

impl std::fmt::Debug for Builder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder")
            .field("config", &self.config)
            .field("state_file", &self.state_file)
            .finish_non_exhaustive()
    }
}
