//! `xfs-health scrub`.

use crate::command_line::{after_unmount, on_mount};
use crate::metrics;
use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use xfs_health::metrics::Metrics;
use xfs_health::scrub::Progress;
use xfs_health::{Availability, Mount, Verdict};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the file system is mounted
    mount: PathBuf,
    /// Repair what is damaged, then scrub again. A repair can discard data and names
    #[arg(long)]
    repair: bool,
    /// Leave the disk to other work: one thread, and a pause after each check
    #[arg(long, conflicts_with = "threads")]
    gentle: bool,
    /// How many threads to use [default: one for each processor]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Make one call for each check, as on a kernel before 6.10
    #[arg(long)]
    fallback: bool,
    /// Write the verdict and the time to this file, for node_exporter's textfile collector
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let mut file = metrics::File::new(args.metrics.as_deref(), "scrub", &args.mount);
    file.prepare(&Metrics::new())?;
    let result = scrub(args, output);
    let (verdict, is_complete) =
        result.as_ref().map_or_else(|failure| (failure.verdict, false), |ended| *ended);
    let mut metrics = Metrics::new();
    metrics.scrubbed(&file.subject, verdict, is_complete);
    let verdict = file.finish(&metrics, verdict);
    result.map(|_| verdict)
}

/// Also says whether the scrub has reached everything.
fn scrub(args: &Args, output: &mut Output) -> Result<(Verdict, bool), Failure> {
    let mount = Mount::open(&args.mount)?;
    let stop = Stop::on_signals()?;
    let bar = Bar::new("inodes");
    let show = |progress: Progress| bar.show(progress.done, progress.total);
    let scrub = mount
        .scrub_all()
        .repair(args.repair)
        .force_fallback(args.fallback)
        .progress(&show)
        .cancel_on(&stop.flag);
    let report = match args.threads {
        Some(threads) => scrub.threads(threads.get()).run()?,
        None if args.gentle => scrub.gentle().run()?,
        None => scrub.run()?,
    };
    drop(bar);
    output.result(&report);
    let can_repair =
        || mount.support().is_ok_and(|support| support.repair == Availability::Available);
    let (advice, line) = match report.verdict {
        Verdict::Healthy => return Ok((report.verdict, report.interruptions.is_empty())),
        Verdict::Damaged if !args.repair && can_repair() => (
            "back it up, and then let the kernel repair it while it stays mounted",
            on_mount("scrub --repair", &mount),
        ),
        Verdict::Damaged => (
            "back it up. The kernel cannot repair this while it is mounted, so unmount it, and see what the offline check advises",
            after_unmount("check", &mount),
        ),
        Verdict::Unknown => {
            ("scrub it again, or unmount it and check it offline", after_unmount("check", &mount))
        }
    };
    output.text(format_args!("next: {advice}. Run: {line}"));
    Ok((report.verdict, report.interruptions.is_empty()))
}
