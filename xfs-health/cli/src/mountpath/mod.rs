//! `xfs-health mountpath`.

mod settings;
mod watch;

use crate::command_line::quote_path;
use crate::output::{Failure, Output, complain};
use crate::worker;
use fshc_core::{Alert, Fshc, State};
use settings::Settings;
use std::path::{Path, PathBuf};
use std::time::Duration;
use xfs_health::Verdict;
use xfs_health::fshc::XfsChecker;

/// How long `show` waits to see which file systems are mounted.
const SETTLE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file that keeps the mountpaths
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        default_value = "/var/lib/xfs-health/mountpaths.json"
    )]
    state: PathBuf,
    /// Settings: AIStore's `fshc` section, alone or in a cluster's configuration. `-` is standard input
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the mountpaths, detached ones too (the default)
    Show {
        /// Only this one
        path: Option<PathBuf>,
    },
    /// Take a directory into use
    Attach {
        /// The directory
        path: PathBuf,
        /// Succeed, and change nothing, if it is attached already
        #[arg(long)]
        exist_ok: bool,
    },
    /// Take a mountpath out of use for good
    Detach {
        /// The directory
        path: PathBuf,
    },
    /// Take a disabled mountpath back into use, if its disk takes I/O
    Enable {
        /// The directory
        path: PathBuf,
    },
    /// Take a mountpath out of use until it is enabled
    Disable {
        /// The directory
        path: PathBuf,
        /// Why, for `show`
        #[arg(long, default_value = "no reason given")]
        reason: String,
    },
    /// Check a mountpath now, and disable it if it fails
    Fshc {
        /// The directory
        path: PathBuf,
    },
    /// Find a mountpath's disks and capacity again
    RescanDisks {
        /// The directory
        path: PathBuf,
    },
    /// Keep watch, and print each change, until a signal. SIGHUP reads the settings again
    Watch(watch::Args),
}

impl From<fshc_core::Error> for Failure {
    fn from(error: fshc_core::Error) -> Self {
        Self::new(error)
    }
}

/// Has a child process do the work, and returns its status.
pub(crate) fn delegate(args: &Args) -> Result<u8, Failure> {
    let piped = args.config.as_deref().map_or(Ok(None), settings::read_pipe)?;
    Ok(worker::delegate(piped)?)
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let action = args.action.as_ref().unwrap_or(&Action::Show { path: None });
    let settings = Settings::receive(args.config.as_deref())?;
    if let Action::Watch(own) = action {
        return watch::run(&args.state, &settings, own, output);
    }
    let json = output.is_json();
    worker::on_parent_gone(move || {
        Output::new(json).fail(&Failure::new("stopped by a signal, before it had a result"));
        worker::finish(2);
        std::process::exit(2);
    });
    // A single call must start no check of its own accord.
    let mut config = settings.load()?;
    config.enabled = false;
    for warning in &config.warnings() {
        complain(format_args!("warning: {warning}"));
    }
    // Failures come back from the calls, so of the alerts only a wait is news.
    let tell = |alert: &Alert| {
        if matches!(alert, Alert::Waiting { .. }) {
            complain(alert);
        }
    };
    let fshc = Fshc::builder(config)
        .checker(XfsChecker::new())
        .state_file(&args.state)
        .on_change(tell)
        .build()?;
    let change = |path: &Path, change: &dyn Fn(&Path) -> fshc_core::Result<()>| {
        Some(recorded(&fshc, path)).map(|path| change(&path).map(|()| path)).transpose()
    };
    let path = match action {
        Action::Show { path } => path.as_ref().map(|path| recorded(&fshc, path)),
        Action::Attach { path, exist_ok: true } => Some(fshc.ensure_attached(path)?),
        Action::Attach { path, exist_ok: false } => Some(fshc.attach(path)?),
        Action::Detach { path } => change(path, &|path| fshc.detach(path))?,
        Action::Enable { path } => change(path, &|path| fshc.enable(path))?,
        Action::Disable { path, reason } => change(path, &|path| fshc.disable(path, reason))?,
        Action::RescanDisks { path } => change(path, &|path| fshc.rescan_disks(path))?,
        Action::Fshc { path } => return check(&fshc, &args.state, &recorded(&fshc, path), output),
        Action::Watch(_) => None,
    };
    fshc.settle(SETTLE);
    let mut shown = fshc.show();
    shown.retain(|status| path.as_ref().is_none_or(|path| *path == status.mountpath.path));
    match path {
        Some(path) if shown.is_empty() => {
            return Err(Failure::new(format_args!("{path:?} is not attached")));
        }
        None if shown.is_empty() => output.text("no mountpaths"),
        _ => shown.iter().for_each(|status| output.text(status)),
    }
    if matches!(action, Action::Attach { .. })
        && shown.iter().any(|it| it.state == State::Available && it.mountpath.is_on_system_disk())
    {
        complain(
            "warning: it lies on the system disk. If a disk should be mounted there, detach the path, mount the disk, and attach it again",
        );
    }
    output.data(&serde_json::json!({ "mountpaths": shown }));
    Ok(Verdict::Healthy)
}

/// Symlinks are resolved only if need be, because that touches the disk.
fn recorded(fshc: &Fshc, path: &Path) -> PathBuf {
    let absolute: PathBuf =
        std::path::absolute(path).unwrap_or_else(|_| path.into()).components().collect();
    let is_known = fshc.show().iter().any(|status| status.mountpath.path == absolute);
    if is_known { absolute } else { path.canonicalize().unwrap_or(absolute) }
}

fn check(fshc: &Fshc, state: &Path, path: &Path, output: &mut Output) -> Result<Verdict, Failure> {
    let verdict = fshc.check_now(path)?;
    let status = fshc.show().into_iter().find(|status| status.mountpath.path == path);
    output.text(format_args!("{path:?}: {verdict}"));
    if let Some(status) = &status {
        for what in &status.not_seen {
            output.text(format_args!("not seen: {what}"));
        }
    }
    let unsaved = fshc.save().err();
    if let Some(error) = &unsaved {
        complain(format_args!(
            "it should be disabled, but that could not be saved: {error}. Correct that, and check it again"
        ));
    } else if status.as_ref().is_some_and(|status| status.state == State::Disabled) {
        output.text(format_args!("it is disabled. When the disk has been repaired or replaced, run: xfs-health mountpath --state {} enable {}", quote_path(state), quote_path(path)));
    }
    let mut result = serde_json::json!(verdict);
    result["mountpath"] = serde_json::json!(status);
    if let Some(error) = unsaved {
        result["error"] = error.to_string().into();
    }
    output.data(&result);
    Ok(Verdict::from(&verdict))
}
