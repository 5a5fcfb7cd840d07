//! Changes to the records: made on the state file under its lock, and then in memory.

use crate::error::cannot;
use crate::inbox::{Inbox, SoftErrors};
use crate::policy::Policy;
use crate::shared::{Shared, Slot};
use crate::{Alert, Capacity, Checker, Error, Identity, Mountpath, Result, State, disks};
use rustix::fs::{Mode, OFlags, StatVfsMountFlags};
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError};

/// Looks at a directory, for a new record or to refresh one. This touches the disk.
pub(crate) fn survey(path: &Path, checkers: &[Arc<dyn Checker>]) -> Result<Mountpath> {
    let look = || -> std::io::Result<Mountpath> {
        let path = path.canonicalize()?;
        let root = rustix::fs::open(&path, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
        let space = rustix::fs::fstatvfs(&root)?;
        Ok(Mountpath {
            identity: Identity::of(&root, &path, checkers)?,
            read_only: space.f_flag.contains(StatVfsMountFlags::RDONLY),
            disks: disks::under(rustix::fs::fstat(&root)?.st_dev),
            capacity: Capacity {
                total: space.f_blocks.saturating_mul(space.f_frsize),
                free: space.f_bavail.saturating_mul(space.f_frsize),
            },
            disabled: None,
            detached: false,
            path,
        })
    };
    look().map_err(cannot(format!("open {path:?}")))
}

/// Adds a record, or replaces the detached one of its path.
pub(crate) fn add(
    records: &mut Vec<Mountpath>,
    new: Mountpath,
    allow_shared_fs: bool,
) -> Result<()> {
    for other in records.iter().filter(|other| !other.detached) {
        let relation = match () {
            () if new.path == other.path => "is attached already, as",
            () if new.path.starts_with(&other.path) => "lies inside",
            () if other.path.starts_with(&new.path) => "contains",
            () if !allow_shared_fs && new.identity.matches(&other.identity) => {
                "would need `allow_shared_fs`, being on the same file system as"
            }
            () => continue,
        };
        return Err(Error::Conflict { path: new.path, relation, other: other.path.clone() });
    }
    records.retain(|old| old.path != new.path);
    records.push(new);
    Ok(())
}

pub(crate) fn attached<'a>(records: &'a mut [Mountpath], path: &Path) -> Result<&'a mut Mountpath> {
    records
        .iter_mut()
        .find(|record| record.path == path && !record.detached)
        .ok_or_else(|| Error::NotAttached(path.into()))
}

impl Shared {
    /// Applies `change` to the latest records. When it returns, they are on disk.
    pub(crate) fn edit(
        &self,
        change: impl FnOnce(&mut Vec<Mountpath>) -> Result<()>,
    ) -> Result<()> {
        let _turn = self.editing.lock().unwrap_or_else(PoisonError::into_inner);
        let _locked = self.store.as_ref().map(|store| store.lock()).transpose()?;
        let stored = self.store.as_ref().map(|store| store.load()).transpose()?.flatten();
        let inner = self.lock();
        // A file that has vanished is written anew from memory.
        let mut records = stored
            .unwrap_or_else(|| inner.slots.values().map(|slot| slot.record.clone()).collect());
        let decided: Vec<(PathBuf, _)> = inner
            .slots
            .iter()
            .filter_map(|(path, slot)| Some((path.clone(), slot.unsaved.clone()?)))
            .collect();
        drop(inner);
        for (path, decision) in &decided {
            _ = attached(&mut records, path)
                .map(|record| record.disabled.get_or_insert_with(|| decision.clone()));
        }
        change(&mut records)?;
        self.store.iter().try_for_each(|store| store.save(&records))?;
        self.adopt(records, decided.iter().map(|(path, _)| path));
        Ok(())
    }

    /// Writes the disables that checks have decided on.
    pub(crate) fn save_decisions(&self) -> Result<()> {
        let is_due = self.lock().slots.values().any(|slot| slot.unsaved.is_some());
        if is_due { self.edit(|_| Ok(())) } else { Ok(()) }
    }

    /// Takes in what other processes have written.
    pub(crate) fn reload(&self) -> Result<()> {
        let _turn = self.editing.lock().unwrap_or_else(PoisonError::into_inner);
        let stored = self.store.as_ref().map(|store| store.load()).transpose()?.flatten();
        stored.into_iter().for_each(|records| self.adopt(records, [].into_iter()));
        Ok(())
    }

    pub(crate) fn alert_on_error(&self, result: Result<()>) {
        result.unwrap_or_else(|error| {
            self.lock().alert(Alert::StateFile { error: error.to_string() })
        });
    }

    /// `saved` are the paths whose decisions these records include.
    fn adopt<'a>(&self, records: Vec<Mountpath>, saved: impl Iterator<Item = &'a PathBuf>) {
        let mut inner = self.lock();
        saved.for_each(|path| {
            inner.slots.get_mut(path).into_iter().for_each(|slot| slot.unsaved = None)
        });
        // A slot outlives its record, so that a thread that is stuck on it stays the only one.
        inner.slots.values_mut().for_each(|slot| slot.record.detached = true);
        let config = inner.config.clone();
        for record in records {
            let slot = inner.slots.entry(record.path.clone()).or_insert_with(|| Slot {
                record: record.clone(),
                unsaved: None,
                policy: Policy::retired(),
                inbox: Inbox::new(self.epoch).into(),
                soft_errors: SoftErrors::new(&config).into(),
                watches: Vec::new(),
                term: 0,
                watch_term: 0,
                was_slow: false,
                checks_started: 0,
                last_check: None,
                announced: State::Pending,
            });
            // It may have been detached and attached again since the last look at the file.
            slot.policy.retired |= slot.record.identity != record.identity;
            slot.record = record;
        }
        inner.slots.values_mut().for_each(Slot::settle);
        self.reroute(&inner);
        self.publish(&mut inner);
    }
}
