//! `xfs-health monitor`.

use crate::command_line::on_mount;
use crate::metrics;
use crate::output::{Failure, Output};
use crate::signals::Stop;
use std::path::PathBuf;
use xfs_health::metrics::Metrics;
use xfs_health::watch::State;
use xfs_health::watch::{Source, Watcher};
use xfs_health::{Mount, Verdict};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the file system is mounted
    mount: PathBuf,
    /// Also print metadata that a scrub finds healthy
    #[arg(long)]
    verbose: bool,
    /// Repair what is reported as damaged. A repair can discard data and names
    #[arg(long)]
    repair: bool,
    /// Leave the kernel's monitor alone, and use this in its place
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "fanotify")]
    fallback: Option<Fallback>,
    /// Do not read the kernel's log. Before Linux 6.9, nothing else tells of corruption
    #[arg(long)]
    no_kernel_log: bool,
    /// Keep Prometheus metrics in this file, for node_exporter's textfile collector
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Fallback {
    /// Polling and fanotify, as beside xfs_healer
    Fanotify,
    /// Polling alone, as on a kernel before 7.0
    Polling,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let stop = Stop::on_signals()?;
    let mut file = metrics::File::new(args.metrics.as_deref(), "monitor", &args.mount);
    file.write(&file.with_heartbeat(page(&file, None, Verdict::Unknown), false))?;
    let mut state = None;
    let result = watch(args, &stop, &mut file, &mut state, output);
    // What nobody watches is not known to be healthy.
    let verdict = result.as_ref().unwrap_or_else(|failure| &failure.verdict).max(&Verdict::Unknown);
    file.keep_current(page(&file, state.as_ref(), *verdict), false);
    result
}

fn page(file: &metrics::File, state: Option<&State>, verdict: Verdict) -> Metrics {
    let mut metrics = Metrics::new();
    if let Some(state) = state {
        metrics.watched(&file.subject, state);
    }
    metrics.verdict(&file.subject, verdict);
    metrics
}

fn watch(
    args: &Args,
    stop: &Stop,
    metrics: &mut metrics::File,
    last_state: &mut Option<State>,
    output: &mut Output,
) -> Result<Verdict, Failure> {
    let source = match args.fallback {
        None => Source::Monitor,
        Some(Fallback::Fanotify) => Source::Fanotify,
        Some(Fallback::Polling) => Source::Polling,
    };
    let mount = Mount::open(&args.mount)?;
    let mut watcher = mount
        .watch()
        .verbose(args.verbose)
        .repair(args.repair)
        .source(source)
        .kernel_log(!args.no_kernel_log)
        .cancel_on(stop.flag.clone())
        .start()?;

    let followed = follow(&mut watcher, stop, metrics, &mount, output);
    *last_state = Some(watcher.state().clone());
    followed.map_err(|failure| failure.after(watcher.state().verdict()))?;
    let state = watcher.state();
    let verdict = watcher.state().verdict();
    state.sick().for_each(|parts| output.text(format_args!("still sick: {parts}")));
    state.logged().for_each(|trouble| output.text(format_args!("in the kernel's log: {trouble}")));
    for what in &state.not_covered {
        output.text(format_args!("not covered: {what}"));
    }
    let covered = watcher.covered();
    output.text(format_args!("covered: {covered}\n{verdict}"));
    output.data(&serde_json::json!({ "notice": "ended", "verdict": verdict, "state": state, "covered": covered }));
    Ok(verdict)
}

fn follow(
    watcher: &mut Watcher,
    stop: &Stop,
    metrics: &mut metrics::File,
    mount: &Mount,
    output: &mut Output,
) -> Result<(), Failure> {
    let mut has_advised = false;
    while !watcher.has_ended() && !output.is_broken() && !stop.is_requested() {
        let notice = watcher.try_next()?;
        if metrics.is_due(notice.is_none()) {
            metrics.keep_current(
                page(metrics, Some(watcher.state()), watcher.state().verdict()),
                true,
            );
        }
        if notice.is_none()
            && !std::mem::replace(&mut has_advised, watcher.state().has_io_errors())
            && has_advised
        {
            output.text(format_args!(
                "next: restore the files that are named. A clean `{}` then clears failed reads. To clear all I/O errors, run: {}",
                on_mount("verify-media", mount),
                on_mount("acknowledge", mount)
            ));
        }
        match notice {
            Some(notice) => output.result(&notice),
            None => stop.wait_for(&*watcher, metrics.until_due())?,
        }
    }
    // A shutdown may have come since the last poll.
    let caught_up = watcher.catch_up();
    // What is waiting is still printed; but a flood must not keep us here.
    for _ in 0..10_000 {
        let Some(notice) = watcher.try_next()? else { break };
        output.result(&notice);
    }
    Ok(caught_up?)
}
