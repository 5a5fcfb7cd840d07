//! The thread that keeps this process and the state file in step. That file's disk can hang too.
//!
//! People copy over the file, make its folder anew, and point links elsewhere, which no one inotify
//! watch can follow. So inotify only makes us prompt, and a `stat` every two seconds makes us sure.

use super::store::{Stamp, Store, SuspectMark};
use crate::runtime::policy::Delay;
use crate::runtime::shared::Shared;
use crate::{Alert, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::OwnedFd;
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(2);
/// A file that is being copied into place looks damaged, or missing, for a moment.
const TIME_TO_COPY: Duration = Duration::from_secs(1);

pub(crate) struct StateSync {
    shared: Arc<Shared>,
    changes: Option<OwnedFd>,
    /// That of the file as it was last taken in.
    loaded: Option<Stamp>,
    unloadable_since: Option<Instant>,
    marks: BTreeMap<PathBuf, SuspectMark>,
    /// The failures of the last turn, which have been told.
    told: Vec<String>,
}

impl StateSync {
    /// Loads the state file.
    pub(crate) fn new(shared: Arc<Shared>) -> Result<Self> {
        let flags = CreateFlags::CLOEXEC | CreateFlags::NONBLOCK;
        let mut state_sync = Self {
            changes: shared.store.as_ref().and_then(|_| inotify::init(flags).ok()),
            loaded: shared.store.as_ref().and_then(Store::stamp),
            shared: shared.clone(),
            unloadable_since: None,
            marks: BTreeMap::new(),
            told: Vec::new(),
        };
        shared.reload()?;
        if let Some(store) = &shared.store {
            state_sync.share_suspects(store)?;
        }
        Ok(state_sync)
    }

    pub(crate) fn run(mut self) {
        let shared = self.shared.clone();
        loop {
            let is_last_turn = shared.lock().alerts.is_none();
            let mut outcomes = vec![shared.save().map_err(|error| {
                format!(
                    "a mountpath was disabled, but that is not saved in the state file yet: {error}"
                )
            })];
            if is_last_turn {
                return self.restore_vanished_file();
            }
            if let Some(store) = &shared.store {
                outcomes.push(self.follow(store));
                outcomes.push(self.share_suspects(store).map_err(|error| error.to_string()));
            }
            let failures: Vec<String> = outcomes.into_iter().filter_map(Result::err).collect();
            for error in failures.iter().filter(|failure| !self.told.contains(failure)) {
                shared.lock().alert(Alert::StateFile { error: error.clone() });
            }
            self.told = failures;
            self.wait();
        }
    }

    /// Takes in what others have written.
    fn follow(&mut self, store: &Store) -> Result<(), String> {
        // Watching a folder again changes nothing, unless it is a new one.
        if let Some(changes) = &self.changes {
            _ = inotify::add_watch(
                changes,
                store.folder(),
                WatchFlags::MOVED_TO
                    | WatchFlags::CREATE
                    | WatchFlags::DELETE
                    | WatchFlags::CLOSE_WRITE,
            );
        }
        let stamp = store.stamp();
        let outcome = match stamp {
            _ if stamp == self.loaded => Ok(()),
            None => {
                Err("the state file has gone, and will be written again at the next change".into())
            }
            Some(_) => self.shared.reload().map_err(|error| error.to_string()),
        };
        if outcome.is_ok() {
            self.loaded = stamp;
            self.unloadable_since = None;
        } else if self.unloadable_since.get_or_insert_with(Instant::now).elapsed() < TIME_TO_COPY {
            return Ok(());
        }
        outcome
    }

    /// Marks what is suspect here, and learns what is suspect elsewhere.
    fn share_suspects(&mut self, store: &Store) -> Result<()> {
        let inner = self.shared.lock();
        let all: Vec<(PathBuf, bool)> = inner
            .slots
            .iter()
            .map(|(path, slot)| (path.clone(), slot.policy.delay() >= Delay::Suspect))
            .collect();
        drop(inner);
        let mut outcome = Ok(());
        for (path, is_suspect_here) in all {
            if !is_suspect_here {
                self.marks.remove(&path);
            } else if !self.marks.contains_key(&path) {
                match store.mark_suspect(&path) {
                    Ok(mark) => self.marks.extend(mark.map(|mark| (path.clone(), mark))),
                    Err(error) => outcome = Err(error),
                }
            }
            let is_suspect_elsewhere = !is_suspect_here && store.is_marked_suspect(&path);
            if let Some(slot) = self.shared.lock().slots.get_mut(&path) {
                slot.policy.is_suspect_elsewhere = is_suspect_elsewhere;
            }
        }
        self.shared.publish(&mut self.shared.lock());
        outcome
    }

    /// Memory then has the only record of the disables, and is about to go.
    fn restore_vanished_file(&self) {
        let has_vanished = |store: &Store| store.stamp().is_none() && store.folder().exists();
        let has_disables =
            self.shared.lock().slots.values().any(|slot| slot.record.disabled.is_some());
        if has_disables && self.shared.store.as_ref().is_some_and(has_vanished) {
            // Nobody is left to be told of a failure.
            _ = self.shared.edit(|_| Ok(()));
        }
    }

    fn wait(&self) {
        // While a save fails, our own drafts would wake us at once.
        let changes = self.changes.as_ref().filter(|_| self.shared.is_saved());
        let all = || changes.into_iter().chain([&self.shared.keeper_waker]);
        let mut fds: Vec<PollFd<'_>> = all().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
        let timeout = self.shared.store.as_ref().and_then(|_| Timespec::try_from(INTERVAL).ok());
        if poll(&mut fds, timeout.as_ref()).is_err() {
            std::thread::sleep(Duration::from_millis(10));
        }
        all().for_each(|fd| while rustix::io::read(fd, &mut [0; 4096]).is_ok() {});
    }
}
