//! The three ways to take directories into use.

use super::Fshc;
use crate::state::registry;
use crate::survey::Purpose;
use crate::{Alert, Error, Mountpath, Result};
use std::path::{Path, PathBuf};

impl Fshc {
    /// Takes a directory into use, and returns its path with symlinks resolved.
    pub fn attach(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let record = self.survey(path.as_ref(), Purpose::Describe)?.record;
        self.admit(&record)?;
        let allow_shared_fs = self.config().allow_shared_fs;
        self.shared.edit(|records| registry::add(records, record.clone(), allow_shared_fs))?;
        self.welcome(&record);
        Ok(record.path)
    }

    /// As [`attach`](Self::attach), but a path that is attached already is no error. It stays as it
    /// is, also if it is disabled, and its disk is not touched.
    pub fn ensure_attached(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        Ok(self.attach_all([path], false)?.swap_remove(0))
    }

    /// Makes `paths` the whole set of mountpaths in one step, and returns them with symlinks resolved.
    ///
    /// Those that are attached already stay as they are, even if they are disabled or their disk is
    /// missing. New ones are attached, and all others are detached. After an error nothing has changed.
    pub fn declare(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<Vec<PathBuf>> {
        self.attach_all(paths, true)
    }

    fn attach_all(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        detaches_others: bool,
    ) -> Result<Vec<PathBuf>> {
        let mut resolved = Vec::new();
        let mut new = Vec::new();
        for path in paths {
            let (path, record) = self.resolve(path.as_ref())?;
            resolved.push(path);
            new.extend(record);
        }
        let allow_shared_fs = self.config().allow_shared_fs;
        self.shared.edit(|records| {
            for record in records.iter_mut().filter(|_| detaches_others) {
                record.detached |= !resolved.contains(&record.path);
            }
            for mut record in new.iter().cloned() {
                match records.iter().find(|old| old.path == record.path) {
                    Some(old) if !old.detached => continue,
                    // Leaving a failed disk out of one start must not make it healthy at the next.
                    Some(old) if old.identity.matches(&record.identity) => {
                        record.disabled.clone_from(&old.disabled)
                    }
                    _ => {}
                }
                registry::add(records, record, allow_shared_fs)?;
            }
            Ok(())
        })?;
        new.iter().for_each(|record| self.welcome(record));
        Ok(resolved)
    }

    /// The path by which a directory goes, and a record of it unless it is attached.
    fn resolve(&self, path: &Path) -> Result<(PathBuf, Option<Mountpath>)> {
        let attached =
            |path: &Path| Some(self.shared.lock().attached(path).ok()?.record.path.clone());
        if let Some(path) = std::path::absolute(path).ok().and_then(|path| attached(&path)) {
            return Ok((path, None));
        }
        let record = self.survey(path, Purpose::Describe)?.record;
        if attached(&record.path).is_some() {
            return Ok((record.path, None));
        }
        self.admit(&record)?;
        Ok((record.path.clone(), Some(record)))
    }

    fn admit(&self, record: &Mountpath) -> Result<()> {
        if !self.config().allow_system_disk && record.is_on_system_disk() {
            return Err(Error::OnSystemDisk(record.path.clone()));
        }
        Ok(())
    }

    fn welcome(&self, record: &Mountpath) {
        if record.is_on_system_disk() {
            self.shared.lock().alert(Alert::OnSystemDisk { path: record.path.clone() });
        }
        self.wait_until_seen(&record.path);
    }
}
