//! `xfs-health scrub`.

use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use std::num::NonZeroUsize;
use std::path::PathBuf;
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
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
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
    match (report.verdict, args.repair) {
        (Verdict::Damaged, false) if !can_repair() => output.text("next: back it up, then unmount it and run xfs_repair"),
        (Verdict::Damaged, false) => output.text("next: back it up, then run `xfs-health scrub --repair`, or unmount it and run xfs_repair"),
        (Verdict::Damaged, true) => output.text("next: unmount it and run xfs_repair for what remains"),
        (Verdict::Unknown, _) => output.text("next: scrub again, or unmount it and run `xfs-health check`"),
        (Verdict::Healthy, _) => {}
    }
    Ok(report.verdict)
}
