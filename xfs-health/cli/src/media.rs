//! `xfs-health verify-media`.

use crate::command_line::on_mount;
use crate::metrics;
use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use std::path::PathBuf;
use xfs_health::media::{Progress, Report, Step};
use xfs_health::metrics::Metrics;
use xfs_health::{Device, Mount, Sector, Verdict};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the file system is mounted
    mount: PathBuf,
    /// Scan only this device [default: all that the file system has]
    #[arg(long)]
    device: Option<DeviceName>,
    /// Tell the kernel, and so its health monitor, of the bad sectors
    #[arg(long)]
    report: bool,
    /// Leave out free space
    #[arg(long)]
    skip_free: bool,
    /// Read no more than this many MiB a second
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// Start at this 512-byte sector, where an earlier scan stopped
    #[arg(long, value_name = "SECTOR", requires = "device")]
    from: Option<u64>,
    /// Read the block device directly, as on a kernel before 7.0
    #[arg(long)]
    fallback: bool,
    /// Write the verdict and the time to this file, for node_exporter's textfile collector
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DeviceName {
    Data,
    Log,
    Rt,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let mut file = metrics::File::new(args.metrics.as_deref(), "verify-media", &args.mount);
    file.prepare(&Metrics::new())?;
    let mut reports = Vec::new();
    let result = scan_devices(args, &mut reports, output);
    let verdict = *result.as_ref().unwrap_or_else(|failure| &failure.verdict);
    let is_whole = result.is_ok() && args.from.unwrap_or(0) == 0 && args.device.is_none();
    let mut metrics = Metrics::new();
    metrics.scanned(&file.subject, verdict, &reports, is_whole);
    let verdict = file.finish(&metrics, verdict);
    result.map(|_| verdict)
}

fn scan_devices(
    args: &Args,
    reports: &mut Vec<Report>,
    output: &mut Output,
) -> Result<Verdict, Failure> {
    let mount = Mount::open(&args.mount)?;
    let stop = Stop::on_signals()?;
    let devices = match args.device {
        Some(DeviceName::Data) => vec![Device::Data],
        Some(DeviceName::Log) => vec![Device::Log],
        Some(DeviceName::Rt) => vec![Device::Realtime],
        None => mount.geometry()?.devices().collect(),
    };
    let mut verdict = Verdict::Healthy;
    for device in devices {
        let report =
            scan(args, &mount, device, &stop, output).map_err(|failure| failure.after(verdict))?;
        verdict = verdict.max(report.verdict);
        reports.push(report);
    }
    if reports.len() > 1 {
        output.text(format_args!("all devices: {verdict}"));
    }
    output.data(&serde_json::json!({ "verdict": verdict, "devices": reports }));
    Ok(verdict)
}

fn scan(
    args: &Args,
    mount: &Mount,
    device: Device,
    stop: &Stop,
    output: &mut Output,
) -> Result<Report, Failure> {
    let scan = mount
        .verify_media(device)
        .report(args.report)
        .clear_alarms(true)
        .skip_free(args.skip_free)
        .force_fallback(args.fallback);
    let scan = scan
        .rate(u64::from(args.rate.unwrap_or(0)) << 20)
        .resume_from(Sector(args.from.unwrap_or(0)))
        .cancel_on(&stop.flag);
    let bar = Bar::new("sectors");
    let report = scan.steps()?.finish(|step| match step {
        Step::Progress(Progress { range, position, .. }) => {
            bar.show(position.0 - range.start.0, range.sectors())
        }
        Step::Bad(bad) => bar.aside(|| output.text(bad)),
        _ => {}
    });
    drop(bar);
    output.text(format_args!("{report:#}"));
    if stop.is_requested() && report.covered.position < report.covered.range.end {
        output.text(format_args!(
            "next: go on from where it stopped. Run: {}",
            on_mount(&resuming(args, &report), mount)
        ));
    }
    Ok(report)
}

/// The command and options that scan the rest of a device in the same way.
fn resuming(args: &Args, report: &Report) -> String {
    let device = match report.covered.range.device {
        Device::Log => "log",
        Device::Realtime => "rt",
        _ => "data",
    };
    let mut words = format!("verify-media --device {device} --from {}", report.covered.position);
    words.extend(args.rate.map(|rate| format!(" --rate {rate}")));
    let flags = [
        (args.report, " --report"),
        (args.skip_free, " --skip-free"),
        (args.fallback, " --fallback"),
    ];
    words.extend(flags.into_iter().filter_map(|(is_given, flag)| is_given.then_some(flag)));
    words
}
