//! A repair: its plan, carrying it out, and taking it back.

use crate::boundary::*;
use crate::item::Item;
use crate::offline::costs;
use crate::result::guarded;
use crate::xfsh_item_kind::XFSH_ITEM_ACTION;
use crate::{xfsh_control, xfsh_report, xfsh_result, xfsh_volume};
use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, PoisonError};
use xfs_health::Verdict;
use xfs_ondisk::repair::{Plan, Progress, Repair, Undo, UndoFile};

/// How to run `xfsh_repair_plan`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_repair_options {
    /// The size of this struct.
    pub size: usize,
    /// For progress and cancelling, if wanted.
    pub control: *const xfsh_control,
    /// Where to keep what does not fit in memory, if not in the system's folder for temporary files.
    pub temporary_folder: *const c_char,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_repair_options {}

/// A repair that has been worked out and checked, but not written.
#[derive(Debug)]
pub struct xfsh_plan(Mutex<Plan>);

impl xfsh_plan {
    fn lock(&self) -> MutexGuard<'_, Plan> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Works a repair out. This only reads.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_repair_plan(
    volume: Option<&xfsh_volume>,
    options: *const xfsh_repair_options,
    out: Option<&mut MaybeUninit<*mut xfsh_plan>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        let unused = xfsh_control::default();
        // SAFETY: so are those in its options.
        let (folder, control) = unsafe {
            (path_at(options.temporary_folder), options.control.as_ref().unwrap_or(&unused))
        };
        let record = |progress: Progress| control.record(progress.done, progress.total);
        let repair = folder
            .into_iter()
            .fold(Repair::new(required(volume, "volume")?.devices()), Repair::temporary_folder);
        Ok(xfsh_plan(repair.progress(&record).cancel_on(&control.cancelled).plan()?.into()))
    })
}

/// Reports a plan's steps, and each file that it costs. The verdict is `XFSH_HEALTHY` if nothing needs doing.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_plan_report(
    plan: Option<&xfsh_plan>,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        let plan = required(plan, "plan")?.lock();
        let summary = plan.summary();
        let verdict =
            if plan.is_empty() && summary.whole { Verdict::Healthy } else { Verdict::Damaged };
        let actions = summary
            .actions
            .iter()
            .map(|it| Item::new(XFSH_ITEM_ACTION, it).code(&serde_json::json!(it)["action"]));
        Ok(xfsh_report::new(
            verdict,
            summary,
            summary,
            actions.chain(costs(&summary.losses, &summary.doubts, &summary.notes)),
        ))
    })
}

/// Whether a plan loses and doubts nothing, so that it can be applied with nobody to ask.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_plan_is_lossless(
    plan: Option<&xfsh_plan>,
    out: Option<&mut MaybeUninit<bool>>,
) -> xfsh_result {
    answering(out, false, || Ok(required(plan, "plan")?.lock().is_lossless()))
}

/// Writes the undo file, which must be new and on another disk, and then the repair. The disk must have been
/// opened with `XFSH_WRITABLE`. Files that were opened before are then stale.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_plan_apply(
    plan: Option<&xfsh_plan>,
    undo_file: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    let undo_file = unsafe { path_at(undo_file) };
    guarded(|| {
        Ok(required(plan, "plan")?
            .lock()
            .apply(UndoFile::create(required(undo_file, "undo_file")?)?)?)
    })
}

/// Frees a plan.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_plan_free(plan: Option<Box<xfsh_plan>>) {
    free(plan);
}

/// Takes a repair back, unless the disk has been mounted or changed since. It must have been opened with `XFSH_WRITABLE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_undo(
    volume: Option<&xfsh_volume>,
    undo_file: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    let undo_file = unsafe { path_at(undo_file) };
    guarded(|| {
        let devices = required(volume, "volume")?.devices();
        Ok(Undo::open(required(undo_file, "undo_file")?)?.apply(&devices).map(drop)?)
    })
}
