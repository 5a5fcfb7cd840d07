//! `xfs-health acknowledge`.

use crate::output::{Failure, Output};
use std::path::PathBuf;
use xfs_health::{Mount, Verdict};

#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 done, 2 not done. This checks nothing.")]
pub(crate) struct Args {
    /// Where the file system is mounted
    mount: PathBuf,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    Mount::open(&args.mount)?.acknowledge_io_errors()?;
    output.text("acknowledged: monitors no longer count the I/O errors so far. Corruption and shutdowns still count");
    output.data(&serde_json::json!({ "acknowledged": true }));
    Ok(Verdict::Healthy)
}
