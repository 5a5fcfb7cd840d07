//! `xfs-health mountpath watch`.

use super::settings::Settings;
use crate::output::{Failure, Output, complain};
use crate::{metrics, worker};
use fshc_core::{Alert, Config, Fshc, State, Status};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use xfs_health::Verdict;
use xfs_health::fshc::XfsChecker;
use xfs_health::metrics::Metrics;

#[derive(clap::Args)]
#[group(id = "watching")]
pub(super) struct Args {
    /// Leave each XFS's health monitor to xfs_healer
    #[arg(long)]
    no_monitor: bool,
    /// Check each mountpath this often, such as 1h, unless the settings say how often
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    probe_interval: Option<Duration>,
    /// Keep Prometheus metrics in this file, for node_exporter's textfile collector
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

enum Message {
    Alert(Box<Alert>),
    Reload,
    Stop,
}

fn config(settings: &Settings, args: &Args) -> Result<Config, Failure> {
    let mut config = settings.load()?;
    config.probe_interval = config.probe_interval.or(args.probe_interval);
    Ok(config)
}

pub(super) fn run(
    state: &Path,
    settings: &Settings,
    args: &Args,
    output: &mut Output,
) -> Result<Verdict, Failure> {
    let mut file = metrics::File::new(args.metrics.as_deref(), "mountpath", state);
    file.prepare(&file.with_heartbeat(Metrics::new(), false))?;
    let (sender, messages) = mpsc::channel();
    let to_reload = sender.clone();
    let to_stop = sender.clone();
    worker::on_parent_word(
        move || _ = to_reload.send(Message::Reload),
        move || _ = to_stop.send(Message::Stop),
    );
    let fshc = Fshc::builder(config(settings, args)?)
        .checker(XfsChecker::new().take_monitor(!args.no_monitor))
        .state_file(state)
        .on_change(move |alert| _ = sender.send(Message::Alert(alert.clone().into())))
        .build()?;
    if fshc.show().is_empty() {
        complain(format_args!("{state:?} has no mountpaths yet; attach some"));
    }
    while !output.is_broken() {
        // One write serves all alerts that come together.
        let waiting = messages.try_recv().ok();
        if file.is_due(waiting.is_none()) {
            file.keep_current(page(&file, &fshc), true);
        }
        let wait = || messages.recv_timeout(file.until_due().unwrap_or(Duration::MAX));
        match waiting.map_or_else(wait, Ok) {
            Ok(Message::Alert(alert)) => output.result(&alert),
            Ok(Message::Reload) if matches!(settings, Settings::Piped(_)) => {
                complain("the settings came from a pipe, and cannot be read again");
            }
            Ok(Message::Reload) => {
                let reloaded =
                    config(settings, args).and_then(|config| Ok(fshc.set_config(config)?));
                _ = reloaded.map_err(|failure| output.fail(&failure));
            }
            Err(RecvTimeoutError::Timeout) => {}
            Ok(Message::Stop) | Err(_) => break,
        }
    }
    file.keep_current(page(&file, &fshc), false);
    if let Err(error) = fshc.save() {
        complain(format_args!(
            "a mountpath was disabled, but will be in use again after a restart, because the state file could not be saved: {error}"
        ));
    }
    let is_too_few = fshc.available().len() < fshc.config().min_available as usize;
    let at_best = if is_too_few { Verdict::Unknown } else { Verdict::Healthy };
    Ok(fshc.show().iter().map(verdict).fold(at_best, Verdict::max))
}

fn page(file: &metrics::File, fshc: &Fshc) -> Metrics {
    let mut metrics = Metrics::new();
    metrics.mountpaths(&file.subject, fshc);
    metrics
}

fn verdict(status: &Status) -> Verdict {
    match status.state {
        _ if status.is_condemned() => Verdict::Damaged,
        State::Disabled | State::Detached => Verdict::Healthy,
        // If that check disabled it, an operator has enabled it since.
        State::Available => {
            let last = status.last_check.as_ref().filter(|verdict| !verdict.disables());
            last.map_or(Verdict::Healthy, Verdict::from)
        }
        _ => Verdict::Unknown,
    }
}
