//! What is true of a directory now, as against the day that it was attached.

use super::changes::Table;
use super::disks;
use super::folder::Folder;
use crate::checker::guarded;
use crate::{Capacity, Checker, Identity, Mountpath};
use rustix::fd::OwnedFd;
use rustix::fs::StatVfsMountFlags;
use std::path::Path;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct Facts {
    pub identity: Identity,
    /// `None` without the list of mounts.
    pub folder: Option<Folder>,
    pub read_only: bool,
    pub capacity: Capacity,
    /// The block device that its file system is on, if there is one.
    pub device: Option<u64>,
    pub disks: Vec<String>,
}

impl Facts {
    pub(crate) fn of(
        root: &OwnedFd,
        path: &Path,
        checkers: &[Arc<dyn Checker>],
    ) -> rustix::io::Result<Self> {
        let table = Table::read();
        let mount = table.containing(path);
        let space = rustix::fs::fstatvfs(root)?;
        let device = disks::block_device(rustix::fs::fstat(root)?.st_dev, mount);
        Ok(Self {
            identity: Identity::of(root, || {
                checkers.iter().find_map(|checker| guarded(|| checker.uuid(path)).flatten())
            })?,
            folder: mount.map(|mount| Folder::of(root, path, mount)).transpose()?,
            read_only: space.f_flag.contains(StatVfsMountFlags::RDONLY),
            capacity: Capacity {
                total: space.f_blocks.saturating_mul(space.f_frsize),
                free: space.f_bavail.saturating_mul(space.f_frsize),
            },
            device,
            disks: device.map(disks::under).unwrap_or_default(),
        })
    }

    /// As the record has them.
    pub(crate) fn recorded(record: &Mountpath) -> Self {
        let Mountpath { identity, folder, read_only, capacity, disks, .. } = record.clone();
        Self { identity, folder, read_only, capacity, device: None, disks }
    }

    pub(crate) fn is_same_folder(&self, record: &Mountpath) -> bool {
        self.folder.iter().zip(&record.folder).all(|(now, then)| now.matches(then))
    }

    /// Brings the record of this directory up to date. It never turns read-only: that is how a
    /// failing file system looks, and only an attach can say that it is meant.
    pub(crate) fn update(&self, record: &mut Mountpath) {
        record.read_only &= self.read_only;
        record.disks.clone_from(&self.disks);
        if record.folder.is_none() {
            record.folder.clone_from(&self.folder);
        }
    }
}
