//! A check from its start to its end: from the devices to the report.
//!
//! 1. Open the volume, and replay its log in memory if it crashed.
//! 2. Check the metadata of the result: see [`phases`].
//! 3. If anything is damaged, take an inventory, to learn what that costs.
//! 4. Look for one cause behind all findings, and choose the advice.

use super::ag::superblocks;
use super::contents::{self, Contents};
use super::context::Context;
use super::diagnosis::{self, Symptoms};
use super::log::intents::UnfinishedIntents;
use super::log::replayed;
use super::options::Options;
use super::report::collector::Collector;
use super::report::{Coverage, Gap, Report, Severity, Verdict};
use super::{devices, phases};
use crate::check::report::unchecked::Unchecked;
use crate::device::Readers;
use crate::format::Code;
use crate::inventory::HarmKind;
use crate::inventory::list::Costs;
use crate::log::{Opened, Replaying};
use crate::{Devices, Error, Foreign, Result, Volume};

pub(super) fn check(devices: Devices, options: Options<'_>) -> Result<Report> {
    let (devices, no_answer) = devices.for_one_job();
    let mut report = check_through(Readers::new(devices), options)?;
    if let Some((section, error)) = no_answer.error() {
        report.not_checked.retain(|gap| gap.reason != Gap::Cancelled);
        report.not_checked.insert(0, Unchecked::NoAnswer(section, error.to_string()).into());
        if report.verdict == Verdict::Healthy {
            report.verdict = Verdict::Unknown;
        }
    }
    #[cfg(feature = "tracing")]
    tracing::info!(verdict = %report.verdict, findings = report.findings.len(), "a check has ended");
    Ok(report)
}

fn check_through(readers: Readers, options: Options<'_>) -> Result<Report> {
    let replaying = if options.replay { Replaying::AsKernel } else { Replaying::Off };
    let opened = match readers.cancelling_on(options.cancel, || Opened::new(&readers, replaying)) {
        Ok(opened) => opened,
        Err(_) if readers.data.is_cancelled() => {
            return report_on_nothing(Error::Cancelled, &readers, options);
        }
        Err(error) => return report_on_nothing(error, &readers, options),
    };
    // If the log cannot be opened, `devices` meets that error again, and reports it.
    let volume = opened.volume().clone();
    Ok(volume.readers.cancelling_on(options.cancel, || examine(&volume, opened, options)))
}

#[cfg(feature = "repair")]
pub(super) fn judge(
    devices: Devices,
    options: Options<'_>,
) -> Result<(Report, super::report::collector::Blame)> {
    let volume = Volume::open_uncached(devices)?;
    let intents = UnfinishedIntents::default();
    let context = Context::new(&volume, options, None, &intents);
    let phases::Checked { covered, paths, .. } =
        volume.readers.cancelling_on(options.cancel, || phases::run(&context));
    devices::report_failed_reads(&context);
    if context.is_cancelled() {
        return Err(Error::Cancelled);
    }
    let blame = context.collector.take_blame();
    Ok((context.collector.into_report(Some(&volume), covered, &paths), blame))
}

/// `volume` is what the kernel would see after a mount. Without a replay, that is what the disk holds.
fn examine(volume: &Volume, opened: Opened, options: Options<'_>) -> Report {
    let (as_on_disk, replay) = (&opened.on_disk.clone(), opened.replay.clone());
    let intents = match &replay {
        Some(replay) => UnfinishedIntents::new(replay.summary(), volume.geometry()),
        None => UnfinishedIntents::default(),
    };
    let context = Context::new(volume, options, replay.as_ref(), &intents);

    if let (true, Ok(head)) = (opened.was_unmounted, &opened.head) {
        _ = context.log_head.set(*head);
    }
    // The log may rewrite the superblock, but no kernel gets that far if it is damaged.
    if let (Some(error), None) = (as_on_disk.primary_error(), volume.primary_error())
        && !is_outvoted(error)
    {
        context.collector.add_error(error, Severity::Damage);
    }
    let phases::Checked { covered, mut paths, proof } = phases::run(&context);
    superblocks::report_mark(&context, as_on_disk);

    let Contents { costs, doubts, map } = contents::run(&context, opened, proof);
    let totals = costs.as_ref().map(|it| it.totals);
    let Costs { losses, cut_off, .. } = costs.unwrap_or_default();
    // A file's own name on the disk says more than the one that a rescue would make up.
    let hurt = context.collector.hurt_inodes();
    for loss in losses.iter().filter(|loss| hurt.contains(&loss.inode) && !loss.has(HarmKind::Name))
    {
        paths.entry(loss.inode).or_default().clone_from(&loss.paths);
    }

    // These two come last, since any step above can fail a read or be cancelled.
    devices::report_failed_reads(&context);
    context.note_cancellation();

    let suspects = context.collector.suspects();
    let report = context.collector.into_report(Some(volume), covered, &paths);
    let notes = super::mount_notes::all(
        as_on_disk,
        report.verdict == Verdict::Healthy,
        options.is_for_here,
    );
    let report = Report {
        notes,
        replay: replay.map(replayed::describe),
        losses,
        cut_off,
        totals,
        doubts,
        map,
        ..report
    };
    let symptoms = Symptoms::examine(volume, as_on_disk, &report, &suspects);
    let mut report = diagnosis::conclude(report, &symptoms, &volume.readers.devices);

    // The search for a cause reads too, and so can have been cut short.
    let is_told = report.not_checked.iter().any(|gap| gap.reason == Gap::Cancelled);
    if report.verdict == Verdict::Damaged && options.is_cancelled() && !is_told {
        report.not_checked.push(Unchecked::CancelledDiagnosis.into());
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
            collector.skip(Unchecked::ShiftedStart(shift));
            symptoms = readers.cancelling_on(options.cancel, || {
                Symptoms::of_shift(readers, start, superblock_at)
            });
        }
        Error::Corrupt(_) | Error::Read { .. } => {
            collector.add_error(&error, Severity::Damage);
            collector.skip(Unchecked::NoSuperblock);
        }
        Error::Cancelled => collector.skip(Unchecked::Cancelled),
        _ => return Err(error),
    }
    let report = collector.into_report(None, Coverage::default(), &Default::default());
    Ok(diagnosis::conclude(report, &symptoms, &readers.devices))
}
