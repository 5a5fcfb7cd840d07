//! The kernel's check of a mounted file system.

use crate::boundary::{Growing, creating, flags_among, read_growing, required};
use crate::item::Item;
use crate::xfsh_item_kind::{self, *};
use crate::{xfsh_control, xfsh_mount, xfsh_report, xfsh_result};
use std::mem::MaybeUninit;
use xfs_health::scrub::{Finding, Object, Progress};

/// For a scrub or a monitor: repair what is damaged. A repair can discard data and names.
pub const XFSH_REPAIR: u32 = 1;
/// For a scrub, a media scan or a monitor: work as on an older kernel.
pub const XFSH_FALLBACK: u32 = 2;
/// For a scrub: one thread, and a pause after each check.
pub const XFSH_GENTLE: u32 = 4;

/// How to run `xfsh_scrub`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_scrub_options {
    /// The size of this struct.
    pub size: usize,
    /// Any of `XFSH_REPAIR`, `XFSH_FALLBACK` and `XFSH_GENTLE`.
    pub flags: u32,
    /// How many threads, or 0 for one for each processor.
    pub threads: u32,
    /// For progress and cancelling, if wanted.
    pub control: *const xfsh_control,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_scrub_options {}

/// Has the kernel check all metadata. Needs `CAP_SYS_ADMIN`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_scrub(
    mount: Option<&xfsh_mount>,
    options: *const xfsh_scrub_options,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        let unused = xfsh_control::default();
        // SAFETY: so are those in its options.
        let control = unsafe { options.control.as_ref() }.unwrap_or(&unused);
        let [repair, fallback, gentle] =
            flags_among(options.flags, [XFSH_REPAIR, XFSH_FALLBACK, XFSH_GENTLE])?;
        let record = |progress: Progress| control.record(progress.done, progress.total);
        let scrub = required(mount, "mount")?.0.scrub_all().repair(repair).force_fallback(fallback);
        let mut scrub = scrub.progress(&record).cancel_on(&control.cancelled);
        if gentle {
            scrub = scrub.gentle();
        }
        if options.threads > 0 {
            scrub = scrub.threads(options.threads as usize);
        }
        let report = scrub.run()?;

        let findings = [
            (XFSH_ITEM_DAMAGE, &report.damaged),
            (XFSH_ITEM_REPAIRED, &report.repaired),
            (XFSH_ITEM_WARNING, &report.warnings),
            (XFSH_ITEM_NOT_CHECKED, &report.not_checked),
        ];
        let items = findings
            .into_iter()
            .flat_map(|(kind, all)| all.iter().map(move |finding| item_of(kind, finding)))
            .chain(report.interruptions.iter().map(|why| Item::new(XFSH_ITEM_NOT_CHECKED, why)));
        let mut made = xfsh_report::new(report.verdict, &report, &report, items);
        made.summary.omitted = report.omitted;
        Ok(made)
    })
}

pub(crate) fn item_of(kind: xfsh_item_kind, finding: &Finding) -> Item {
    let outcome = &finding.outcome;
    let item = Item::new(kind, finding).code(outcome.check);
    let mut item = item.file(outcome.object.inode(), finding.location.as_ref());
    match outcome.object {
        Object::Ag(group) => item.lent.allocation_group = group.0.into(),
        Object::RtGroup(group) => item.lent.realtime_group = group.0.into(),
        _ => {}
    }
    outcome.error.into_iter().fold(item, Item::error)
}
