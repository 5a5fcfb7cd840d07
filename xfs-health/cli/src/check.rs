//! `xfs-health check`.

use crate::disk::Disk;
use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use std::num::NonZeroUsize;
use xfs_health::Verdict;
use xfs_ondisk::Check;
use xfs_ondisk::check::{self, Gap, Progress, Report};
use xfs_ondisk::format::Code;
use xfs_ondisk::log::Obstacle;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    disk: Disk,
    /// Do not replay the log in memory: if it needs replay, check nothing
    #[arg(long)]
    no_replay: bool,
    /// How many threads to use [default: one for each processor]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Read no more than this many MiB a second
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// Take at most this many MiB to find out which links and blocks are wrong [default: 64]
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    memory: Option<u32>,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let devices = args.disk.open()?;
    let (stop, bar) = (Stop::on_signals()?, Bar::new("inodes"));
    let show = |progress: Progress| bar.show(progress.done, progress.total);
    let mut check =
        Check::new(devices).replay(!args.no_replay).progress(&show).cancel_on(&stop.flag);
    if let Some(threads) = args.threads {
        check = check.threads(threads.get());
    }
    if let Some(mebibytes) = args.memory {
        check = check.memory(u64::from(mebibytes) << 20);
    }
    let report = check.rate(u64::from(args.rate.unwrap_or(0)) << 20).run()?;
    drop(bar);
    output.result(&report);
    next_step(&report).into_iter().for_each(|step| output.text(format_args!("next: {step}")));
    Ok(verdict(report.verdict))
}

pub(crate) fn verdict(offline: check::Verdict) -> Verdict {
    match offline {
        check::Verdict::Healthy => Verdict::Healthy,
        check::Verdict::Damaged => Verdict::Damaged,
        check::Verdict::Unknown => Verdict::Unknown,
    }
}

fn next_step(report: &Report) -> Option<&'static str> {
    let found = |code| report.findings.iter().any(|finding| finding.code == code);
    let obstacle = report.replay.as_ref().and_then(|replay| replay.obstacle.as_ref());
    if report.verdict == check::Verdict::Damaged {
        return Some(match () {
            () if found(Code::Truncated) => {
                "find the rest of the device, or copy the image again; do not repair it as it is"
            }
            () if found(Code::Unreadable) => {
                "copy the device to a sound one, with ddrescue for example, and run xfs_repair on the copy"
            }
            () if obstacle.is_some_and(Obstacle::is_damage) => crate::log::next_step(obstacle?),
            // xfs_repair refuses a log that needs replay, and suggests -L.
            () if report.replay.is_some() => {
                "copy the whole device first; mount and unmount the copy, so that its log is not lost, \
                 then run xfs_repair on it, and compare the hurt files with a backup"
            }
            () => {
                "keep it unmounted, back it up, run xfs_repair, and compare the hurt files with a backup"
            }
        });
    }
    if let Some(obstacle) = obstacle {
        return Some(crate::log::next_step(obstacle));
    }
    Some(match report.not_checked.first()?.reason {
        Gap::DirtyLog if report.replay.is_none() => "check again without --no-replay",
        Gap::DirtyLog => "mount and unmount it to replay the log, then check again",
        Gap::LogDevice => "give its log with --log-dev",
        Gap::RealtimeDevice => "give its realtime device with --rt-dev",
        Gap::NotCaptured => "check the file system itself, or a whole dump of it in format 2",
        Gap::Unsteady => {
            "see that nothing writes to it, and check again; if nothing did, the device or its cable is failing"
        }
        Gap::Memory => "check again with a larger --memory",
        _ => "check again",
    })
}
