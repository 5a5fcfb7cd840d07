//! From a mountpath to its XFS, and to its place in the kernel's log.

use crate::kernel_log;
use crate::{Error, Mount, Result};
use fshc_core::Mountpath;

pub(super) const NAME: &str = "xfs";

pub(super) fn mount_of(mountpath: &Mountpath) -> Result<Mount> {
    let mount = Mount::containing(&mountpath.path)?;
    let uuid = mount.uuid().to_string().replace('-', "");
    if mountpath.identity.uuid.as_ref().is_some_and(|recorded| *recorded != uuid) {
        return Err(Error::Unmounted(mountpath.path.clone()));
    }
    Ok(mount)
}

/// Another kind of file system, or none, is for the standard probes to judge.
pub(super) fn is_not_ours(error: &Error) -> bool {
    match error {
        Error::System { source, .. } => {
            matches!(source.raw_os_error(), Some(libc::ENOENT | libc::ENOTDIR))
        }
        other => matches!(other, Error::NotXfs(_) | Error::Unmounted(_)),
    }
}

/// Records are numbered from the boot, so a bookmark names that too.
fn boot_id() -> Option<String> {
    Some(std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().into())
}

pub(super) fn bookmark() -> Option<String> {
    Some(format!("{} {}", boot_id()?, kernel_log::next_sequence()?))
}

/// The first record since an operator last enabled the mountpath, who knew of the I/O errors
/// before it. Corruption is not forgiven: it stays on the disk.
pub(super) fn forgiven_before(mountpath: &Mountpath) -> u64 {
    let bookmark = mountpath.bookmark(NAME).and_then(|text| text.split_once(' '));
    let of_this_boot = bookmark.filter(|(boot, _)| Some(*boot) == boot_id().as_deref());
    of_this_boot.and_then(|(_, sequence)| sequence.parse().ok()).unwrap_or(0)
}
