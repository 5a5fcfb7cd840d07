//! Changes to the records: made on the state file under its lock, and then in memory.

use crate::mounts::changes::Table;
use crate::runtime::shared::{Shared, Slot};
use crate::{Alert, Error, Mountpath, Result};
use std::path::{Path, PathBuf};
use std::sync::PoisonError;

/// Disks that were cloned from one image share a UUID, but are mounted under different numbers.
fn share_a_file_system(new: &Mountpath, other: &Mountpath) -> bool {
    if !new.identity.matches(&other.identity) {
        return false;
    }
    let table = Table::read();
    let (Some(own), Some(others)) = (table.containing(&new.path), table.containing(&other.path))
    else {
        return true;
    };
    // If the other is not mounted, this may be its very disk, at another place.
    let is_mounted = others.kind == own.kind
        && other
            .folder
            .as_ref()
            .is_none_or(|folder| folder.is_mount_point == (others.point == other.path));
    !is_mounted || own.device == others.device
}

/// Adds a record, or replaces the detached one of its path.
pub(crate) fn add(
    records: &mut Vec<Mountpath>,
    new: Mountpath,
    allow_shared_fs: bool,
) -> Result<()> {
    for other in records.iter().filter(|other| !other.detached) {
        let relation = if new.path == other.path {
            "is attached already, as"
        } else if new.path.starts_with(&other.path) {
            "lies inside"
        } else if other.path.starts_with(&new.path) {
            "contains"
        } else if !allow_shared_fs && share_a_file_system(&new, other) {
            "needs the setting `allow_shared_fs`, because it is on the same file system as"
        } else {
            continue;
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
        let waiting = |lock| self.lock().alert(Alert::Waiting { lock });
        let _locked = self.store.as_ref().map(|store| store.lock(waiting)).transpose()?;
        let stored = self.load()?;
        let inner = self.lock();
        // A file that has vanished is written anew from memory.
        let mut records = stored
            .unwrap_or_else(|| inner.slots.values().map(|slot| slot.record.clone()).collect());
        let mut decided = Vec::new();
        for (path, slot) in &inner.slots {
            decided.extend(slot.unsaved.as_ref().map(|_| path.clone()));
            // What we know is of no use for a disk that was attached at this path since.
            let Some(record) = attached(&mut records, path)
                .ok()
                .filter(|record| record.identity == slot.record.identity)
            else {
                continue;
            };
            record.disabled = record.disabled.take().or_else(|| slot.unsaved.clone());
            if let Some(facts) = &slot.facts {
                facts.update(record);
            }
        }
        drop(inner);
        change(&mut records)?;
        if let Some(store) = &self.store {
            store.save(&records)?;
        }
        self.adopt(records, &decided);
        Ok(())
    }

    /// Whether the state file has all that it should.
    pub(crate) fn is_saved(&self) -> bool {
        let inner = self.lock();
        // Those who only look, and so neither watch nor check, must not write.
        let is_at_work = |slot: &&Slot| {
            !slot.record.detached && (inner.config.enabled || slot.last_check.is_some())
        };
        inner.slots.values().all(|slot| slot.unsaved.is_none())
            && inner.slots.values().filter(is_at_work).all(|slot| slot.current() == slot.record)
    }

    /// Writes the disables that checks have decided on, and what has changed about the disks.
    pub(crate) fn save(&self) -> Result<()> {
        if self.is_saved() {
            return Ok(());
        }
        let saved = self.edit(|_| Ok(()));
        // Facts can be learnt again, so a failure to save those alone loses nothing.
        if self.lock().slots.values().any(|slot| slot.unsaved.is_some()) { saved } else { Ok(()) }
    }

    fn load(&self) -> Result<Option<Vec<Mountpath>>> {
        self.store.as_ref().map_or(Ok(None), |store| store.load())
    }

    /// Takes in what other processes have written.
    pub(crate) fn reload(&self) -> Result<()> {
        let _turn = self.editing.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(records) = self.load()? {
            self.adopt(records, &[]);
        }
        Ok(())
    }

    /// `saved` are the paths whose decisions these records include.
    fn adopt(&self, records: Vec<Mountpath>, saved: &[PathBuf]) {
        let mut inner = self.lock();
        for (path, slot) in &mut inner.slots {
            slot.unsaved.take_if(|_| saved.contains(path));
            // A slot outlives its record, so that a thread that is stuck on it stays the only one.
            slot.record.detached |= records.iter().all(|record| record.path != *path);
        }
        let config = inner.config.clone();
        for record in records {
            let slot = inner
                .slots
                .entry(record.path.clone())
                .or_insert_with(|| Slot::new(record.clone(), &config, self.epoch));
            // It may have been attached or enabled again since the last look at the file.
            let is_renewed = slot.record.identity != record.identity
                || slot.record.bookmarks != record.bookmarks
                || slot.record.folder.is_some() && slot.record.folder != record.folder;
            slot.policy.retired |= is_renewed;
            if is_renewed
                || slot.record.disks != record.disks
                || slot.record.read_only != record.read_only
            {
                slot.facts = None;
            }
            slot.record = record;
        }
        inner.slots.values_mut().for_each(Slot::settle);
        self.reroute(&inner);
        self.publish(&mut inner);
    }
}
