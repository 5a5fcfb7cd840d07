//! One scrub, or one slice of a scan. Each runs on a thread of its own.

use super::mounted::Mounted;
use super::outcome::{Control, Ending, Outcome};
use super::pace::Pace;
use super::status::Position;
use super::{Kind, Patrol, snapshot};
use crate::media::Step;
use crate::units::SECTOR_BYTES;
use crate::{Error, Facility, Result, Sector, Verdict, scrub};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

/// The sectors in a slice: 256 MiB. Between two slices, another job can have the disk.
const SLICE: u64 = 1 << 19;

pub(super) fn run(
    patrol: &Patrol,
    volume: &Mounted,
    kind: Kind,
    from: Position,
    control: &Control,
) -> Result<Outcome> {
    // Some sandboxes refuse it. The pace is what protects other work on most disks anyway.
    _ = crate::kernel::process::use_idle_io_priority();
    let pace =
        Pace::new(if patrol.yields { &volume.disks } else { &[] }, patrol.rate, &control.stop);
    let outcome = match kind {
        Kind::Scrub => scrub(volume, pace, control),
        Kind::Scan => scan(volume, from, pace, control),
    };
    match outcome {
        Err(Error::Unsupported(Facility::Scrub)) if patrol.snapshots => {
            snapshot::check(&volume.mount, patrol.rate, control)
        }
        Err(Error::Unsupported(Facility::Scrub)) => Ok(Outcome::not_covered(
            "this kernel has no online scrub, and checks through LVM snapshots are not turned on",
        )),
        Err(error @ (Error::NeedsPrivilege(_) | Error::LogNotReplayed)) => {
            Ok(Outcome::not_covered(error))
        }
        outcome => outcome,
    }
}

fn scrub(volume: &Mounted, pace: Pace<'_>, control: &Control) -> Result<Outcome> {
    let pace = Mutex::new(pace);
    let after_chunk = |progress: scrub::Progress| {
        control.record(progress.done, progress.total);
        pace.lock().unwrap_or_else(PoisonError::into_inner).rest(0);
    };
    // With one thread, the work is done on this one.
    let report = volume
        .mount
        .scrub_all()
        .threads(1)
        .progress(&after_chunk)
        .cancel_on(&control.stop)
        .run()?;
    if control.stop.load(Relaxed) && report.verdict != Verdict::Damaged {
        return Err(Error::Cancelled);
    }
    let gaps = report
        .not_checked
        .iter()
        .map(ToString::to_string)
        .chain(report.interruptions.iter().cloned());
    let findings = report
        .damaged
        .iter()
        .map(ToString::to_string)
        .chain(gaps.map(|gap| format!("not checked: {gap}")));
    let is_complete = report.verdict != Verdict::Unknown && !control.stop.load(Relaxed);
    Ok(Outcome {
        verdict: report.verdict,
        findings: findings.collect(),
        ending: if is_complete { Ending::Complete } else { Ending::Failed },
    })
}

fn scan(
    volume: &Mounted,
    from: Position,
    mut pace: Pace<'_>,
    control: &Control,
) -> Result<Outcome> {
    let geometry = volume.mount.geometry()?;
    let extents: Vec<_> =
        geometry.devices().filter_map(|device| geometry.extent_on(device)).collect();
    let total = extents.iter().map(|extent| extent.sectors()).sum();
    let unread_from =
        |at: Position| extents.iter().position(|it| (it.device, it.end) > (at.device, at.sector));
    let Some(index) = unread_from(from) else {
        return Ok(Outcome {
            verdict: Verdict::Healthy,
            findings: Vec::new(),
            ending: Ending::Complete,
        });
    };
    let extent = extents[index];
    let start =
        if extent.device == from.device { from.sector.max(extent.start) } else { extent.start };
    let on_earlier_devices: u64 = extents[..index].iter().map(|extent| extent.sectors()).sum();
    // The last slice is left open, since the gaps between zones make a device end later than its geometry says.
    let end = Some(start.0 + SLICE).filter(|&end| end < extent.end.0).unwrap_or(u64::MAX);

    let slice = volume.mount.verify_media(extent.device).range(start..Sector(end));
    let mut verified = 0;
    let report =
        slice.in_single_reads().clear_alarms(true).cancel_on(&control.stop).steps()?.finish(
            |step| {
                let Step::Progress(progress) = step else { return };
                control.record(
                    (on_earlier_devices + progress.position.0 - extent.start.0).min(total),
                    total,
                );
                if extent.device == from.device
                    && progress.verified == progress.position.0 - progress.range.start.0
                    && progress.position < extent.end
                {
                    control.sound_until.store(progress.position.0, Relaxed);
                }
                pace.rest(
                    (progress.verified - std::mem::replace(&mut verified, progress.verified))
                        * SECTOR_BYTES,
                );
            },
        );

    let mut findings: Vec<String> = report.bad.iter().map(ToString::to_string).collect();
    findings.extend(report.hurt.iter().map(|owner| format!("hurt: {owner}")));
    findings.extend(report.possibly_hurt.iter().map(|owner| format!("possibly hurt: {owner}")));
    // A slice that was stopped is no gap, because the next one starts where it ended.
    let was_stopped =
        control.stop.load(Relaxed) && report.verdict != Verdict::Damaged && report.bad.is_empty();
    let verdict = if was_stopped { Verdict::Healthy } else { report.verdict };
    findings.extend(
        report
            .interruptions
            .iter()
            .filter(|_| !was_stopped)
            .map(|why| format!("not checked: {why}")),
    );

    let next = Position { device: extent.device, sector: report.covered.position };
    let has_stalled = next.sector < report.covered.range.end && !control.stop.load(Relaxed);
    let ending = match unread_from(next) {
        _ if has_stalled => Ending::Failed,
        Some(_) => Ending::Paused(next),
        None => Ending::Complete,
    };
    Ok(Outcome { verdict, findings, ending })
}
