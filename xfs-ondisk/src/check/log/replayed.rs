//! What the check makes of a replay: whether to go on, and what to report of it.

use crate::check::context::Context;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::check::{Replayed, Severity};
use crate::log::{Obstacle, Replay};
use crate::{Error, Place, Structure};

/// How many of the files that the log changed a report names, if they are at risk.
const MOST_FILES: usize = 64;

/// Says whether the replayed metadata is complete, and so worth checking.
pub(crate) fn is_whole(context: &Context<'_>, replay: &Replay) -> bool {
    match &replay.summary().obstacle {
        None | Some(Obstacle::DamagedMetadata(_)) => {
            context.log_head.set(replay.summary().head).is_ok()
        }
        Some(_) if replay.notes.is_complete_despite_damage => {
            context.log_head.set(replay.summary().head).is_ok()
        }
        Some(obstacle) => {
            context.collector.skip(Unchecked::LogNotReplayed(obstacle));
            false
        }
    }
}

/// Reports what stood in replay's way, unless the check has come upon it too.
pub(crate) fn report_errors(context: &Context<'_>) {
    let Some(replay) = context.replay else { return };
    if replay.summary().obstacle.as_ref().is_some_and(|obstacle| !obstacle.is_damage()) {
        return;
    }
    // The changes after a lost record miss what it would have made. That is no further damage.
    let errors = &replay.notes.errors;
    let is_in_log = |error: &Error| error.place().is_some_and(|it| it.structure == Structure::Log);
    let has_lost_record = matches!(replay.summary().obstacle, Some(Obstacle::DamagedLog(_)))
        && errors.iter().any(is_in_log);
    let follows =
        |error| has_lost_record && matches!(error, &Error::Corrupt(_)) && !is_in_log(error);
    for error in errors.iter().filter(|error| !follows(error)) {
        let is_known = error.place().is_some_and(|place| context.collector.has_damage_at(place));
        if !is_known {
            context.collector.add_error(error, Severity::Damage);
        }
    }
    // These are sound, but meet faults in the kernel's own replay.
    let warn =
        |place, detail| context.collector.add(Problem::new(place, detail), Severity::Warning);
    for &inode in &replay.notes.swapped {
        warn(Place::in_inode(Structure::Inode, inode), Detail::BtreeSwapInLog);
    }
    if replay.notes.outgrew {
        warn(Place::new(Structure::Log).on(context.volume.log_position().0), Detail::GrowthInLog);
    }
    let place = |offset| Place::new(Structure::DataDevice).at(offset);
    for &offset in &replay.notes.torn {
        warn(place(offset), Detail::TornBeforeReplay);
    }
    for (&offset, &inode) in &replay.notes.doubtful {
        context.collector.add(
            Problem::new(place(offset), Detail::DamagedBeforeReplay).hurting(inode),
            Severity::Warning,
        );
        context.collector.skip(Unchecked::DamagedBeforeReplay);
    }
}

pub(crate) fn describe(mut replay: Replay) -> Replayed {
    // EntryName can take a walk over all directories, so it is done only when the files are at risk.
    let at_risk = if replay.summary().obstacle.is_some() { MOST_FILES } else { 0 };
    replay.name_files(at_risk);
    let summary = replay.summary();
    Replayed {
        transactions: summary.transactions,
        bytes: summary.bytes,
        torn_records: summary.torn_records,
        unfinished_intents: summary.unfinished.len() as u64,
        files_changed: summary.files.len() as u64,
        obstacle: summary.obstacle.clone(),
        files_at_risk: summary.files.iter().take(at_risk).cloned().collect(),
    }
}
