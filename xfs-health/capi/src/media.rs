//! Media scans, and the owners of sectors.

use crate::boundary::{Growing, creating, flags_among, read_growing, required};
use crate::item::Item;
use crate::result::Result;
use crate::xfsh_item_kind::{self, *};
use crate::{XFSH_FALLBACK, XFSH_NONE, xfsh_control, xfsh_mount, xfsh_report, xfsh_result};
use std::mem::MaybeUninit;
use xfs_health::media::{BadRange, Certainty, Step};
use xfs_health::owners::{Holder, Owner};
use xfs_health::{Device, Sector, SectorRange, Verdict};

/// For a media scan: tell the kernel, and so its monitor, of the bad sectors.
pub const XFSH_TELL_KERNEL: u32 = 8;
/// For a media scan: leave out free space.
pub const XFSH_SKIP_FREE: u32 = 16;

/// How to run `xfsh_verify_media`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_media_options {
    /// The size of this struct.
    pub size: usize,
    /// For progress and cancelling, if wanted.
    pub control: *const xfsh_control,
    /// Any of `XFSH_TELL_KERNEL`, `XFSH_SKIP_FREE` and `XFSH_FALLBACK`.
    pub flags: u32,
    /// An `xfsh_device`.
    pub device: u32,
    /// The first 512-byte sector; to resume, an earlier summary's `next_sector`.
    pub start_sector: u64,
    /// The sector after the last, or 0 for the device's end.
    pub end_sector: u64,
    /// The most to read in a second, or 0 for no limit.
    pub bytes_per_second: u64,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_media_options {}

fn device_of(number: u32) -> Result<Device> {
    let device = [Device::Data, Device::Log, Device::Realtime].get(number as usize).copied();
    let cause = || format!("{number} is not an xfsh_device");
    device.ok_or_else(|| xfsh_result::XFSH_ERROR_INVALID.because(cause()))
}

/// Reads one device, and reports its bad sectors and then their owners. Needs `CAP_SYS_ADMIN`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_verify_media(
    mount: Option<&xfsh_mount>,
    options: *const xfsh_media_options,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        let unused = xfsh_control::default();
        // SAFETY: so are those in its options.
        let control = unsafe { options.control.as_ref() }.unwrap_or(&unused);
        let [tell, skip_free, fallback] =
            flags_among(options.flags, [XFSH_TELL_KERNEL, XFSH_SKIP_FREE, XFSH_FALLBACK])?;
        let scan = required(mount, "mount")?.0.verify_media(device_of(options.device)?);
        let scan = match options.end_sector {
            0 => scan.resume_from(Sector(options.start_sector)),
            end => scan.range(Sector(options.start_sector)..Sector(end)),
        };
        let scan =
            scan.clear_alarms(true).report(tell).skip_free(skip_free).force_fallback(fallback);
        let steps = scan.rate(options.bytes_per_second).cancel_on(&control.cancelled).steps()?;
        let report = steps.finish(|step| {
            if let Step::Progress(at) = step {
                control.record(at.position.0 - at.range.start.0, at.range.sectors());
            }
        });

        let items = (report.bad.iter().map(bad_item))
            .chain(report.hurt.iter().map(|owner| owner_item(XFSH_ITEM_OWNER, owner)))
            .chain(report.possibly_hurt.iter().map(|of| owner_item(XFSH_ITEM_POSSIBLE_OWNER, of)))
            .chain(report.interruptions.iter().map(|why| Item::new(XFSH_ITEM_NOT_CHECKED, why)));
        let mut made = xfsh_report::new(report.verdict, &report, &report, items);
        made.summary.next_sector = report.covered.position.0;
        Ok(made)
    })
}

/// Reports what holds the sectors from `start_sector` up to `end_sector` of an `xfsh_device`.
/// Nothing is checked, so the verdict is `XFSH_UNKNOWN`. Needs `CAP_SYS_ADMIN`.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_owners(
    mount: Option<&xfsh_mount>,
    device: u32,
    start_sector: u64,
    end_sector: u64,
    out: Option<&mut MaybeUninit<*mut xfsh_report>>,
) -> xfsh_result {
    creating(out, || {
        let range = SectorRange::new(device_of(device)?, Sector(start_sector)..Sector(end_sector));
        let owners = required(mount, "mount")?.0.owners(range)?;
        let lines: Vec<String> = owners.iter().map(Owner::to_string).collect();
        let items = owners.iter().map(|owner| owner_item(XFSH_ITEM_OWNER, owner));
        Ok(xfsh_report::new(Verdict::Unknown, lines.join("\n"), &owners, items))
    })
}

fn bad_item(bad: &BadRange) -> Item {
    let kind = match bad.certainty {
        Certainty::Exact => XFSH_ITEM_BAD_SECTORS,
        Certainty::NotNarrowed => XFSH_ITEM_BAD_STRETCH,
        _ => XFSH_ITEM_NOT_CHECKED,
    };
    Item::new(kind, bad).code(bad.certainty).sectors(bad.range).error(bad.error)
}

fn owner_item(kind: xfsh_item_kind, owner: &Owner) -> Item {
    let mut item = Item::new(kind, owner).sectors(owner.range);
    match &owner.holder {
        Holder::File { inode, location, part, bytes, .. } => {
            let item = item.code(part).file(Some(*inode), Some(location));
            bytes.clone().into_iter().fold(item, Item::bytes)
        }
        Holder::Metadata { structure, group, .. } => {
            item.lent.allocation_group = group.map_or(XFSH_NONE, |group| group.0.into());
            item.code(structure)
        }
        Holder::Log => item.code("log"),
        Holder::Free => item.code("free"),
        _ => item,
    }
}
