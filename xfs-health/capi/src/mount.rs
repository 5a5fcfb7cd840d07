//! A mounted XFS, and what the kernel knows of it already.

use crate::boundary::{creating, free, path_at, required};
use crate::item::Item;
use crate::xfsh_item_kind::*;
use crate::{xfsh_report, xfsh_result};
use std::ffi::c_char;
use std::mem::MaybeUninit;
use xfs_health::Mount;

/// A mounted XFS. It holds no descriptor, so it does not keep `umount` from working.
#[derive(Debug)]
pub struct xfsh_mount(pub(crate) Mount);

/// Names the XFS whose root is at `path`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_mount_open(
    path: *const c_char,
    out: Option<&mut MaybeUninit<*mut xfsh_mount>>,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    let path = unsafe { path_at(path) };
    creating(out, || Ok(xfsh_mount(Mount::open(required(path, "path")?)?)))
}

/// Frees a mount. Its monitors and reports stay valid.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_mount_free(mount: Option<Box<xfsh_mount>>) {
    free(mount);
}

/// Reports what the kernel has marked as sick, or not checked yet. It does not cover files.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_status(
    mount: Option<&xfsh_mount>,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        let status = required(mount, "mount")?.0.status()?;
        let items = [(XFSH_ITEM_DAMAGE, &status.sick), (XFSH_ITEM_NOT_CHECKED, &status.unchecked)]
            .into_iter()
            .flat_map(|(kind, all)| all.iter().map(move |of| Item::new(kind, of).parts(*of)));
        Ok(xfsh_report::new(status.verdict, &status, &status, items))
    })
}
