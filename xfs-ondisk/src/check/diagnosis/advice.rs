//! What to do, in order. What loses nothing comes first, and nothing is advised that cannot work.

use super::{Action, Cause, Diagnosis, Step, Symptoms};
use crate::check::{Gap, Report, Severity, Verdict};
use crate::format::Code;
use crate::log::Obstacle;
use crate::{Device, Devices, Structure};

/// With this many blocks wrong for no known reason, the fault is more likely below the file system.
const WIDESPREAD: usize = 16;

pub(super) fn rescue() -> Step {
    Step::new(
        Action::Rescue,
        "keep it unmounted, and copy the files out with `xfs-health rescue`, which only reads",
    )
}

pub(super) fn steps(report: &Report, diagnoses: &[Diagnosis], symptoms: &Symptoms) -> Vec<Step> {
    // A wrong map makes up damage, and hides the real one.
    if report.not_checked.iter().any(|gap| gap.reason == Gap::WrongMap) {
        let text = "check the whole copy that the map belongs to; --volume picks a partition of it";
        return vec![Step::new(Action::CheckAgain, text)];
    }
    let mut steps: Vec<_> = diagnoses.iter().map(|diagnosis| diagnosis.next.clone()).collect();
    let has = |causes: &[Cause]| diagnoses.iter().any(|it| causes.contains(&it.cause));
    let damage = || report.findings.iter().filter(|it| it.severity == Severity::Damage);
    let is_all_in_contents = damage().all(|it| it.place.structure == Structure::FileData);
    let is_all_padding = has(&[Cause::FreeListPadding])
        && damage().all(|it| it.field == "flcount" || it.code == Code::WrongCount);
    // The causes after which a repair would destroy what can still be had, or has nothing to mend.
    let ends_there = has(&[
        Cause::MisplacedBlocks,
        Cause::ShiftedStart,
        Cause::OverwrittenStart,
        Cause::ForeignLog,
    ]) || steps.iter().any(|step| step.action == Action::MakeAgain)
        || is_all_in_contents && !steps.is_empty()
        || is_all_padding;
    match report.verdict {
        _ if ends_there => {}
        Verdict::Damaged if has(&[Cause::ShortDevice]) => steps.push(Step::new(
            Action::Rescue,
            "if the rest is gone for good, copy out what is left with `xfs-health rescue`",
        )),
        Verdict::Damaged => {
            if diagnoses.is_empty() && symptoms.suspects >= WIDESPREAD {
                let text = "much is wrong at once: if it lies on an array or a logical volume, make sure that this is put together rightly";
                steps.push(Step::new(Action::FixArray, text));
            }
            if steps.iter().all(|step| step.action != Action::Rescue) {
                steps.push(rescue());
            }
            steps.push(repair(report, symptoms));
        }
        _ => steps.extend(to_learn_more(report)),
    }
    // A stable sort, so the causes keep their order among themselves.
    steps.sort_by_key(|step| step.action >= Action::Mount);
    steps
}

/// Makes a step fit a file system that is only a part of what the user has named.
pub(super) fn locate(step: &mut Step, devices: &Devices) {
    const RESCUE: &str = "`xfs-health rescue";
    step.text = step.text.replace(RESCUE, &format!("{RESCUE}{}", devices.context.options));
    let start = devices.on_disk.as_ref().filter(|it| it.disk_offset(0).is_some_and(|it| it > 0));
    let Some(part) = start.filter(|_| step.action >= Action::Mount) else { return };
    step.text += &match part.only_start() {
        Some(start) => format!(
            ". That takes this volume alone: in a raw image, `losetup -f --show -o {start} --sizelimit {}` gives it",
            part.size()
        ),
        None => ". That takes this volume alone, which `vgchange -ay` gives".into(),
    };
}

fn repair(report: &Report, symptoms: &Symptoms) -> Step {
    let obstacle = report.replay.as_ref().and_then(|replay| replay.obstacle.as_ref());
    let has_bad_log = report.findings.iter().any(|it| {
        it.severity == Severity::Damage
            && it.place.structure == Structure::Log
            && it.code != Code::LsnAhead
    });
    match (obstacle, &report.replay) {
        (Some(obstacle), _) => obstacle.next_step(),
        (None, None) if !has_bad_log => Step::new(
            Action::Repair,
            "then back up the whole device, run xfs_repair, and compare the hurt files with a backup",
        ),
        // xfs_repair refuses a log that needs replay, and suggests -L.
        (None, Some(_)) if !symptoms.stops_a_mount => Step::new(
            Action::Repair,
            "copy the whole device first; mount and unmount the copy, so that its log is not lost, \
             then run xfs_repair on it, and compare the hurt files with a backup",
        ),
        _ => Step::new(
            Action::RepairWithoutLog,
            "the kernel may refuse this file system, and xfs_repair its log. Copy the whole device first; \
             `xfs_repair -L` on the copy then throws the log away, so compare the result with the rescued files",
        ),
    }
}

fn to_learn_more(report: &Report) -> Option<Step> {
    if let Some(obstacle) = report.replay.as_ref().and_then(|replay| replay.obstacle.as_ref()) {
        return Some(obstacle.next_step());
    }
    let text = match report.not_checked.first()?.reason {
        Gap::DirtyLog if report.replay.is_none() => "check again without --no-replay",
        Gap::DirtyLog => {
            return Some(Step::new(
                Action::Mount,
                "mount and unmount it to replay the log, then check again",
            ));
        }
        Gap::LogDevice => "give its log with --log-dev",
        Gap::RealtimeDevice => "give its realtime device with --rt-dev",
        Gap::NotCaptured => "check the file system itself, or a whole dump of it in format 2",
        Gap::Unsteady => {
            "see that nothing writes to it, and check again; if nothing did, the device or its cable is failing"
        }
        Gap::Memory => "check again with a larger --memory",
        _ => "check again",
    };
    Some(Step::new(Action::CheckAgain, text))
}

impl Obstacle {
    /// What to do about a log that cannot be replayed for this reason.
    pub fn next_step(&self) -> Step {
        match self {
            Self::ByteOrder => Step::new(
                Action::Mount,
                "mount and unmount it on a machine of the byte order that wrote it, which loses nothing; then check again",
            ),
            Self::NotCaptured => Step::new(
                Action::CheckAgain,
                "look at the file system itself, or at a whole dump of it",
            ),
            _ if self.is_damage() => Step::new(
                Action::RepairWithoutLog,
                "the kernel will not mount it. Copy the whole device first; then run `xfs_repair -L` on the copy, \
                 which throws the log away, and compare the files that `xfs-health log` lists with a backup",
            ),
            _ => Step::new(
                Action::Mount,
                "mount and unmount it with the kernel that wrote it, which loses nothing; then check again",
            ),
        }
    }
}
