//! `xfs-health fsck`, which is also what the command does when it is called as `fsck.xfs`.

use crate::command_line::CommandLines;
use crate::disk::Source;
use crate::output::{Failure, Output};
use crate::repair::{Outcome, make_plan};
use crate::signals::Stop;
use std::ffi::OsString;
use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;
use xfs_ondisk::advice::Task;
use xfs_ondisk::check::{Report, Verdict};
use xfs_ondisk::repair::UndoFile;
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Error};

/// The exit statuses of fsck(8). Our usual 2 would tell the caller to reboot.
const NO_ERRORS: u8 = 0;
const CORRECTED: u8 = 1;
const LEFT_UNCORRECTED: u8 = 4;
const OPERATIONAL_ERROR: u8 = 8;
pub(crate) const USAGE: u8 = 16;
const CANCELLED: u8 = 32;

#[derive(clap::Args)]
#[command(
    args_override_self = true,
    after_help = "Exit status, as in fsck(8): 0 healthy, 1 repaired, 4 damaged and not repaired, 8 could not tell, 16 bad usage, 32 cancelled."
)]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    /// Write nothing, and only print the plan. This is the default
    #[arg(short = 'n', conflicts_with_all = ["preen", "yes"])]
    no: bool,
    /// Repair it, unless that loses something or leaves a file in doubt. -p is the same
    #[arg(short = 'a', short_alias = 'p')]
    preen: bool,
    /// Repair it, even if that loses files
    #[arg(short = 'y')]
    yes: bool,
    /// Accepted, and changes nothing: the check is never skipped
    #[arg(short = 'f')]
    force: bool,
    /// List every finding, and every step of the plan
    #[arg(short = 'v')]
    verbose: bool,
    /// The folder for the undo file, and for temporary files
    #[arg(
        long,
        value_name = "FOLDER",
        env = "XFS_HEALTH_UNDO_DIR",
        default_value = "/run/xfs-health"
    )]
    undo_dir: PathBuf,
}

/// The command line, with the subcommand put in if the program's name stands for it. Also says whether it is ours.
pub(crate) fn complete(mut words: Vec<OsString>) -> (Vec<OsString>, bool) {
    if words
        .first()
        .is_some_and(|program| Path::new(program).file_name() == Some("fsck.xfs".as_ref()))
    {
        words.splice(..1, ["xfs-health".into(), "fsck".into()]);
    }
    let is_fsck =
        words.iter().skip(1).find(|word| *word != "--json").is_some_and(|word| word == "fsck");
    (words, is_fsck)
}

pub(crate) fn run(args: &Args, output: &mut Output) -> u8 {
    let stop = match Stop::on_signals_or_exit(CANCELLED) {
        Ok(stop) => stop,
        Err(error) => return give_up(output, &error.into(), OPERATIONAL_ERROR),
    };
    let unless_stopped = |status| if stop.is_requested() { CANCELLED } else { status };
    let report = match check(args, &stop) {
        Ok(report) => report,
        Err(failure) => return give_up(output, &failure, unless_stopped(OPERATIONAL_ERROR)),
    };
    output.text(format_args!("xfs-health: checked {:?}", args.source.image));
    output.text(if args.verbose { report.to_string() } else { report.brief() });
    output.data(&report);
    match report.verdict {
        Verdict::Healthy => NO_ERRORS,
        Verdict::Unknown => unless_stopped(OPERATIONAL_ERROR),
        Verdict::Damaged
            if report.is_damaged_only_in_spares()
                && matches!(FileDevice::open(&args.source.image), Err(Error::InUse { .. })) =>
        {
            output.text("note: it is mounted read-only, so it cannot be repaired now. No mount needs what is damaged, so it can be used. Repair it when it is next unmounted");
            NO_ERRORS
        }
        Verdict::Damaged => repair(args, &stop, output).unwrap_or_else(|failure| {
            give_up(
                output,
                &failure.after(xfs_health::Verdict::Damaged),
                LEFT_UNCORRECTED | unless_stopped(0),
            )
        }),
    }
}

fn give_up(output: &mut Output, failure: &Failure, status: u8) -> u8 {
    output.fail(failure);
    status
}

fn check(args: &Args, stop: &Stop) -> Result<Report, Failure> {
    Ok(Check::new(args.source.open(None)?.devices()?)
        .list_losses(false)
        .cancel_on(&stop.flag)
        .run()?)
}

fn repair(args: &Args, stop: &Stop, output: &mut Output) -> Result<u8, Failure> {
    let may_write = args.preen || args.yes;
    let opened =
        if may_write { args.source.open_for_writing(None)? } else { args.source.open(None)? };
    // Early in a boot, no other folder can be written to.
    let folder = DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&args.undo_dir)
        .map(|()| &*args.undo_dir);
    let part = opened.part()?;
    let plan = make_plan(opened.devices_of(part)?, folder.as_deref().ok(), stop)?;
    let summary = plan.summary();
    if args.verbose {
        output.text(summary)
    } else {
        output.text(summary.brief())
    }

    let lines = CommandLines { source: &args.source, bad_map: None };
    if plan.is_empty() || !(args.yes || args.preen && plan.is_lossless()) {
        let why = if may_write {
            "the repair would lose something or leave a file in doubt, so nothing was written"
        } else {
            "nothing was written"
        };
        output.text(format_args!(
            "next: {why}. To carry the plan out, run: {}",
            lines.on(part, Task::ApplyRepair)
        ));
        output.data(&Outcome { applied: false, summary });
        return Ok(LEFT_UNCORRECTED);
    }
    let folder = folder.map_err(|error| {
        Failure::new(format_args!(
            "cannot make the folder {:?} for the undo file: {error}. Nothing was written",
            args.undo_dir
        ))
    })?;
    let mut name = args.source.image.file_name().unwrap_or_default().to_owned();
    name.push(format!(
        "-{}-{}.undo",
        UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
        std::process::id()
    ));
    let path = folder.join(name);
    plan.apply(UndoFile::create(&path)?)?;
    output.text(format_args!(
        "repaired. To undo that, which works only before it is mounted, run: {}",
        lines.undo(part, &path)
    ));
    output.data(&Outcome { applied: true, summary });
    Ok(CORRECTED)
}
