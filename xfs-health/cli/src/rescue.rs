//! `xfs-health rescue`.

use crate::disk::{BadSectors, Source};
use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use xfs_health::Verdict;
use xfs_ondisk::Error;
use xfs_ondisk::rescue::{Progress, Rescue, Step};

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 all came out whole, 1 something is listed, 2 it did not finish."
)]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    /// The folder to copy into. Nothing in it is overwritten, and a rescue that was stopped goes on
    dest: PathBuf,
    /// Copy only these files and directories [default: all]
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    bad_sectors: BadSectors,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let devices = args.source.open(args.bad_sectors.bad_map.as_deref())?.devices()?;
    let stop = Stop::on_signals()?;
    let bar = Bar::new("inodes");
    let show = |Progress { step, done, total, .. }| match step {
        Step::Inodes => bar.show(done, total),
        _ => bar.show_in("MiB", done >> 20, total >> 20),
    };
    let rescue = Rescue::new(devices).progress(&show).cancel_on(&stop.flag);
    let rescue = args.paths.iter().fold(rescue, |rescue, path| rescue.path(path.as_bytes()));
    let outcome = rescue.into_folder(&args.dest).map_err(|error| match error {
        Error::Cancelled => Failure::new("stopped; run the same command again to go on"),
        other => other.into(),
    })?;
    drop(bar);
    output.result(&outcome);
    Ok(if outcome.whole { Verdict::Healthy } else { Verdict::Damaged })
}
