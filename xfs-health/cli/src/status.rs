//! `xfs-health status`.

use crate::command_line::{after_unmount, on_mount};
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
    let (advice, line) = match mount
        .support()
        .map_err(|error| Failure::from(error).after(status.verdict))?
        .scrub
    {
        Availability::Available => (format!("scrub it, {purpose}"), on_mount("scrub", &mount)),
        // A kernel asks for the privilege before it says whether it has scrub.
        Availability::NeedsPrivilege => (
            "ask again as root, to learn how this kernel can check it".into(),
            format!("sudo {}", on_mount("status", &mount)),
        ),
        _ => (
            format!(
                "this kernel cannot check it while it is mounted. Check a snapshot of its device, or unmount it, {purpose}"
            ),
            after_unmount("check", &mount),
        ),
    };
    output.text(format_args!("next: {advice}. Run: {line}"));
    Ok(status.verdict)
}
