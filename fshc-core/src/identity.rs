//! Which file system a directory is on.

use crate::checker::{Checker, guarded};
use rustix::fd::AsFd;
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::sync::Arc;

/// What tells one file system from another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Identity {
    /// Its UUID in 32 hexadecimal digits, if it has one.
    pub uuid: Option<String>,
    /// Its `f_fsid` in hexadecimal. This can change at a reboot, so it counts only without a UUID.
    pub fsid: String,
}

impl Identity {
    pub(crate) fn of(
        directory: impl AsFd,
        path: &Path,
        checkers: &[Arc<dyn Checker>],
    ) -> rustix::io::Result<Self> {
        let ask = |checker: &Arc<dyn Checker>| guarded(|| checker.uuid(path)).flatten();
        let uuid = kernel_uuid(&directory).or_else(|| checkers.iter().find_map(ask));
        Ok(Self {
            uuid: uuid.map(|uuid| crate::path_text::hex(&uuid)),
            fsid: format!("{:x}", rustix::fs::fstatvfs(directory)?.f_fsid),
        })
    }

    /// Whether both are of the same file system.
    pub fn matches(&self, other: &Self) -> bool {
        match (&self.uuid, &other.uuid) {
            (Some(own), Some(others)) => own == others,
            _ => self.fsid == other.fsid,
        }
    }
}

/// `FS_IOC_GETFSUUID`, which Linux has since 6.9.
#[allow(unsafe_code)]
fn kernel_uuid(directory: impl AsFd) -> Option<[u8; 16]> {
    use rustix::ioctl::{Getter, ioctl, opcode};
    // SAFETY: the kernel fills all of `struct fsuuid2`, which is a length and 16 bytes.
    let [length, uuid @ ..] = unsafe {
        ioctl(directory, Getter::<{ opcode::read::<[u8; 17]>(0x15, 0) }, [u8; 17]>::new())
    }
    .ok()?;
    (length > 0 && uuid != [0; 16]).then_some(uuid)
}
