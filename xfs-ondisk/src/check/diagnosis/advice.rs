//! What to do, in order. Steps that lose nothing come first, and no step is advised that cannot work.

use super::{Action, Cause, Diagnosis, Step, Symptoms};
use crate::Structure;
use crate::advice::Task;
use crate::check::{Gap, Report, Severity, Verdict};
use crate::device::DiskContext;
use crate::format::Code;
use crate::format::verify::fault::Rule;
use crate::log::Obstacle;

/// With this many blocks wrong for no known reason, the fault is more likely below the file system.
const WIDESPREAD: usize = 16;
/// What to try when the allowed memory was too little.
const MORE_MEMORY: u64 = 4 << 30;

pub(super) fn rescue() -> Step {
    let text =
        "keep the disk unmounted, and copy the files to another disk. That only reads this one";
    Step::new(Action::Rescue, text).running(Task::Rescue)
}

pub(super) fn steps(report: &Report, diagnoses: &[Diagnosis], symptoms: &Symptoms) -> Vec<Step> {
    // A wrong map makes up damage, and hides the real damage.
    if report.not_checked.iter().any(|gap| gap.reason == Gap::WrongMap) {
        let text = "check the whole copy that the ddrescue map belongs to, and not a partition cut out of it";
        return vec![Step::new(Action::CheckAgain, text)];
    }
    let mut steps: Vec<_> = diagnoses.iter().map(|diagnosis| diagnosis.next.clone()).collect();
    let has = |causes: &[Cause]| diagnoses.iter().any(|it| causes.contains(&it.cause));
    let damage = || report.findings.iter().filter(|it| it.severity == Severity::Damage);
    let is_all_in_contents = damage().all(|it| it.place.structure == Structure::FileData);
    let is_all_padding = has(&[Cause::FreeListPadding])
        && damage().all(|it| it.breaks(Rule::FreeListCount) || it.code == Code::WrongCount);
    // After these causes, a repair would destroy what can still be had, or has nothing to repair.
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
        Verdict::Damaged if has(&[Cause::ShortDevice]) => {
            let text = "if the rest is gone for good, copy the remaining files to another disk";
            steps.push(Step::new(Action::Rescue, text).running(Task::Rescue));
        }
        Verdict::Damaged => {
            if diagnoses.is_empty() && symptoms.suspects >= WIDESPREAD {
                let text = "many blocks are wrong at once. If the file system is on a RAID array or a logical volume, first make sure that this is assembled correctly";
                steps.push(Step::new(Action::FixArray, text));
            }
            steps.extend(to_repair(report, &steps, symptoms));
        }
        _ => steps.extend(to_learn_more(report)),
    }
    // A stable sort, so the causes keep their order among themselves.
    steps.sort_by_key(|step| step.action.writes());
    steps
}

/// Where a repair would refuse to write, the last step is to get a device that it can write to.
pub(super) fn replace_refused_repair(steps: &mut Vec<Step>, context: &DiskContext) {
    let instead = if context.is_in_mirror {
        let text = "to repair it, assemble the mirror with mdadm, and check the array. A repair of this half alone would make the halves differ";
        Step::new(Action::FixArray, text)
    } else if context.is_packed {
        let text = "to repair it, unpack it or convert it to a raw image, and check that. A repair cannot write to a compressed or qcow2 image";
        Step::new(Action::CheckAgain, text)
    } else {
        return;
    };
    let count = steps.len();
    steps.retain(|it| {
        it.action != Action::Repair && !(it.action == Action::PlanRepair && context.is_in_mirror)
    });
    steps.extend((steps.len() < count).then_some(instead));
}

/// What follows the steps that the causes call for.
fn to_repair(report: &Report, earlier: &[Step], symptoms: &Symptoms) -> Vec<Step> {
    if let Some(obstacle) =
        report.replay.as_ref().and_then(|it| it.obstacle.as_ref()).filter(|it| !it.is_damage())
    {
        return vec![obstacle.next_step()];
    }
    if report.covered.allocation_groups == 0 && !symptoms.has_superblock {
        let text = "no superblock is usable, so neither a rescue nor a repair can read it. Write nothing to it, and make sure that this is the right device, and the whole of it";
        return vec![Step::new(Action::CheckAgain, text)];
    }
    if symptoms.is_dump {
        return vec![Step::new(
            Action::CheckAgain,
            "this is a metadump. Check the file system itself, to learn how to repair it",
        )];
    }
    let has = |action| earlier.iter().any(|step| step.action == action);
    let is_failing = has(Action::CopyDevice);
    let hurts_no_file =
        report.totals.is_some() && report.losses.is_empty() && report.doubts.is_empty();
    let mut steps = Vec::new();
    if hurts_no_file && !is_failing && !has(Action::FixArray) {
        let text = "the metadata shows no file as lost or in doubt, and all that is damaged can be rebuilt from the rest. Look at the plan of the repair, which writes nothing";
        steps.extend(
            (!has(Action::PlanRepair))
                .then(|| Step::new(Action::PlanRepair, text).running(Task::PlanRepair)),
        );
        let text = "repair it. The repair code is new, so keep the undo file on another disk until you have checked the result";
        steps.push(Step::new(Action::Repair, text).running(Task::ApplyRepair));
        return steps;
    }
    steps.extend((!has(Action::Rescue)).then(rescue));
    let text = "look at the plan of the repair, which writes nothing, and lists every file that would lose something";
    steps.extend(
        (!has(Action::PlanRepair))
            .then(|| Step::new(Action::PlanRepair, text).running(Task::PlanRepair)),
    );
    let text = "repair it, and then restore what is listed as lost from a backup. The repair code is new, so do this only when the files that you need are safe, and keep the undo file on another disk";
    steps.push(Step::new(Action::Repair, text).running(Task::ApplyRepair));
    if is_failing { steps.into_iter().map(Step::on_copy).collect() } else { steps }
}

/// The step that would let a check cover what this one could not.
fn to_learn_more(report: &Report) -> Option<Step> {
    if let Some(obstacle) = report.replay.as_ref().and_then(|replay| replay.obstacle.as_ref()) {
        return Some(obstacle.next_step());
    }
    let (text, task) = match report.not_checked.first()?.reason {
        Gap::DirtyLog if report.replay.is_none() => {
            ("check again, with the log replayed", Some(Task::Check))
        }
        Gap::DirtyLog => {
            let text =
                "mount and unmount it, so that the kernel replays the log, and then check again";
            return Some(Step::new(Action::Mount, text).running(Task::Mount));
        }
        Gap::LogDevice => ("check again with its external log device", Some(Task::CheckWithLog)),
        Gap::RealtimeDevice => {
            ("check again with its realtime device", Some(Task::CheckWithRealtime))
        }
        Gap::NotCaptured => {
            ("check the file system itself, or a complete metadump of it in format 2", None)
        }
        Gap::Unsteady => (
            "make sure that nothing writes to the disk, and check again. If nothing did, the disk or its cable is failing",
            Some(Task::Check),
        ),
        Gap::Memory => ("check again with more memory", Some(Task::CheckWithMemory(MORE_MEMORY))),
        _ => ("check again", Some(Task::Check)),
    };
    Some(task.into_iter().fold(Step::new(Action::CheckAgain, text), Step::running))
}

impl Obstacle {
    /// What to do about a log that cannot be replayed for this reason.
    pub fn next_step(&self) -> Step {
        match self {
            Self::ByteOrder => Step::new(
                Action::Mount,
                "mount and unmount it on a machine of the byte order that wrote it, which loses nothing, and then check again",
            ),
            Self::NotCaptured => Step::new(
                Action::CheckAgain,
                "look at the file system itself, or at a complete metadump of it",
            ),
            _ if self.is_damage() => {
                let text = "the kernel will not mount it. Check it, to learn what is damaged and what to do";
                Step::new(Action::CheckAgain, text).running(Task::Check)
            }
            _ => Step::new(
                Action::Mount,
                "mount and unmount it with the kernel that wrote it, which loses nothing, and then check again",
            ),
        }
    }
}
