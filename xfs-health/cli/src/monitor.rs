//! `xfs-health monitor`.

use crate::metrics::{self, FileSystem};
use crate::output::{Failure, Output};
use crate::signals::Stop;
use std::path::PathBuf;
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
    let file = metrics::File::new(args.metrics.as_deref(), "monitor", &args.mount);
    let mut metrics = FileSystem::start(file)?;
    let result = watch(args, &stop, &mut metrics, output);
    metrics.finish(*result.as_ref().unwrap_or_else(|failure| &failure.verdict));
    result
}

fn watch(
    args: &Args,
    stop: &Stop,
    metrics: &mut FileSystem,
    output: &mut Output,
) -> Result<Verdict, Failure> {
    let source = match args.fallback {
        None => Source::Monitor,
        Some(Fallback::Fanotify) => Source::Fanotify,
        Some(Fallback::Polling) => Source::Polling,
    };
    let mut watcher = Mount::open(&args.mount)?
        .watch()
        .verbose(args.verbose)
        .repair(args.repair)
        .source(source)
        .kernel_log(!args.no_kernel_log)
        .cancel_on(stop.flag.clone())
        .start()?;
    metrics.sources = Some((watcher.source(), watcher.kernel_log()));
    let followed = follow(&mut watcher, stop, metrics, output);
    metrics.state = Some(watcher.state().clone());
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
    metrics: &mut FileSystem,
    output: &mut Output,
) -> Result<(), Failure> {
    while !watcher.has_ended() && !output.is_broken() && !stop.is_requested() {
        let notice = watcher.try_next()?;
        metrics.update(watcher.state(), notice.is_none());
        match notice {
            Some(notice) => output.result(&notice),
            None => stop.wait_for(&*watcher, metrics.file.until_due())?,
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
