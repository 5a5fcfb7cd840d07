//! A mountpath's thread, which lives for one job.

use super::inbox::Inbox;
use super::policy::{Job, Presence};
use super::shared::{Inner, Shared, Slot};
use crate::checker::guarded;
use crate::mounts::changes::Table;
use crate::mounts::disks;
use crate::mounts::facts::Facts;
use crate::probe::{RootFault, Sore, open_root};
use crate::{Actor, Alert, Config, Context, Disabled, Mountpath, Verdict, Watch, probe};
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError};

struct Work {
    shared: Arc<Shared>,
    mountpath: Mountpath,
    config: Arc<Config>,
    inbox: Arc<Inbox>,
    offenders: Vec<PathBuf>,
    sores: Vec<Sore>,
    watches: Vec<Box<dyn Watch>>,
    term: u64,
    is_retired: bool,
    learnt: Learnt,
}

#[derive(Default)]
struct Learnt {
    presence: Option<Presence>,
    facts: Option<Facts>,
    disks_in_doubt: Option<bool>,
    /// Whether a check should follow at once.
    urgent: bool,
    notes: Vec<String>,
    not_seen: Vec<String>,
}

pub(crate) fn spawn(shared: &Arc<Shared>, slot: &mut Slot, config: &Arc<Config>, job: Job) {
    slot.checks_started += u64::from(job == Job::Check);
    slot.was_slow = false;
    let work = Work {
        shared: shared.clone(),
        mountpath: slot.current(),
        config: config.clone(),
        inbox: slot.inbox.clone(),
        offenders: if job == Job::Check { slot.inbox.take() } else { Vec::new() },
        sores: slot.sores.clone(),
        watches: std::mem::take(&mut slot.watches),
        term: slot.term,
        is_retired: slot.policy.retired,
        learnt: Learnt::default(),
    };
    if let Err(error) =
        std::thread::Builder::new().name("fshc-probe".into()).spawn(move || work.run(job))
    {
        slot.policy.finish(shared.epoch.elapsed(), fastrand::f64());
        slot.last_check = Some((
            slot.checks_started,
            Verdict::Inconclusive(format!("cannot start a thread: {error}").into()),
        ));
        // The watches went with the thread, so the next turn starts them again.
        slot.policy.wanted.look = true;
    }
}

impl Work {
    fn run(mut self, job: Job) {
        self.inbox.note_thread();
        if job == Job::Look {
            self.look();
        }
        self.listen();
        let verdict = (job == Job::Check).then(|| self.check());

        let notes = std::mem::take(&mut self.learnt.notes);
        let shared = self.shared;
        let path = &self.mountpath.path;
        let mut inner = shared.lock();
        let Some(slot) = inner.slots.get_mut(path) else { return };
        slot.policy.finish(shared.epoch.elapsed(), fastrand::f64());
        let is_current = slot.term == self.term;
        if is_current {
            slot.watches = self.watches;
            slot.watch_term = self.term;
            slot.sores = self.sores;
            self.learnt.apply(job, slot, shared.epoch.elapsed());
        }
        let slow = if slot.was_slow {
            Verdict::Warning("a probe was slow".into())
        } else {
            Verdict::Skipped
        };
        match verdict {
            Some(verdict) if is_current => shared.conclude(&mut inner, path, verdict.and(slow)),
            // It was disabled or enabled meanwhile, and that is the later word.
            Some(verdict) => {
                slot.last_check = slot
                    .last_check
                    .take()
                    .filter(|(number, _)| *number == slot.checks_started)
                    .or(Some((slot.checks_started, verdict)))
            }
            None => {}
        }
        shared.publish(&mut inner);
        for note in notes {
            inner.alert(Alert::Watching { path: path.clone(), note });
        }
        drop(inner);
        shared.wake();
    }

    fn look(&mut self) {
        // Some watches can exist only once, so the old ones go first.
        self.watches.clear();
        let facts = match open_root(&self.mountpath, &self.shared.checkers) {
            Ok((_, facts)) => facts,
            Err(fault) => return self.learn_of(fault),
        };
        self.learnt.presence = Some(Presence::Mounted);
        self.learnt.urgent = facts.read_only && !self.mountpath.read_only;
        self.learnt.facts = Some(facts);
        if self.is_retired || !self.config.enabled {
            return;
        }
        for checker in &self.shared.checkers {
            match guarded(|| checker.watch(&self.mountpath)) {
                Some(watch) => self.watches.extend(watch),
                None => self.learnt.notes.push(panicked(&**checker)),
            }
        }
    }

    fn learn_of(&mut self, fault: RootFault) {
        let Mountpath { path, disks: recorded, .. } = &self.mountpath;
        let is_absent = fault.is_absence();
        self.learnt.presence =
            Some(if is_absent { Presence::Absent } else { Presence::Unreachable });
        // A root that does not open still has its line in the list of mounts.
        let table = Table::read();
        let mount = table.containing(path).filter(|_| !is_absent);
        let device = mount.and_then(|mount| disks::block_device(mount.device, Some(mount)));
        let now = device.map(disks::under).unwrap_or_default();
        self.learnt.disks_in_doubt =
            Some(now != *recorded && recorded.iter().any(|name| disks::exists(name)));
        // The list of disks is all that can be known, so the rest stays as it is recorded.
        self.learnt.facts =
            (!now.is_empty()).then(|| Facts { disks: now, ..Facts::recorded(&self.mountpath) });
    }

    fn listen(&mut self) {
        let learnt = &mut self.learnt;
        self.watches.retain_mut(|watch| {
            let heard = guarded(|| (watch.take_news(), watch.take_notes(), watch.has_ended()));
            let (is_news, notes, has_ended) = heard
                .unwrap_or_else(|| (true, vec!["a watch panicked, and has ended".into()], true));
            learnt.urgent |= is_news;
            learnt.notes.extend(notes);
            !has_ended
        });
    }

    /// The plug-ins, and then the standard probes, until one says FAULTED.
    fn check(&mut self) -> Verdict {
        let shared = self.shared.clone();
        let context = Context {
            offenders: &self.offenders,
            ..Context::new(&self.mountpath, &self.config, &shared.checkers, &self.inbox)
        };
        let is_faulted = |verdict: &Verdict| matches!(verdict, Verdict::Faulted(_));
        let mut worst = Verdict::Skipped;
        for checker in &shared.checkers {
            if !is_faulted(&worst) {
                let verdict = guarded(|| checker.check(&context));
                worst = worst.and(
                    verdict.unwrap_or_else(|| Verdict::Inconclusive(panicked(&**checker).into())),
                );
                context.keep_alive();
            }
        }
        if !is_faulted(&worst) {
            let probed = guarded(|| probe::run(&context, &self.sores));
            let probed = probed.unwrap_or_else(|| {
                Verdict::Inconclusive("the standard probes panicked".into()).into()
            });
            worst = worst.and(probed.verdict);
            self.sores = probed.sores;
            self.learnt.facts = probed.facts;
        }
        self.learnt.not_seen =
            context.not_seen.into_inner().unwrap_or_else(PoisonError::into_inner);
        worst
    }
}

fn panicked(checker: &dyn crate::Checker) -> String {
    format!("the checker {:?} panicked", guarded(|| checker.name()).unwrap_or_default())
}

impl Learnt {
    fn apply(self, job: Job, slot: &mut Slot, now: std::time::Duration) {
        let wanted = &mut slot.policy.wanted;
        if job == Job::Check {
            slot.not_seen = self.not_seen;
            // The root has opened, so a look will take it back into use, with its watches.
            wanted.look |= self.facts.is_some() && slot.policy.presence != Some(Presence::Mounted);
        } else {
            let is_newly_unreachable = self.presence == Some(Presence::Unreachable)
                && slot.policy.presence != self.presence;
            wanted.urgent |= self.urgent || is_newly_unreachable;
        }
        if let Some(presence) = self.presence {
            slot.policy.saw(presence, now, fastrand::f64());
        }
        if let Some(in_doubt) = self.disks_in_doubt {
            slot.disks_in_doubt = in_doubt;
        }
        if self.facts.is_some() {
            slot.disks_in_doubt = false;
            slot.facts = self.facts;
        }
    }
}

impl Shared {
    /// Records the verdict of the check that is running or has just ended, and acts on it.
    pub(crate) fn conclude(&self, inner: &mut Inner, path: &Path, verdict: Verdict) {
        let Some(slot) = inner.slots.get_mut(path) else { return };
        slot.last_check = Some((slot.checks_started, verdict.clone()));
        slot.counts.count(&verdict);
        let not_seen = slot.not_seen.clone();
        if verdict.disables() && !slot.policy.retired {
            slot.unsaved = Some(Disabled::now(Actor::Checker, &verdict));
            slot.settle();
            self.reroute(inner);
        }
        inner.alert(Alert::Checked { path: path.into(), verdict, not_seen });
        self.wake_keeper();
    }
}
