//! The state that callers, the scheduler and the probing threads share.
//!
//! Its lock is never held across I/O. The data path does not take it at all: it reads snapshots.

use super::inbox::{Inbox, SoftErrors};
use super::policy::Policy;
use crate::CheckCounts;
use crate::mounts::facts::Facts;
use crate::probe::Sore;
use crate::state::store::Store;
use crate::{
    Alert, Checker, Config, Disabled, Error, Mountpath, Result, State, Status, Verdict, Watch,
};
use arc_swap::ArcSwap;
use rustix::fd::OwnedFd;
use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

/// A server gets this long to attach its first mountpath, before having none is too few.
pub(crate) const TIME_TO_ATTACH: Duration = Duration::from_millis(500);

pub(crate) struct Shared {
    pub inner: Mutex<Inner>,
    /// Signalled after each change of `inner`.
    pub changed: Condvar,
    pub routes: ArcSwap<Routes>,
    pub available: ArcSwap<Vec<PathBuf>>,
    /// An eventfd that wakes the scheduler, and one for the state_sync of the state file.
    pub waker: OwnedFd,
    pub keeper_waker: OwnedFd,
    /// The plug-ins.
    pub checkers: Vec<Arc<dyn Checker>>,
    pub store: Option<Store>,
    /// Puts this process's changes of the records in one order.
    pub editing: Mutex<()>,
    pub epoch: Instant,
}

pub(crate) struct Inner {
    pub config: Arc<Config>,
    pub slots: BTreeMap<PathBuf, Slot>,
    /// `None` once the checker is dropped.
    pub alerts: Option<mpsc::Sender<Alert>>,
    pub too_few: bool,
    /// Set until the mountpaths that the builder has declared are attached.
    pub is_starting: bool,
}

pub(crate) struct Slot {
    pub record: Mountpath,
    /// A check's decision that the state file does not hold yet. It outweighs the record.
    pub unsaved: Option<Disabled>,
    /// What was last seen of the disk, until the record has it.
    pub facts: Option<Facts>,
    pub disks_in_doubt: bool,
    /// The files and folders that still failed at the end of the last check.
    pub sores: Vec<Sore>,
    pub not_seen: Vec<String>,
    pub policy: Policy,
    pub inbox: Arc<Inbox>,
    pub soft_errors: Arc<SoftErrors>,
    /// Empty while the scheduler polls them, or a job has them.
    pub watches: Vec<Box<dyn Watch>>,
    /// The term in which they were started.
    pub watch_term: u64,
    /// Whether the job that is running has been slow.
    pub was_slow: bool,
    /// Counts the times that it came into use, so that a job from before can be told apart.
    pub term: u64,
    pub checks_started: u64,
    pub counts: CheckCounts,
    /// The number of the last check that has a verdict.
    pub last_check: Option<(u64, Verdict)>,
    /// The state and the disks that the callback knows.
    pub announced: (State, Vec<String>),
}

/// From a file's path to its mountpath's inbox.
#[derive(Default)]
pub(crate) struct Routes {
    by_path: foldhash::HashMap<Box<[u8]>, Route>,
    /// The different lengths of those paths. There are few, since servers number their disks.
    lengths: Vec<usize>,
}

type Route = (Arc<Inbox>, Arc<SoftErrors>);

impl Routes {
    #[inline]
    pub(crate) fn find(&self, path: &Path) -> Option<&Route> {
        let path = path.as_os_str().as_bytes();
        let mut prefixes = self
            .lengths
            .iter()
            .filter(|&&length| length == 1 || matches!(path.get(length), None | Some(b'/')));
        prefixes.find_map(|&length| self.by_path.get(path.get(..length)?))
    }
}

impl Slot {
    pub(crate) fn new(record: Mountpath, config: &Config, epoch: Instant) -> Self {
        let mut policy = Policy::retired();
        policy.wanted.look = !record.detached;
        Self {
            record,
            unsaved: None,
            facts: None,
            disks_in_doubt: false,
            sores: Vec::new(),
            not_seen: Vec::new(),
            policy,
            inbox: Inbox::new(epoch).into(),
            soft_errors: SoftErrors::new(config).into(),
            watches: Vec::new(),
            term: 0,
            watch_term: 0,
            was_slow: false,
            checks_started: 0,
            counts: CheckCounts::default(),
            last_check: None,
            announced: (State::Pending, Vec::new()),
        }
    }

    /// The record, with all that this process knows better.
    pub(crate) fn current(&self) -> Mountpath {
        let mut mountpath = self.record.clone();
        mountpath.disabled = mountpath.disabled.or_else(|| self.unsaved.clone());
        if let Some(facts) = &self.facts {
            facts.update(&mut mountpath);
        }
        mountpath
    }

    pub(crate) fn status(&self) -> Status {
        Status {
            mountpath: self.current(),
            state: self.state(),
            last_check: self.last_check.as_ref().map(|(_, verdict)| verdict.clone()),
            not_seen: self.not_seen.clone(),
            unsaved: self.unsaved.is_some(),
            disks_in_doubt: self.disks_in_doubt,
        }
    }

    fn disks(&self) -> &[String] {
        self.facts.as_ref().map_or(&self.record.disks, |facts| &facts.disks)
    }

    pub(crate) fn state(&self) -> State {
        if self.record.detached { State::Detached } else { self.policy.state() }
    }

    /// Brings the policy in line with the record.
    pub(crate) fn settle(&mut self) {
        let retired =
            self.record.detached || self.record.disabled.is_some() || self.unsaved.is_some();
        if retired == self.policy.retired {
            return;
        }
        self.policy.retired = retired;
        self.term += 1;
        self.inbox.take();
        self.sores.clear();
        if !retired {
            self.policy.wanted.look = true;
            self.policy.presence = None;
        }
    }
}

impl Inner {
    pub(crate) fn attached(&mut self, path: &Path) -> Result<&mut Slot> {
        self.slots
            .get_mut(path)
            .filter(|slot| !slot.record.detached)
            .ok_or_else(|| Error::NotAttached(path.into()))
    }

    pub(crate) fn alert(&self, alert: Alert) {
        if let Some(alerts) = &self.alerts {
            _ = alerts.send(alert.clone());
        }
    }
}

impl Shared {
    pub(crate) fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn wake(&self) {
        _ = rustix::io::write(&self.waker, &1u64.to_ne_bytes());
    }

    pub(crate) fn wake_keeper(&self) {
        _ = rustix::io::write(&self.keeper_waker, &1u64.to_ne_bytes());
    }

    /// Makes changes of state known: to the data path, the callback, and those who wait.
    pub(crate) fn publish(&self, inner: &mut Inner) {
        let mut changes = Vec::new();
        for slot in inner.slots.values_mut() {
            let (state, disks) = &slot.announced;
            if *state != slot.state() || disks != slot.disks() {
                slot.announced = (slot.state(), slot.disks().into());
                changes.push(slot.status());
            }
        }
        if !changes.is_empty() {
            let usable = inner.slots.iter().filter(|(_, slot)| slot.state() == State::Available);
            self.available.store(Arc::new(usable.map(|(path, _)| path.clone()).collect()));
            self.wake_keeper();
        }
        changes
            .into_iter()
            .filter(|status| status.state != State::Pending)
            .for_each(|status| inner.alert(Alert::Changed(status)));
        let available = self.available.load().len();
        let is_known = !inner.is_starting
            && (!inner.slots.is_empty() || self.epoch.elapsed() >= TIME_TO_ATTACH)
            && inner.slots.values().all(|slot| slot.state() != State::Pending);
        let too_few = available < inner.config.min_available as usize;
        if is_known && !std::mem::replace(&mut inner.too_few, too_few) && too_few {
            inner.alert(Alert::TooFew { available });
        }
        self.changed.notify_all();
    }

    /// Follows a change of the records or the settings.
    pub(crate) fn reroute(&self, inner: &Inner) {
        let attached =
            inner.slots.iter().filter(|(_, slot)| !slot.policy.retired && inner.config.enabled);
        let by_path: foldhash::HashMap<Box<[u8]>, _> = attached
            .map(|(path, slot)| {
                (path.as_os_str().as_bytes().into(), (slot.inbox.clone(), slot.soft_errors.clone()))
            })
            .collect();
        let lengths: std::collections::BTreeSet<usize> =
            by_path.keys().map(|path| path.len()).collect();
        self.routes.store(Arc::new(Routes { by_path, lengths: lengths.into_iter().collect() }));
        self.wake();
    }
}
