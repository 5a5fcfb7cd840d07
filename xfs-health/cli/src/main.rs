//! The `xfs-health` command. It only parses and prints: all logic is in the libraries.

mod acknowledge;
mod browse;
mod check;
mod command_line;
mod db;
mod disk;
mod fsck;
mod log;
#[cfg(test)]
mod manual;
mod media;
mod metrics;
mod monitor;
mod mountpath;
mod output;
mod patrol;
mod progress;
mod prompt;
mod repair;
mod rescue;
mod scrub;
mod signals;
mod status;
mod worker;

use clap::{Parser, Subcommand};
use output::{Failure, Output};
use std::process::ExitCode;
use xfs_health::Verdict;

/// Tells whether an XFS is healthy, and which files are hurt.
#[derive(Parser)]
#[command(
    name = "xfs-health",
    version,
    after_help = "Exit status: 0 healthy, 1 damaged, 2 could not tell or bad usage."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print JSON in place of text, one object a line
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Check all metadata of each XFS on a disk or in an image that is not mounted
    Check(check::Args),
    /// Look at the structures of an image, device or metadump, with xfs_db's commands
    Db(db::Args),
    /// Tell what was going on at a crash: what the log holds, and which files it changes
    Log(log::Args),
    /// Copy the files out of an XFS that need not be mountable
    Rescue(rescue::Args),
    /// Show how an XFS can be repaired and what that would cost, or do it
    Repair(repair::Args),
    /// Take a repair back, byte for byte
    Undo(repair::UndoArgs),
    /// Check an XFS, and repair it if asked to, with the flags and exit statuses of fsck(8)
    Fsck(fsck::Args),
    /// List a directory of an XFS that need not be mountable
    Ls(browse::ListArgs),
    /// Print a file of an XFS that need not be mountable
    Cat(browse::CatArgs),
    /// Show what the kernel has marked as sick or checked
    Status(status::Args),
    /// Have the kernel check all metadata of a mounted file system
    Scrub(scrub::Args),
    /// Read every sector, and name the owners of those that are bad
    VerifyMedia(media::Args),
    /// Print health events until the unmount or a signal
    Monitor(monitor::Args),
    /// Tell monitors that the I/O errors so far have been dealt with
    Acknowledge(acknowledge::Args),
    /// Scrub and scan every mounted XFS on a schedule, out of the way of other work
    Patrol(patrol::Args),
    /// Keep track of which directories a storage server may use, on any file system
    Mountpath(mountpath::Args),
}

fn main() -> ExitCode {
    let (words, is_fsck) = fsck::complete(std::env::args_os().collect());
    let cli = match Cli::try_parse_from(words) {
        Err(error) if is_fsck && error.use_stderr() => {
            _ = error.print();
            return fsck::USAGE.into();
        }
        parsed => parsed.unwrap_or_else(|error| error.exit()),
    };
    let mut output = Output::new(cli.json);
    let result = match cli.command {
        Command::Fsck(args) => return fsck::run(&args, &mut output).into(),
        Command::Mountpath(args) if !worker::is_child() => mountpath::delegate(&args),
        command => run(command, &mut output).map(status_of),
    };
    let status = result.unwrap_or_else(|failure| status_of(output.fail(&failure)));
    let status = if status == 0 && output.is_broken() { 2 } else { status };
    if worker::is_child() {
        worker::finish(status);
    }
    status.into()
}

fn status_of(verdict: Verdict) -> u8 {
    match verdict {
        Verdict::Healthy => 0,
        Verdict::Damaged => 1,
        Verdict::Unknown => 2,
    }
}

fn run(command: Command, output: &mut Output) -> Result<Verdict, Failure> {
    match command {
        Command::Check(args) => check::run(&args, output),
        Command::Log(args) => log::run(&args, output),
        Command::Rescue(args) => rescue::run(&args, output),
        Command::Repair(args) => repair::run(&args, output),
        Command::Undo(args) => repair::undo(&args, output),
        Command::Fsck(_) => unreachable!("it has exit statuses of its own"),
        Command::Ls(args) => browse::list(&args, output),
        Command::Cat(args) => browse::cat(&args, output),
        Command::Db(args) => db::run(&args, output.is_json()),
        Command::Status(args) => status::run(&args, output),
        Command::Scrub(args) => scrub::run(&args, output),
        Command::VerifyMedia(args) => media::run(&args, output),
        Command::Monitor(args) => monitor::run(&args, output),
        Command::Acknowledge(args) => acknowledge::run(&args, output),
        Command::Patrol(args) => patrol::run(&args, output),
        Command::Mountpath(args) => mountpath::run(&args, output),
    }
}
