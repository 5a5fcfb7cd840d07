//! Asks for a health monitor.

use super::xfs::ioctl;
use super::{Call, new_descriptor};
use crate::mount::Root;
use std::os::fd::{AsFd, OwnedFd};
use xfs_health_sys::{XFS_IOC_HEALTH_MONITOR, xfs_health_monitor};

pub(crate) fn start(root: &Root, mut request: xfs_health_monitor) -> Call<OwnedFd> {
    // SAFETY: the structure is the request's. On a directory, the result is a new descriptor.
    unsafe { new_descriptor(ioctl(root.file.as_fd(), XFS_IOC_HEALTH_MONITOR, &mut request)?) }
}
