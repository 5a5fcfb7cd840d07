//! Project IDs, for which the standard library has no call.

use std::io;
use std::os::fd::BorrowedFd;

/// Sets the project ID of an open file, on XFS, ext4 or F2FS. A rescue takes it as `Rescue::project_ids_with`.
///
/// # Errors
///
/// Whatever the kernel says: `EOPNOTSUPP` or `ENOTTY` if the file system has no projects.
#[doc(alias = "FS_IOC_FSSETXATTR")]
pub fn set_project_id(file: BorrowedFd<'_>, project: u32) -> io::Result<()> {
    crate::kernel::files::set_project_id(file, project)
        .map_err(|errno| io::Error::from_raw_os_error(errno.0))
}
