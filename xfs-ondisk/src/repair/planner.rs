//! Stages a repair, and again with a wider scope, until the result passes both gates.

use super::disk::apply::Writes;
use super::disk::journal;
use super::scope::Scope;
use super::source::Watch;
use super::stage::{self, Base, Staged};
use super::{Action, Plan, Summary, hindrances, verify};
use crate::check::report::collector::Blame;
use crate::check::{self, Gap, Report, Severity, Verdict};
use crate::inventory::loss::HarmKind;
use crate::inventory::options::Options;
use crate::inventory::selection::Selection;
use crate::inventory::start::Start;
use crate::inventory::take::Inventory;
use crate::inventory::{Progress, Step};
use crate::{Check, Devices, Error, Hindrance, Refusal, Result};

/// Most plans take one round, and few more than three.
const MOST_ROUNDS: usize = 12;

pub(super) fn plan(devices: Devices, options: &Options<'_>) -> Result<Plan> {
    hindrances::of_devices(&devices)?;
    let watch = Watch::default();
    let planned = match journal::find(&watch.without_gaps(&devices), &options.temporary_folder) {
        Ok(Some(found)) => finish_earlier_repair(found, &watch.without_gaps(&devices), options),
        Ok(None) => plan_anew(&devices, &watch, options),
        Err(error) => Err(error),
    };
    // Whatever else has gone wrong may only follow from that.
    let (summary, writes) = watch.failure().map_or(planned, Err)?;
    Ok(Plan { summary, devices, writes })
}

fn finish_earlier_repair(
    found: journal::Found,
    devices: &Devices,
    options: &Options<'_>,
) -> Result<(Summary, Option<Writes>)> {
    let result = found.changes.devices(devices);
    // The disk may have been damaged since, or come with another log or realtime device.
    if let Some(objection) = objection_to(&judge(&result, options)?.0)? {
        return Err(Hindrance::NoPlan.error(format_args!("an earlier repair was cut off, and finishing it would not give a healthy file system ({objection}). Give the same devices as then. Or else undo that repair, and repair again")));
    }
    let doubts: Vec<_> = found
        .costs
        .lines()
        .map(|line| format!("the earlier repair has listed: {}", line.trim_start()))
        .collect();
    let summary = Summary {
        whole: doubts.is_empty(),
        actions: vec![Action::FinishRepair],
        doubts,
        ..Summary::default()
    };
    Ok((
        summary,
        Some(Writes::resumed(found.changes, found.marked, &crate::Volume::open_uncached(result)?)?),
    ))
}

fn plan_anew(
    devices: &Devices,
    watch: &Watch,
    options: &Options<'_>,
) -> Result<(Summary, Option<Writes>)> {
    let given = watch.as_given(devices);
    let start = Start::new(given.clone(), options.cancel).map_err(hindrances::of_opening)?;
    hindrances::of_start(&start)?;
    let mut inventory = Inventory::take(&start, &Selection::default(), options, None)?;
    watch.failure().map_or(Ok(()), Err)?;
    hindrances::of_cause(&start, &inventory, &given, options)?;
    let base =
        Base::new(&start, &inventory, watch.without_gaps(devices), &options.temporary_folder)?;
    let (scope, mut staged) = rounds(&base, options)?;

    for (&inode, structure) in &scope.doubted {
        inventory.facts.harm(
            inode,
            HarmKind::InDoubt,
            format!("the check has found damage in its {structure}"),
        );
    }
    for (inode, bytes) in std::mem::take(&mut staged.lost_bytes) {
        inventory
            .facts
            .irregular
            .entry(inode)
            .or_default()
            .harms
            .lose(bytes, "their blocks belong to metadata or to another file");
    }
    let costs = inventory.costs(false)?;
    let of_start = if staged.keeps_blank_log { Vec::new() } else { start.doubts() };
    let doubts = [of_start, inventory.doubts.clone(), std::mem::take(&mut staged.doubts)].concat();
    let summary = Summary {
        whole: costs.losses.is_empty() && doubts.is_empty(),
        actions: std::mem::take(&mut staged.actions),
        losses: costs.losses,
        // The repair connects what was only cut off.
        totals: crate::inventory::Totals { cut_off: Default::default(), ..costs.totals },
        doubts,
        notes: [start.notes(), inventory.notes.clone(), notes_on(&start, devices)].concat(),
    };
    let writes = (!summary.actions.is_empty())
        .then(|| staged.into_writes(&watch.without_gaps(devices), summary.costs_in_words()))
        .transpose()?;
    Ok((summary, writes))
}

fn rounds(base: &Base<'_>, options: &Options<'_>) -> Result<(Scope, Staged)> {
    let inventory = base.inventory;
    let mut scope = Scope::of(inventory)?;
    let mut objection = String::new();
    for _ in 0..MOST_ROUNDS {
        let mut blame = Blame::default();
        match stage::run(base, &scope) {
            Ok(staged) => {
                let report;
                (report, blame) = judge(&staged.devices, options)?;
                match objection_to(&report)?.map_or_else(
                    || verify::difference(inventory, &staged, &report),
                    |it| Ok(Some(it)),
                )? {
                    Some(found) => objection = found,
                    None => return Ok((scope, staged)),
                }
            }
            // It has relied on a structure that is damaged in a way that the inventory does not look for.
            Err(Error::Corrupt(found)) => {
                blame.faults.insert((found.place, found.fault.code));
                objection = Error::Corrupt(found).to_string();
            }
            Err(Error::Refused(Refusal::NoSpace)) => return Err(journal::no_room()),
            Err(error @ (Error::Cancelled | Error::Write(_))) => return Err(error),
            Err(error) => objection = error.to_string(),
        }
        if !scope.grow(inventory, &blame) {
            break;
        }
    }
    Err(Hindrance::NoPlan.error(format_args!("no repair was found that ends with a healthy file system and keeps every file that is not listed ({objection}). A rescue can still copy the files out")))
}

fn judge(result: &Devices, options: &Options<'_>) -> Result<(Report, Blame)> {
    let progress = |check::Progress { done, total, .. }| {
        (options.progress)(Progress { step: Step::Inodes, done, total })
    };
    options
        .cancel
        .into_iter()
        .fold(Check::new(result.clone()).progress(&progress), Check::cancel_on)
        .judge()
}

fn objection_to(report: &Report) -> Result<Option<String>> {
    if let Some(gap) = report.not_checked.iter().find(|it| it.reason == Gap::RealtimeDevice) {
        return Err(Hindrance::WrongDevice
            .error(format_args!("the repair cannot be checked: {}", gap.what)));
    }
    let damage = report
        .findings
        .iter()
        .filter(|it| it.severity == Severity::Damage)
        .map(|it| format!("{}: {}", it.place, it.message));
    let first = damage.chain(report.not_checked.iter().map(|gap| gap.what.clone())).next();
    Ok((report.verdict != Verdict::Healthy).then(|| first.unwrap_or_default()))
}

/// What a reader of the plan should know, although it costs no file.
fn notes_on(start: &Start, devices: &Devices) -> Vec<String> {
    let has_unfinished_work =
        start.opened.replay.as_ref().is_some_and(|it| !it.summary().unfinished.is_empty());
    let all = [
        (
            start.opened.on_disk.primary_error().is_some(),
            "if quotas were on, the lost superblock recorded that. Name them in the options of the next mount, and check their limits",
        ),
        (
            has_unfinished_work,
            "the crash has left work unfinished, which is no damage. A mount would finish it, and the repair does so by rebuilding the AGs that it is in",
        ),
        (
            devices.context.is_packed,
            "a repair cannot write to a compressed or qcow2 image. To carry a plan out, first unpack it, or convert it to a raw image",
        ),
    ];
    all.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into()).collect()
}
