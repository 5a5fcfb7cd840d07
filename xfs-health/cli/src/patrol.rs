//! `xfs-health patrol`.

use crate::metrics;
use crate::output::{Failure, Output};
use crate::signals::Stop;
use std::path::PathBuf;
use std::time::Duration;
use xfs_health::Verdict;
use xfs_health::metrics::Metrics;
use xfs_health::patrol::{self, Event, Patrol, Volume};

#[derive(clap::Args)]
#[command(
    after_help = "It runs until a signal, unless --once is given. Exit status: the worst verdict of the last passes."
)]
pub(crate) struct Args {
    /// Where the file systems are mounted [default: every mounted XFS]
    #[arg(value_name = "MOUNT")]
    mounts: Vec<PathBuf>,
    /// The file that keeps each volume's position and last verdict
    #[arg(long, value_name = "FILE", default_value = "/var/lib/xfs-health/patrol.json")]
    state: PathBuf,
    /// How often to scrub the metadata, or `never`
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = interval)]
    scrub_every: Interval,
    /// How often to read every sector, or `never`
    #[arg(long, value_name = "TIME", default_value = "30d", value_parser = interval)]
    scan_every: Interval,
    /// Work only in these hours of local time, such as 22-6
    #[arg(long, value_name = "FROM-UNTIL", value_parser = hours)]
    hours: Option<(u8, u8)>,
    /// Read no more than this many MiB a second from each disk
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// Keep to that rate even while others use the disk, and do not slow down for them
    #[arg(long)]
    no_yield: bool,
    /// On a kernel without online scrub, check each logical volume through an LVM snapshot
    #[arg(long)]
    snapshots: bool,
    /// Do what is due now, and exit
    #[arg(long)]
    once: bool,
    /// Only remove the snapshots that a killed patrol has left
    #[arg(long, conflicts_with_all = ["mounts", "once", "snapshots"])]
    remove_snapshots: bool,
    /// Keep Prometheus metrics in this file, for node_exporter's textfile collector
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

#[derive(Clone, Copy)]
struct Interval(Option<Duration>);

fn interval(text: &str) -> Result<Interval, String> {
    match humantime::parse_duration(text) {
        _ if text == "never" => Ok(Interval(None)),
        Ok(time) if time >= Duration::from_secs(1) => Ok(Interval(Some(time))),
        _ => Err("give a time of at least a second, such as 12h or 7d, or `never`".into()),
    }
}

fn hours(text: &str) -> Result<(u8, u8), &'static str> {
    let hour = |text: &str| {
        text.trim().trim_end_matches(":00").parse().ok().filter(|&hour: &u8| hour <= 24)
    };
    let both = text.split_once('-').and_then(|(from, until)| hour(from).zip(hour(until)));
    both.ok_or("give two whole hours from 0 to 24, such as 22-6")
}

fn page(volumes: &[Volume]) -> Metrics {
    let mut metrics = Metrics::new();
    metrics.patrolled(volumes);
    metrics
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    if args.remove_snapshots {
        return Ok(patrol::remove_snapshots().map(|()| Verdict::Healthy)?);
    }
    let stop = Stop::on_signals()?;
    let mut file = metrics::File::new(args.metrics.as_deref(), "patrol", &args.state);
    // Between the runs of a timer nothing is meant to be running, so --once has no heartbeat.
    let finished = |file: &metrics::File, metrics| {
        if args.once { metrics } else { file.with_heartbeat(metrics, false) }
    };
    file.prepare(&finished(&file, Metrics::new()))?;
    let (from, until) = args.hours.unwrap_or((0, 24));
    let patrol = args
        .mounts
        .iter()
        .fold(Patrol::new(&args.state), Patrol::mount)
        .scrub_every(args.scrub_every.0)
        .scan_every(args.scan_every.0)
        .hours(from, until)
        .rate(u64::from(args.rate) << 20)
        .yield_to_others(!args.no_yield)
        .snapshots(args.snapshots)
        .once(args.once)
        .cancel_on(stop.flag.clone());

    let volumes = patrol.run(|event, volumes| {
        if *event != Event::Tick {
            output.result(event);
        }
        file.keep_current(page(volumes), true);
    })?;
    volumes.iter().for_each(|volume| output.text(volume));
    if volumes.is_empty() {
        output.text("no XFS is mounted, so nothing was checked");
    }
    let verdict = volumes.iter().map(Volume::verdict).max().unwrap_or(Verdict::Unknown);
    output.text(verdict);
    output.data(&serde_json::json!({ "event": "stopped", "verdict": verdict, "volumes": volumes }));
    let metrics = finished(&file, page(&volumes));
    Ok(file.finish(&metrics, verdict))
}
