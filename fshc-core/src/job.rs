//! A mountpath's thread, which lives for one job.

use crate::checker::guarded;
use crate::inbox::Inbox;
use crate::policy::Job;
use crate::probe::open_root;
use crate::shared::{Inner, Shared, Slot};
use crate::{Actor, Alert, Config, Context, Disabled, Mountpath, Verdict, Watch};
use std::path::{Path, PathBuf};
use std::sync::Arc;

struct Work {
    shared: Arc<Shared>,
    mountpath: Mountpath,
    config: Arc<Config>,
    inbox: Arc<Inbox>,
    offender: Option<PathBuf>,
    watches: Vec<Box<dyn Watch>>,
    term: u64,
    /// What the job has learnt.
    present: Option<bool>,
    urgent: bool,
}

pub(crate) fn spawn(shared: &Arc<Shared>, slot: &mut Slot, config: &Arc<Config>, job: Job) {
    slot.checks_started += u64::from(job == Job::Check);
    slot.was_slow = false;
    let offender = (job == Job::Check).then(|| slot.inbox.take()).flatten();
    let (mountpath, inbox, watches) =
        (slot.record.clone(), slot.inbox.clone(), std::mem::take(&mut slot.watches));
    let work = Work {
        shared: shared.clone(),
        mountpath,
        config: config.clone(),
        inbox,
        offender,
        watches,
        term: slot.term,
        present: None,
        urgent: false,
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
        if job == Job::Look {
            self.look();
        }
        self.listen();
        let verdict = (job == Job::Check).then(|| self.check());

        let (shared, path) = (self.shared, &self.mountpath.path);
        let mut inner = shared.lock();
        let Some(slot) = inner.slots.get_mut(path) else { return };
        slot.policy.finish(shared.epoch.elapsed(), fastrand::f64());
        let is_current = slot.term == self.term;
        if is_current {
            (slot.watches, slot.watch_term) = (self.watches, self.term);
            slot.policy.wanted.urgent |= self.urgent && job != Job::Check;
            if let Some(present) = self.present
                && slot.policy.present.replace(present) != Some(present)
            {
                slot.policy.rest(shared.epoch.elapsed(), fastrand::f64());
            }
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
        drop(inner);
        shared.wake();
        shared.alert_on_error(shared.save_decisions());
    }

    fn look(&mut self) {
        // Some watches can exist only once, so the old ones go first.
        self.watches.clear();
        let fault = open_root(&self.mountpath, &self.shared.checkers).err();
        self.present = Some(fault.is_none());
        self.urgent = fault.is_some_and(|fault| !fault.is_absence());
        if fault.is_none() && self.config.enabled {
            self.watches = self
                .shared
                .checkers
                .iter()
                .filter_map(|checker| guarded(|| checker.watch(&self.mountpath)).flatten())
                .collect();
        }
    }

    fn listen(&mut self) {
        self.watches.retain_mut(|watch| {
            self.urgent |= guarded(|| watch.take_news()).unwrap_or(false);
            guarded(|| !watch.has_ended()).unwrap_or(false)
        });
    }

    fn check(&mut self) -> Verdict {
        let checkers = &self.shared.checkers;
        let context = Context {
            mountpath: &self.mountpath,
            config: &self.config,
            offender: self.offender.take(),
            checkers,
            inbox: &self.inbox,
        };
        let mut worst = Verdict::Skipped;
        for checker in checkers {
            let panicked = || {
                Verdict::Inconclusive(
                    format!(
                        "the checker {:?} panicked",
                        guarded(|| checker.name()).unwrap_or_default()
                    )
                    .into(),
                )
            };
            worst = worst.and(guarded(|| checker.check(&context)).unwrap_or_else(panicked));
            context.keep_alive();
            if matches!(worst, Verdict::Faulted(_)) {
                break;
            }
        }
        worst
    }
}

impl Shared {
    /// Records the verdict of the check that is running or has just ended, and acts on it.
    pub(crate) fn conclude(&self, inner: &mut Inner, path: &Path, verdict: Verdict) {
        let Some(slot) = inner.slots.get_mut(path) else { return };
        slot.last_check = Some((slot.checks_started, verdict.clone()));
        if verdict.disables() && !slot.policy.retired {
            slot.unsaved = Some(Disabled::now(Actor::Checker, &verdict));
            slot.settle();
            self.reroute(inner);
        }
        inner.alert(Alert::Checked { path: path.into(), verdict });
    }
}
