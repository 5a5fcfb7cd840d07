//! `xfs-health check`.

use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use xfs_health::Verdict;
use xfs_ondisk::check::{self, Gap, Progress, Report};
use xfs_ondisk::format::Code;
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Devices};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An image file, a block device or a metadump
    image: PathBuf,
    /// The realtime device, if the file system has one
    #[arg(long, value_name = "FILE")]
    rt_dev: Option<PathBuf>,
    /// The log, if it is on a device of its own
    #[arg(long, value_name = "FILE")]
    log_dev: Option<PathBuf>,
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
    if args.image.is_dir() {
        return Err(Failure::new(format_args!(
            "{:?} is a directory; for a mounted file system, run `xfs-health scrub`",
            args.image
        )));
    }
    let mut devices = Devices::open(&args.image)?;
    if let Some(log) = &args.log_dev {
        devices = devices.with_log(FileDevice::open(log)?);
    }
    if let Some(realtime) = &args.rt_dev {
        devices = devices.with_realtime(FileDevice::open(realtime)?);
    }
    let (stop, bar) = (Stop::on_signals()?, Bar::new("inodes"));
    let show = |progress: Progress| bar.show(progress.done, progress.total);
    let mut check = Check::new(devices).progress(&show).cancel_on(&stop.flag);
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
    if report.verdict == check::Verdict::Damaged {
        return Some(match () {
            () if found(Code::Truncated) => {
                "find the rest of the device, or copy the image again; do not repair it as it is"
            }
            () if found(Code::Unreadable) => {
                "copy the device to a sound one, with ddrescue for example, and run xfs_repair on the copy"
            }
            () => {
                "keep it unmounted, back it up, run xfs_repair, and compare the hurt files with a backup"
            }
        });
    }
    Some(match report.not_checked.first()?.reason {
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
