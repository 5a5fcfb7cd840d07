//! `xfs-health status`.

use crate::output::{Failure, Output};
use std::path::PathBuf;
use xfs_health::{Mount, Verdict};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the file system is mounted
    mount: PathBuf,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let status = Mount::open(&args.mount)?.status()?;
    output.result(&status);
    match status.verdict {
        Verdict::Healthy => {}
        Verdict::Unknown => output.text("next: run `xfs-health scrub` to have it checked"),
        Verdict::Damaged => {
            output.text("next: run `xfs-health scrub` to confirm it and name the hurt files")
        }
    }
    Ok(status.verdict)
}
