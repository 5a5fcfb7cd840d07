//! Copying the files out of a damaged file system.

use crate::boundary::*;
use crate::offline::costs;
use crate::{xfsh_control, xfsh_report, xfsh_result, xfsh_volume};
use std::ffi::c_char;
use std::mem::MaybeUninit;
use xfs_health::Verdict;
use xfs_ondisk::rescue::{Progress, Rescue};

/// For a rescue: copy nothing, and only report what would be lost. The folder may then be NULL.
pub const XFSH_DRY_RUN: u32 = 4096;

/// How to run `xfsh_rescue`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_rescue_options {
    /// The size of this struct.
    pub size: usize,
    /// `XFSH_DRY_RUN`, or 0.
    pub flags: u32,
    /// How many `paths` there are. With none, everything is copied.
    pub path_count: u32,
    /// The files and directories to copy.
    pub paths: *const *const c_char,
    /// For progress and cancelling, if wanted.
    pub control: *const xfsh_control,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_rescue_options {}

/// Copies files into `folder`, and reports those that are not whole. The verdict is `XFSH_HEALTHY` if all
/// are. Nothing in the folder is overwritten, and a rescue that was stopped goes on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_rescue(
    volume: Option<&xfsh_volume>,
    folder: *const c_char,
    options: *const xfsh_rescue_options,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        let unused = xfsh_control::default();
        // SAFETY: so are its string, and the pointers in its options.
        let (folder, control) =
            unsafe { (path_at(folder), options.control.as_ref().unwrap_or(&unused)) };
        let [is_dry_run] = flags_among(options.flags, [XFSH_DRY_RUN])?;
        let record = |progress: Progress| control.record(progress.done, progress.total);
        let rescue = Rescue::new(required(volume, "volume")?.devices())
            .project_ids_with(xfs_health::set_project_id);
        let mut rescue = rescue.progress(&record).cancel_on(&control.cancelled);
        for index in 0..options.path_count as usize {
            required((!options.paths.is_null()).then_some(()), "paths")?;
            // SAFETY: the list is not null, and has that many pointers.
            rescue = rescue.path(required(unsafe { bytes_at(*options.paths.add(index)) }, "path")?);
        }
        let outcome = if is_dry_run {
            rescue.dry_run()?
        } else {
            rescue.into_folder(required(folder, "folder")?)?
        };
        let verdict = if outcome.whole { Verdict::Healthy } else { Verdict::Damaged };
        Ok(xfsh_report::new(
            verdict,
            &outcome,
            &outcome,
            costs(&outcome.losses, &outcome.doubts, &outcome.notes),
        ))
    })
}
