//! Finds the file systems to patrol, once each however often they are mounted.

use crate::block_device::sysfs::Known;
use crate::{Error, Mount, Result, mount_table};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug)]
pub(super) struct Mounted {
    pub mount: Mount,
    /// The physical disks under it. None, where sysfs does not show them.
    pub disks: Vec<Known>,
}

/// For each file system, by its device number, the path to open it by.
pub(super) fn paths(wanted: &[PathBuf]) -> BTreeMap<u64, PathBuf> {
    let table = mount_table::read();
    let is_wanted = |entry: &&mount_table::Entry| {
        entry.kind == "xfs" && (wanted.is_empty() || wanted.contains(&entry.point))
    };
    // A later mount at the same place hides an earlier one.
    let is_in_sight = |entry: &&mount_table::Entry| {
        table.iter().rfind(|it| it.point == entry.point) == Some(entry)
    };
    let mut entries: Vec<_> = table.iter().filter(is_wanted).filter(is_in_sight).collect();
    entries.sort_by_key(|entry| (!entry.is_whole(), entry.point.as_os_str().len()));
    // Of the entries with one key, the map keeps the last.
    entries.into_iter().rev().map(|entry| (entry.device, entry.point.clone())).collect()
}

impl Mounted {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let mount = Mount::containing(path)?;
        let disks = mount.root()?.stack()?.disks().into();
        Ok(Self { mount, disks })
    }

    pub(super) fn shares_a_disk_with(&self, other: &Self) -> bool {
        // Disks that cannot be seen may be the same.
        self.disks.is_empty()
            || other.disks.is_empty()
            || self.disks.iter().any(|disk| other.disks.contains(disk))
    }
}

/// The mount points that the caller has named, with symlinks resolved.
pub(super) fn resolve(wanted: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let resolve = |path: &PathBuf| match Mount::open(path) {
        Ok(mount) => Ok(mount.path().into()),
        // The patrol tells of that, and goes on with the others.
        Err(error) if error.is_damage() => Ok(path.clone()),
        Err(error) => Err::<_, Error>(error),
    };
    wanted.iter().map(resolve).collect()
}
