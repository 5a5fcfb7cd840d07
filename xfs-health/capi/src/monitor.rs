//! Health events, with paths.

use crate::boundary::{Growing, answering, creating, flags_among, free, read_growing, required};
use crate::item::Item;
use crate::result::guarded;
use crate::xfsh_item_kind::*;
use crate::{
    XFSH_FALLBACK, XFSH_REPAIR, xfsh_control, xfsh_item, xfsh_mount, xfsh_result, xfsh_verdict,
};
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;
use xfs_health::Verdict;
use xfs_health::kernel_log::Trouble;
use xfs_health::monitor::{Condition, EventKind};
use xfs_health::owners::Holder;
use xfs_health::watch::{Notice, Source, Watcher};

/// For a monitor: also tell of metadata that a scrub finds healthy.
pub const XFSH_VERBOSE: u32 = 32;
/// For a monitor: do not read every inode for earlier damage, at the start and after lost events.
pub const XFSH_NO_FILE_MARKS: u32 = 128;
/// For a monitor: do not read the kernel's log. Before Linux 6.9, nothing else tells of corruption.
pub const XFSH_NO_KERNEL_LOG: u32 = 256;

/// Tells of damage from before its start, and then as the kernel meets it. It does not keep
/// `umount` from working. One thread at a time may use it.
#[derive(Debug)]
pub struct xfsh_monitor {
    watcher: Watcher,
    last: Option<Item>,
}

/// How to start an `xfsh_monitor`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_monitor_options {
    /// The size of this struct.
    pub size: usize,
    /// Any of `XFSH_VERBOSE`, `XFSH_REPAIR`, `XFSH_NO_FILE_MARKS`, `XFSH_NO_KERNEL_LOG` and
    /// `XFSH_FALLBACK`, which leaves the kernel's one monitor to xfs_healer.
    pub flags: u32,
    /// How often a fallback polls, or 0 for each second.
    pub poll_interval_ms: u32,
    /// For cancelling a reading of all inodes, if wanted. It may be freed before the monitor.
    pub control: *const xfsh_control,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_monitor_options {}

/// Starts a monitor. Needs `CAP_SYS_ADMIN`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_monitor_start(
    mount: Option<&xfsh_mount>,
    options: *const xfsh_monitor_options,
    out: Option<&mut MaybeUninit<*mut xfsh_monitor>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        let known =
            [XFSH_VERBOSE, XFSH_REPAIR, XFSH_NO_FILE_MARKS, XFSH_NO_KERNEL_LOG, XFSH_FALLBACK];
        let [verbose, repair, no_file_marks, no_kernel_log, fallback] =
            flags_among(options.flags, known)?;
        let source = if fallback { Source::Fanotify } else { Source::Monitor };
        let watch = required(mount, "mount")?.0.watch().verbose(verbose).repair(repair);
        let mut watch = watch.file_marks(!no_file_marks).kernel_log(!no_kernel_log).source(source);
        if options.poll_interval_ms > 0 {
            watch = watch.poll_interval(Duration::from_millis(options.poll_interval_ms.into()));
        }
        // SAFETY: so are those in its options.
        if let Some(control) = unsafe { options.control.as_ref() } {
            watch = watch.cancel_on(control.cancelled.clone());
        }
        Ok(xfsh_monitor { watcher: watch.start()?, last: None })
    })
}

/// Lends a descriptor to poll for reading. Take items until `XFSH_AGAIN` before each poll, the
/// first one too. Do not read or close it.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_monitor_fd(
    monitor: Option<&xfsh_monitor>,
    out: Option<&mut MaybeUninit<c_int>>,
) -> xfsh_result {
    answering(out, -1, || Ok(required(monitor, "monitor")?.watcher.as_fd().as_raw_fd()))
}

/// Lends the next item, until the next call. It waits for up to `timeout_ms`, or for ever if that is
/// negative, and then gives `XFSH_AGAIN`. After the unmount it gives `XFSH_END`.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_monitor_next(
    monitor: Option<&mut xfsh_monitor>,
    timeout_ms: c_int,
    out: Option<&mut MaybeUninit<*const xfsh_item>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || {
        let xfsh_monitor { watcher, last } = required(monitor, "monitor")?;
        let timeout = u64::try_from(timeout_ms).map_or(Duration::MAX, Duration::from_millis);
        match watcher.next_timeout(timeout)? {
            Some(notice) => Ok(&raw const last.insert(item_of(&notice)).lent),
            None if watcher.has_ended() => Err(xfsh_result::XFSH_END.because("it was unmounted")),
            None => Err(xfsh_result::XFSH_AGAIN.because("no event has come")),
        }
    })
}

/// Looks now, without waiting for the next poll. Call it before a last verdict, which could otherwise
/// miss a shutdown of a moment ago. What it finds waits as items.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_monitor_catch_up(monitor: Option<&mut xfsh_monitor>) -> xfsh_result {
    guarded(|| Ok(required(monitor, "monitor")?.watcher.catch_up()?))
}

/// The sum of what it has seen. Healthy means that the kernel has run into nothing that it can see.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_monitor_verdict(
    monitor: Option<&xfsh_monitor>,
    out: Option<&mut MaybeUninit<xfsh_verdict>>,
) -> xfsh_result {
    answering(out, xfsh_verdict::XFSH_UNKNOWN, || {
        Ok(required(monitor, "monitor")?.watcher.state().verdict().into())
    })
}

/// Stops a monitor and frees it.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_monitor_free(monitor: Option<Box<xfsh_monitor>>) {
    free(monitor);
}

fn item_of(notice: &Notice) -> Item {
    let item = |kind| Item::new(kind, notice);
    match notice {
        Notice::Started { source, .. } => item(XFSH_ITEM_STARTED).code(source),
        Notice::Event { event, location, .. } => match event.kind {
            EventKind::Metadata { condition, parts, .. } => {
                let is_healthy = condition == Condition::Healthy;
                let kind = if is_healthy { XFSH_ITEM_HEALTHY } else { XFSH_ITEM_DAMAGE };
                item(kind).code(condition).parts(parts)
            }
            EventKind::MediaError { range, .. } => item(XFSH_ITEM_BAD_SECTORS).sectors(range),
            EventKind::FileError { operation, offset, length, error, .. } => {
                let bytes = offset..offset.saturating_add(length);
                item(XFSH_ITEM_IO_ERROR).code(operation).bytes(bytes).error(error)
            }
            EventKind::Shutdown { .. } => item(XFSH_ITEM_SHUTDOWN),
            EventKind::Unmount => item(XFSH_ITEM_UNMOUNT),
            _ => item(XFSH_ITEM_NOT_CHECKED),
        }
        .file(event.inode(), location.as_ref()),
        Notice::IoError { error, inode, location, .. } => {
            item(XFSH_ITEM_IO_ERROR).error(*error).file(*inode, location.as_ref())
        }
        Notice::Repair(finding) => {
            let kind = match finding.outcome.verdict() {
                Verdict::Healthy => XFSH_ITEM_REPAIRED,
                Verdict::Damaged => XFSH_ITEM_DAMAGE,
                Verdict::Unknown => XFSH_ITEM_NOT_CHECKED,
            };
            crate::scrub::item_of(kind, finding)
        }
        Notice::Logged { entry, owners, location, .. } => {
            let kind = match entry.trouble {
                trouble if !trouble.is_damage() => XFSH_ITEM_NOT_CHECKED,
                Trouble::Corruption { .. } => XFSH_ITEM_DAMAGE,
                Trouble::Shutdown { .. } => XFSH_ITEM_SHUTDOWN,
                _ => XFSH_ITEM_IO_ERROR,
            };
            let inode =
                entry.trouble.inode().map(|number| xfs_health::Inode { number, generation: None });
            let mut item = item(kind)
                .code(&serde_json::json!(entry)["trouble"])
                .file(inode, location.as_ref());
            for owner in owners {
                if let Holder::File { inode, location, .. } = &owner.holder {
                    item = item.file(Some(*inode), Some(location));
                }
            }
            entry.trouble.sectors().into_iter().fold(item, Item::sectors)
        }
        Notice::Mended { .. } | Notice::Cleared { .. } => item(XFSH_ITEM_HEALTHY),
        Notice::RateLimited { .. } | Notice::NotNamed { .. } => item(XFSH_ITEM_NOTE),
        Notice::NotRepaired { parts, .. } => item(XFSH_ITEM_DAMAGE).parts(*parts),
        _ => item(XFSH_ITEM_NOT_CHECKED),
    }
}
