//! `xfs-health status`.

use crate::output::{Failure, Output};
use std::path::PathBuf;
use xfs_health::{Availability, Mount, Verdict};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the file system is mounted
    mount: PathBuf,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let mount = Mount::open(&args.mount)?;
    let status = mount.status()?;
    output.result(&status);
    if status.verdict == Verdict::Healthy {
        return Ok(status.verdict);
    }
    let purpose = match status.verdict {
        Verdict::Damaged => "to confirm it and name the hurt files",
        _ => "to have it checked",
    };
    let offline = "run `xfs-health check` on a snapshot of its device, or unmount it and run that on the device,";
    match mount.support().map_err(|error| Failure::from(error).after(status.verdict))?.scrub {
        Availability::Available => {
            output.text(format_args!("next: run `xfs-health scrub` {purpose}"))
        }
        // A kernel asks for the privilege before it says whether it has scrub.
        Availability::NeedsPrivilege => output.text(format_args!(
            "next: run `xfs-health status` as root, to learn how this kernel can check it"
        )),
        _ => output.text(format_args!(
            "next: this kernel cannot check it while it is mounted; {offline} {purpose}"
        )),
    }
    Ok(status.verdict)
}
