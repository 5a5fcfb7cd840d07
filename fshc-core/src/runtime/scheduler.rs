//! The one thread that waits: for errors, deadlines, watches and mounts.

use super::job;
use super::policy::Delay;
use super::shared::{Inner, Shared, TIME_TO_ATTACH};
use crate::mounts::changes::Mounts;
use crate::{Alert, Verdict, Watch};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

const FROZEN: &str = "its file system is frozen, as for a backup, and so takes no writes. It comes back into use when it is thawed";

pub(crate) struct Scheduler {
    shared: Arc<Shared>,
    mounts: Mounts,
}

/// The watches of a mountpath in one term. The scheduler holds them while it polls.
type Borrowed = (PathBuf, u64, Vec<Box<dyn Watch>>);

impl Scheduler {
    /// Starts listening at once, so that nothing is missed before the thread runs.
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, mounts: Mounts::new() }
    }

    pub(crate) fn run(mut self) {
        while let Some((timeout, mut watches)) = self.dispatch() {
            let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
            let own = [
                (Some(self.shared.waker.as_fd()), PollFlags::IN),
                (self.mounts.file.as_ref().map(AsFd::as_fd), PollFlags::PRI),
            ];
            // What is missing stands in as a descriptor that is asked nothing.
            let mut fds: Vec<PollFd<'_>> = own
                .into_iter()
                .map(|(fd, flags)| {
                    fd.map_or(PollFd::new(&self.shared.waker, PollFlags::empty()), |fd| {
                        PollFd::from_borrowed_fd(fd, flags)
                    })
                })
                .collect();
            fds.extend(
                watches
                    .iter()
                    .flat_map(|(_, _, watches)| watches)
                    .map(|watch| PollFd::from_borrowed_fd(watch.as_fd(), PollFlags::IN)),
            );
            if poll(&mut fds, timeout.as_ref()).is_err() {
                std::thread::sleep(Duration::from_millis(10));
            }
            let ready: Vec<bool> = fds.iter().map(|fd| !fd.revents().is_empty()).collect();
            _ = rustix::io::read(&self.shared.waker, &mut [0; 8]);
            self.take_in(&ready, &mut watches);
        }
    }

    /// Starts what is due. Returns how long to sleep and what to poll, or `None` at the end.
    fn dispatch(&self) -> Option<(Option<Duration>, Vec<Borrowed>)> {
        let shared = &self.shared;
        let now = self.shared.epoch.elapsed();
        let mut guard = shared.lock();
        guard.alerts.as_ref()?;
        let Inner { config, slots, .. } = &mut *guard;
        let mut deadline = Some(TIME_TO_ATTACH).filter(|&end| now < end);
        let mut alerts = Vec::new();
        let mut hung = Vec::new();
        let mut borrowed = Vec::new();
        for (path, slot) in slots {
            slot.policy.wanted.routine = slot.inbox.is_triggered();
            match slot.policy.tick(now, slot.inbox.last_beat(), config) {
                Some(Delay::Hung) => hung.push((path.clone(), slot.inbox.waits_for_thaw())),
                Some(Delay::Suspect) if slot.inbox.waits_for_thaw() => {
                    slot.was_slow = true;
                    alerts.push(Alert::Watching { path: path.clone(), note: FROZEN.into() })
                }
                Some(_) if !std::mem::replace(&mut slot.was_slow, true) => {
                    alerts.push(Alert::Slow { path: path.clone() })
                }
                _ => {}
            }
            if slot.watch_term != slot.term {
                slot.watches.clear();
            }
            if let Some(job) = slot.policy.start(now, config) {
                job::spawn(shared, slot, config, job);
            }
            deadline = deadline.into_iter().chain(slot.policy.deadline(now, config)).min();
            if slot.policy.is_idle() && !slot.watches.is_empty() {
                borrowed.push((path.clone(), slot.term, std::mem::take(&mut slot.watches)));
            }
        }
        for alert in alerts {
            guard.alert(alert);
        }
        for (path, is_frozen) in hung {
            let waited = humantime::format_duration(guard.config.fault_after);
            let verdict = match is_frozen {
                true => Verdict::Inconclusive(FROZEN.into()),
                false => Verdict::Faulted(format!("a probe has not returned in {waited}").into()),
            };
            shared.conclude(&mut guard, &path, verdict);
        }
        shared.publish(&mut guard);
        Some((deadline.map(|deadline| deadline.saturating_sub(now)), borrowed))
    }

    fn take_in(&mut self, ready: &[bool], watches: &mut Vec<Borrowed>) {
        let [_, mounts_changed, watches_ready @ ..] = ready else { return };
        let has_moved = mounts_changed.then(|| self.mounts.refresh());
        let mut inner = self.shared.lock();
        let mut ready = watches_ready.iter();
        for (path, term, watches) in watches.drain(..) {
            let has_news = ready.by_ref().take(watches.len()).filter(|&&ready| ready).count() > 0;
            if let Some(slot) = inner.slots.get_mut(&path).filter(|slot| slot.term == term) {
                (slot.watches, slot.policy.wanted.listen) = (watches, has_news);
            }
        }
        if let Some(has_moved) = has_moved {
            inner.slots.iter_mut().for_each(|(path, slot)| {
                slot.policy.wanted.look |= !slot.record.detached && has_moved(path)
            });
        }
    }
}
