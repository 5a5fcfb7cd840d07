//! `xfs-health repair` and `xfs-health undo`.

use crate::command_line::CommandLines;
use crate::disk::{BadSectors, Source};
use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use serde::Serialize;
use std::path::Path;
use std::path::PathBuf;
use xfs_health::Verdict;
use xfs_ondisk::advice::Task;
use xfs_ondisk::repair::{Plan, Progress, Repair, Summary, Undo, UndoFile};
use xfs_ondisk::{Devices, Error};

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 nothing needs repair, 1 there is a plan, 2 there can be none.\nWith --apply: 0 nothing is lost or in doubt, 1 repaired with something listed, 2 not done."
)]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    /// Carry the plan out. Without this, nothing is written
    #[arg(long, requires = "undo_file")]
    apply: bool,
    /// A new file, on another disk, for the old bytes of all that the repair changes
    #[arg(long, value_name = "FILE", requires = "apply")]
    undo_file: Option<PathBuf>,
    /// Write nothing if any file would be lost or in doubt
    #[arg(long, requires = "apply")]
    lossless: bool,
    /// List every step of the plan, and not only the first ten of each kind
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    bad_sectors: BadSectors,
}

#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 the disk is as it was before the repair, 2 not done.")]
pub(crate) struct UndoArgs {
    /// The file that `repair --undo-file` has written
    undo_file: PathBuf,
    #[command(flatten)]
    source: Source,
}

/// The JSON of a plan, whether or not it was carried out.
#[derive(Serialize)]
pub(crate) struct Outcome<'a> {
    pub applied: bool,
    #[serde(flatten)]
    pub summary: &'a Summary,
}

pub(crate) fn make_plan(
    devices: Devices,
    temporary_folder: Option<&Path>,
    stop: &Stop,
) -> xfs_ondisk::Result<Plan> {
    let bar = Bar::new("inodes");
    let show = |Progress { step, done, total, .. }| bar.show_step(step, done, total);
    temporary_folder
        .into_iter()
        .fold(Repair::new(devices), Repair::temporary_folder)
        .progress(&show)
        .cancel_on(&stop.flag)
        .plan()
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let bad_map = args.bad_sectors.bad_map.as_deref();
    let lines = CommandLines { source: &args.source, bad_map };
    let opened = if args.apply {
        args.source.open_for_writing(bad_map)?
    } else {
        args.source.open(bad_map)?
    };
    // It is made first, so that a wrong name does not cost the time of a plan.
    let undo_file = args
        .undo_file
        .as_deref()
        .map(|path| UndoFile::create(path).map(|file| (file, path)))
        .transpose()?;
    let stop = Stop::on_signals()?;
    let part = opened.part()?;
    let plan = make_plan(opened.devices_of(part)?, None, &stop).map_err(|error| match error {
        Error::Cancelled => Failure::new("stopped. Nothing was written"),
        other => other.into(),
    })?;
    let summary = plan.summary();
    if args.all {
        output.text(summary)
    } else {
        output.text(summary.brief())
    }

    let Some((undo_file, path)) = undo_file else {
        if !plan.is_empty() {
            output.text(format_args!(
                "next: nothing was written. To carry the plan out, run: {}",
                lines.on(part, Task::ApplyRepair)
            ));
        }
        output.data(&Outcome { applied: false, summary });
        return Ok(if plan.is_empty() && summary.whole {
            Verdict::Healthy
        } else {
            Verdict::Damaged
        });
    };
    if args.lossless && !plan.is_lossless() {
        output.data(&Outcome { applied: false, summary });
        return Err(Failure::new(
            "the plan loses something or leaves a file in doubt, and --lossless is given. Nothing was written",
        ));
    }
    plan.apply(undo_file)?;
    if !plan.is_empty() {
        output.text(format_args!(
            "repaired. To undo that, which works only before it is mounted, run: {}",
            lines.undo(part, path)
        ));
    }
    output.data(&Outcome { applied: !plan.is_empty(), summary });
    Ok(if summary.whole { Verdict::Healthy } else { Verdict::Damaged })
}

pub(crate) fn undo(args: &UndoArgs, output: &mut Output) -> Result<Verdict, Failure> {
    let undo = Undo::open(&args.undo_file)?;
    let devices = args.source.open_for_writing(None)?.devices()?;
    // A signal is only noted, since the disk is of no use until the undo has ended.
    let _stop = Stop::on_signals()?;
    output.result(&undo.apply(&devices)?);
    Ok(Verdict::Healthy)
}
