//! Which file system a directory is on.

use rustix::fd::AsFd;
use serde::{Deserialize, Serialize};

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
    /// `ask_checkers` gives the UUID if the kernel is too old to.
    pub(crate) fn of(
        directory: impl AsFd,
        ask_checkers: impl FnOnce() -> Option<[u8; 16]>,
    ) -> rustix::io::Result<Self> {
        let uuid = kernel_uuid(&directory).or_else(ask_checkers);
        Ok(Self {
            uuid: uuid.map(hex::encode),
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
