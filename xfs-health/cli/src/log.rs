//! `xfs-health log`.

use crate::command_line::CommandLines;
use crate::disk::Source;
use crate::output::{Failure, Output};
use xfs_health::Verdict;
use xfs_ondisk::log::{Obstacle, Replay};
use xfs_ondisk::{Error, Structure, Volume};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let opened = args.source.open(None)?;
    let part = opened.part()?;
    let volume = Volume::open(opened.devices_of(part)?)?;
    let is_internal = volume.geometry().log_start.is_some();
    let mut replay = Replay::run(&volume).map_err(|error| match error {
        Error::MissingDevice(Structure::LogDevice) => {
            Failure::new(format_args!("{error}; give it with --log-dev"))
        }
        // An external one may only be the wrong device.
        Error::Corrupt(_) if is_internal => Failure::from(error).after(Verdict::Damaged),
        Error::Read { .. } => Failure::from(error).after(Verdict::Damaged),
        other => other.into(),
    })?;
    replay.name_files(usize::MAX);
    output.result(replay.summary());
    let obstacle = replay.summary().obstacle.as_ref();
    if let Some(it) = obstacle {
        let mut step = it.next_step();
        step.aim_at(part.target());
        CommandLines { source: &args.source, bad_map: None }.fill_in(&mut step);
        output.text(format_args!("next: {step}"));
    }
    Ok(verdict(obstacle))
}

pub(crate) fn verdict(obstacle: Option<&Obstacle>) -> Verdict {
    match obstacle {
        None => Verdict::Healthy,
        Some(obstacle) if obstacle.is_damage() => Verdict::Damaged,
        Some(_) => Verdict::Unknown,
    }
}
