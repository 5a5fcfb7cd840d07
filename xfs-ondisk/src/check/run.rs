//! A check from its start to its end: from the devices to the report.
//!
//! 1. Open the volume, and replay its log in memory if it crashed.
//! 2. Check the metadata of the result: see [`phases`].
//! 3. Find the files whose data lies on sectors that are known to be lost.
//! 4. Look for one cause behind all findings, and choose the advice.

use super::contents::{self, Contents};
use super::context::Context;
use super::diagnosis::{self, Symptoms};
use super::log::intents::UnfinishedIntents;
use super::log::replayed;
use super::options::Options;
use super::report::collector::Collector;
use super::report::{Coverage, Gap, NotChecked, Report, Severity, Verdict};
use super::{devices, phases};
use crate::device::Readers;
use crate::format::Code;
use crate::log::{Log, Replay};
use crate::{Devices, Error, Foreign, Result, Volume};

pub(super) fn check(devices: Devices, options: Options<'_>) -> Result<Report> {
    // A replay's own devices have a clean log, which no longer tells of the unfinished intents.
    // So go back to the disk, and replay again.
    let (devices, options) = match devices.without_replay() {
        Some(on_disk) => (on_disk, Options { replay: true, ..options }),
        None => (devices, options),
    };
    let readers = Readers::new(devices);
    let (as_on_disk, replay) =
        match readers.cancelling_on(options.cancel, || open(&readers, options)) {
            Ok(opened) => opened,
            Err(error) => return report_on_nothing(error, &readers, options),
        };
    let volume = replay.as_ref().map_or(&as_on_disk, Replay::volume).clone();
    Ok(volume
        .readers
        .cancelling_on(options.cancel, || examine(&volume, &as_on_disk, replay, options)))
}

/// The volume as it is on the disk, and its replay if it needs one.
fn open(readers: &Readers, options: Options<'_>) -> Result<(Volume, Option<Replay>)> {
    let volume = Volume::read_through(readers.clone())?;
    if !options.replay {
        return Ok((volume, None));
    }
    let replay = match Log::open(&volume) {
        Ok(log) if !log.is_clean() => Some(Replay::of_log(&volume, &log)?),
        // The error of a log that has no head, or is missing, is met again in `devices`, and reported.
        _ => None,
    };
    Ok((volume, replay))
}

/// `volume` is what the kernel would see after a mount. Without a replay, that is `as_on_disk`.
fn examine(
    volume: &Volume,
    as_on_disk: &Volume,
    replay: Option<Replay>,
    options: Options<'_>,
) -> Report {
    let intents = match &replay {
        Some(replay) => UnfinishedIntents::new(replay.summary(), volume.geometry()),
        None => UnfinishedIntents::default(),
    };
    let context = Context::new(volume, options, replay.as_ref(), &intents);

    // The log may rewrite the superblock, but no kernel gets that far if it is damaged.
    if let (Some(error), None) = (as_on_disk.primary_error(), volume.primary_error())
        && !is_outvoted(error)
    {
        context.collector.add_error(error, Severity::Damage);
    }
    let (covered, mut paths) = phases::run(&context);

    let Contents { losses, map } = contents::run(&context);
    paths.extend(losses.iter().map(|loss| (loss.inode, loss.paths.clone())));

    // These two come last, since any step above can fail a read or be cancelled.
    devices::report_failed_reads(&context);
    context.note_cancellation();

    let suspects = context.collector.suspects();
    let report = context.collector.into_report(Some(volume), covered, &paths);
    let report = Report { replay: replay.map(replayed::describe), losses, map, ..report };
    let symptoms = Symptoms::examine(volume, as_on_disk, &report, &suspects);
    let mut report = diagnosis::conclude(report, &symptoms, &volume.readers.devices);

    // The search for a cause reads too, and so can have been cut short.
    let is_told = report.not_checked.iter().any(|gap| gap.reason == Gap::Cancelled);
    if report.verdict == Verdict::Damaged && options.is_cancelled() && !is_told {
        let what = "the likely cause: the check was cancelled".into();
        report.not_checked.push(NotChecked { reason: Gap::Cancelled, what });
    }
    report
}

/// A crash while growing leaves a sound primary superblock that is older than its copies.
fn is_outvoted(error: &Error) -> bool {
    matches!(error, Error::Corrupt(it) if it.fault.code == Code::SuperblockMismatch)
}

/// The report when no superblock can be had.
fn report_on_nothing(error: Error, readers: &Readers, options: Options<'_>) -> Result<Report> {
    let collector = Collector::new(1);
    let mut symptoms = Symptoms::default();
    match error {
        Error::NotXfs(shift @ Foreign::Shifted { start, superblock_at }) => {
            collector.skip(
                Gap::Unreachable,
                format!("everything: it does not start with an XFS; {shift}"),
            );
            symptoms = readers.cancelling_on(options.cancel, || {
                Symptoms::of_shift(readers, start, superblock_at)
            });
        }
        Error::Corrupt(_) | Error::Read { .. } => {
            collector.add_error(&error, Severity::Damage);
            collector.skip(Gap::Unreachable, "everything: no superblock is usable".into());
        }
        Error::Cancelled => {
            collector.skip(Gap::Cancelled, "everything: the check was cancelled".into())
        }
        _ => return Err(error),
    }
    let report = collector.into_report(None, Coverage::default(), &Default::default());
    Ok(diagnosis::conclude(report, &symptoms, &readers.devices))
}
