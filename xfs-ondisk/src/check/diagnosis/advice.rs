//! What to do, in order. Steps that lose nothing come first, and no step is advised that cannot work.

use super::{Action, Cause, Diagnosis, Step, Symptoms};
use crate::Structure;
use crate::advice::Task;
use crate::check::{Gap, Report, Severity, Verdict};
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
        && damage().all(|it| it.detail.breaks(Rule::FreeListCount) || it.code == Code::WrongCount);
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
            if steps.iter().all(|step| step.action != Action::Rescue) {
                steps.push(rescue());
            }
            if steps.iter().all(|step| step.action != Action::CopyDevice) {
                steps.push(copy_disk());
            }
            steps.extend(repair(report, symptoms));
        }
        _ => steps.extend(to_learn_more(report)),
    }
    // A stable sort, so the causes keep their order among themselves.
    steps.sort_by_key(|step| step.action >= Action::Mount);
    steps
}

fn copy_disk() -> Step {
    let text = "copy the whole disk, because the next steps write to it and cannot be undone";
    Step::new(Action::CopyDevice, text).running(Task::CopyDisk)
}

fn repair(report: &Report, symptoms: &Symptoms) -> Vec<Step> {
    let obstacle = report.replay.as_ref().and_then(|replay| replay.obstacle.as_ref());
    let has_bad_log = report.findings.iter().any(|it| {
        it.severity == Severity::Damage
            && it.place.structure == Structure::Log
            && it.code != Code::LsnAhead
    });
    let text = "repair the copy, and then compare the files that are listed above with a backup";
    let repair = Step::new(Action::Repair, text).running_on_copy(Task::XfsRepair);
    match (obstacle, &report.replay) {
        (Some(obstacle), _) if obstacle.is_damage() => vec![discard_log()],
        (Some(obstacle), _) => vec![obstacle.next_step()],
        (None, None) if !has_bad_log => vec![repair],
        // xfs_repair refuses a log that needs replay, and suggests -L.
        (None, Some(_)) if !symptoms.stops_a_mount => {
            let text = "mount and unmount the copy, so that the kernel replays the log and its changes are kept";
            vec![Step::new(Action::Mount, text).running_on_copy(Task::Mount), repair]
        }
        _ => vec![discard_log()],
    }
}

fn discard_log() -> Step {
    let text = "the kernel will probably refuse to mount it, so the log has to be discarded, with the last changes before the crash. Do that on a copy of the disk, and compare the result with a backup";
    Step::new(Action::RepairWithoutLog, text).running_on_copy(Task::XfsRepairWithoutLog)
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
