//! The check of a file system that is not mounted.

use crate::boundary::{Growing, creating, flags_among, path_at, read_growing, required};
use crate::item::Item;
use crate::result::Result;
use crate::xfsh_device::*;
use crate::xfsh_item_kind::*;
use crate::xfsh_volume;
use crate::{XFSH_NONE, xfsh_control, xfsh_report, xfsh_result};
use std::ffi::c_char;
use std::mem::MaybeUninit;
use xfs_ondisk::check::{Finding, Progress, Severity};
use xfs_ondisk::format::Group;
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::volume::Section;
use xfs_ondisk::{Check, Devices};

/// For an offline check: do not replay the log in memory. If it needs replay, nothing is checked.
pub const XFSH_NO_REPLAY: u32 = 512;

/// How to run `xfsh_check`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_check_options {
    /// The size of this struct.
    pub size: usize,
    /// `XFSH_NO_REPLAY`, or 0.
    pub flags: u32,
    /// How many threads, or 0 for one for each processor.
    pub threads: u32,
    /// The log, if it is on a device of its own.
    pub log_device: *const c_char,
    /// The realtime device, if there is one.
    pub realtime_device: *const c_char,
    /// For progress and cancelling, if wanted.
    pub control: *const xfsh_control,
    /// The most bytes to read in a second, or 0 for no limit.
    pub bytes_per_second: u64,
    /// The most bytes to take for finding out which links and blocks are wrong, or 0 for 64 MiB.
    pub memory: u64,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_check_options {
    const FIRST_SIZE: usize = std::mem::offset_of!(Self, bytes_per_second);
}

/// Checks all metadata of a bare file system that is not mounted. For any other disk, see `xfsh_disk_open`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_check(
    image: *const c_char,
    options: *const xfsh_check_options,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        // SAFETY: so are its strings, and the pointers in its options.
        let [image, log, realtime] = [image, options.log_device, options.realtime_device]
            .map(|path| unsafe { path_at(path) });
        let mut devices = Devices::open(required(image, "image")?)?;
        if let Some(log) = log {
            devices = devices.with_log(FileDevice::open(log)?);
        }
        if let Some(realtime) = realtime {
            devices = devices.with_realtime(FileDevice::open(realtime)?);
        }
        // SAFETY: and so is its control.
        check(devices, &options, unsafe { options.control.as_ref() })
    })
}

/// Checks all metadata of a volume. Its further devices come from the volume, so those in `options` must be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_volume_check(
    volume: Option<&xfsh_volume>,
    options: *const xfsh_check_options,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        if !options.log_device.is_null() || !options.realtime_device.is_null() {
            return Err(
                xfsh_result::XFSH_ERROR_INVALID.because("give further devices to xfsh_volume_open")
            );
        }
        // SAFETY: so are those in its options.
        check(required(volume, "volume")?.devices(), &options, unsafe { options.control.as_ref() })
    })
}

fn check(
    devices: Devices,
    options: &xfsh_check_options,
    control: Option<&xfsh_control>,
) -> Result<xfsh_report> {
    let [no_replay] = flags_among(options.flags, [XFSH_NO_REPLAY])?;
    let unused = xfsh_control::default();
    let control = control.unwrap_or(&unused);
    let record = |progress: Progress| control.record(progress.done, progress.total);
    let mut check =
        Check::new(devices).replay(!no_replay).progress(&record).cancel_on(&control.cancelled);
    if options.threads > 0 {
        check = check.threads(options.threads as usize);
    }
    if options.memory > 0 {
        check = check.memory(options.memory);
    }
    let report = check.rate(options.bytes_per_second).run()?;

    let verdict = xfs_health::Verdict::from(report.verdict);
    let findings = report.findings.iter().map(item_of);
    let gaps = report.not_checked.iter();
    let gaps = gaps.map(|gap| Item::new(XFSH_ITEM_NOT_CHECKED, gap).code(gap.reason));
    let replay =
        report.replay.iter().map(|replay| Item::new(XFSH_ITEM_NOTE, replay).code("replay"));
    let causes =
        report.diagnoses.iter().map(|it| Item::new(XFSH_ITEM_DIAGNOSIS, it).code(it.cause));
    let steps =
        report.next_steps.iter().map(|it| Item::new(XFSH_ITEM_NEXT_STEP, it).code(it.action));
    let items = findings.chain(gaps).chain(replay).chain(costs(
        &report.losses,
        &report.doubts,
        &report.notes,
    ));
    let mut made = xfsh_report::new(verdict, &report, &report, items.chain(causes).chain(steps));
    made.summary.omitted = report.omitted;
    Ok(made)
}

/// The items that say what damage costs.
pub(crate) fn costs<'a>(
    losses: &'a [xfs_ondisk::volume::Loss],
    doubts: &'a [String],
    notes: &'a [String],
) -> impl Iterator<Item = Item> {
    let doubts = doubts.iter().map(|doubt| Item::new(XFSH_ITEM_DOUBT, doubt));
    losses
        .iter()
        .map(item_of_loss)
        .chain(doubts)
        .chain(notes.iter().map(|note| Item::new(XFSH_ITEM_NOTE, note)))
}

fn item_of_loss(loss: &xfs_ondisk::volume::Loss) -> Item {
    let mut item = Item::new(XFSH_ITEM_LOSS, loss).code("loss");
    item.lent.inode = loss.inode.0;
    if let Some((first, last)) = loss.ranges.first().zip(loss.ranges.last()) {
        (item.lent.start_byte, item.lent.end_byte) = (first.start, last.end);
    }
    loss.paths.iter().fold(item, |item, path| item.path(path.as_bytes()))
}

const SECTOR_BYTES: u64 = 512;

fn item_of(finding: &Finding) -> Item {
    let is_warning = finding.severity == Severity::Warning;
    let kind = if is_warning { XFSH_ITEM_WARNING } else { XFSH_ITEM_DAMAGE };
    let mut item = Item::new(kind, finding).code(finding.code);
    let place = &finding.place;
    match place.group {
        Some(Group::Ag(group)) => item.lent.allocation_group = group.into(),
        Some(Group::Realtime(group)) => item.lent.realtime_group = group.into(),
        None => {}
    }
    item.lent.inode = place.inode.map_or(XFSH_NONE, |inode| inode.0);
    if let Some(offset) = place.offset {
        item.lent.device = match place.device {
            Section::Data => XFSH_DEVICE_DATA,
            Section::Log => XFSH_DEVICE_LOG,
            Section::Realtime => XFSH_DEVICE_REALTIME,
        };
        item.lent.start_sector = offset / SECTOR_BYTES;
    }
    let paths = finding.files.iter().flat_map(|file| &file.paths);
    paths.fold(item, |item, path| item.path(path.as_bytes()))
}
