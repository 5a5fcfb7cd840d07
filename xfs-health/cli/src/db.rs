//! `xfs-health db`.

use crate::disk::{Location, Opener, is_standard_input};
use crate::output::{Failure, complain};
use crate::prompt;
use crate::signals::Stop;
use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use xfs_health::Verdict;
use xfs_ondisk::db::edit::{Editor, WritableFile};
use xfs_ondisk::db::{Inspector, Session};
use xfs_ondisk::disk::{Disk, Holds};
use xfs_ondisk::log::Replay;
use xfs_ondisk::volume::{FileDevice, Section};
use xfs_ondisk::{Devices, Error, Foreign, Volume};

#[derive(clap::Args)]
#[command(version, args_override_self = true, after_help = "The command `help` lists the others.")]
pub(crate) struct Args {
    /// A device, a disk image or a metadump, compressed or not; with -c, `-` is standard input
    image: PathBuf,
    #[command(flatten)]
    location: Location,
    /// Run this command, then those of each further -c, and exit
    #[arg(short = 'c', value_name = "COMMAND", allow_hyphen_values = true)]
    commands: Vec<OsString>,
    /// Has no effect: files and devices are told apart without it
    #[arg(short = 'f')]
    is_file: bool,
    /// Go on even if it does not look like XFS
    #[arg(short = 'F')]
    force: bool,
    /// Allow a file system that is mounted read-only
    #[arg(short = 'i')]
    inactive: bool,
    /// The log, if it is on a device of its own
    #[arg(short = 'l', visible_alias = "log-dev", long = "logdev", value_name = "FILE")]
    log: Option<PathBuf>,
    /// The name for the prompt
    #[arg(short = 'p', value_name = "NAME", default_value = "xfs_db")]
    program: String,
    /// Allow a file system that is mounted; what is shown may be stale
    #[arg(short = 'r')]
    read_only: bool,
    /// The realtime device, if the file system has one
    #[arg(short = 'R', visible_alias = "rt-dev", long = "rtdev", value_name = "FILE")]
    realtime: Option<PathBuf>,
    /// Allow the commands that write, unless -r or -i is given
    #[arg(short = 'x')]
    expert: bool,
    /// Show the file system as it is once its log is replayed, in memory
    #[arg(long, conflicts_with = "expert")]
    replay: bool,
}

fn open(args: &Args) -> xfs_ondisk::Result<(Devices, Option<Editor>)> {
    if is_standard_input(&args.image) && args.commands.is_empty() {
        return Err(Error::InvalidRequest(
            "standard input cannot be both the image and the commands; give -c".into(),
        ));
    }
    if args.expert && !args.read_only && !args.inactive {
        refuse_unless_bare(args)?;
        let [log, realtime] = [&args.log, &args.realtime]
            .map(|path| path.as_ref().map(WritableFile::open).transpose());
        let editor = log?.into_iter().fold(Editor::open(&args.image)?, Editor::with_log);
        let editor = realtime?.into_iter().fold(editor, Editor::with_realtime);
        return Ok((editor.devices(), Some(editor)));
    }
    let open: Opener = match (args.inactive, args.read_only) {
        (true, _) => |path| FileDevice::open_quiet(path),
        (_, true) => |path| FileDevice::open_shared(path),
        _ => |path| FileDevice::open(path),
    };
    let paths = (&*args.image, args.log.as_deref(), args.realtime.as_deref());
    let opened = args.location.open(paths, None, open)?;
    // With -F, a disk that seems to hold no XFS is taken as it is.
    let devices = opened.devices().or_else(|error| match opened.chosen {
        None if args.force && opened.disk.parts().iter().all(|it| it.holds != Holds::Xfs) => {
            opened.devices_of(opened.disk.whole())
        }
        _ => Err(error),
    })?;
    Ok((devices, None))
}

/// Partitions, logical volumes, virtual disks and compressed files are only ever read.
fn refuse_unless_bare(args: &Args) -> xfs_ondisk::Result<()> {
    let is_bare = |path: &PathBuf| {
        Ok::<_, Error>(!is_standard_input(path) && Disk::is_plain(FileDevice::open(path)?))
    };
    for path in [&args.image].into_iter().chain(&args.log).chain(&args.realtime) {
        if args.location.is_given() || !is_bare(path)? {
            return Err(Error::InvalidRequest(format!(
                "-x changes only a bare file system, and not one inside {path:?}; leave -x out, or give its own device"
            )));
        }
    }
    Ok(())
}

/// With damage in the way, what could be replayed is still shown.
fn replayed(devices: Devices) -> Result<(Devices, Verdict), Failure> {
    let replay = Replay::run(&Volume::open(devices)?)?;
    let obstacle = replay.summary().obstacle.as_ref();
    match obstacle {
        Some(obstacle) if obstacle.is_damage() => {
            complain(format_args!("only a part of the log is replayed: {obstacle}"))
        }
        Some(obstacle) => {
            return Err(Failure::new(format_args!("cannot replay the log: {obstacle}")));
        }
        None => {}
    }
    let unfinished = replay.summary().unfinished.len();
    if unfinished > 0 {
        complain(format_args!(
            "the crash left {unfinished} operations unfinished, and they are not carried out here. `xfs-health log` lists them"
        ));
    }
    Ok((replay.devices(), crate::log::verdict(obstacle)))
}

/// The shell can point standard output at an image without truncating it.
fn is_standard_output(path: &Path) -> bool {
    let Ok((output, file)) =
        rustix::fs::fstat(io::stdout()).and_then(|output| Ok((output, rustix::fs::stat(path)?)))
    else {
        return false;
    };
    (output.st_dev, output.st_ino) == (file.st_dev, file.st_ino)
        || file.st_rdev != 0 && output.st_rdev == file.st_rdev
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Verdict, Failure> {
    let mut paths = [&args.image].into_iter().chain(&args.log).chain(&args.realtime);
    if let Some(path) = paths.find(|path| is_standard_output(path)) {
        // Not as a `Failure`, which could be printed there as JSON.
        complain(format_args!("standard output is {path:?}, which would be overwritten"));
        return Ok(Verdict::Unknown);
    }
    let (devices, editor) = open(args).map_err(|error| match error {
        Error::InUse { .. } if !args.expert => {
            Failure::new(format_args!("{error}; to look at it as it is, give -r"))
        }
        other => other.into(),
    })?;
    let (devices, of_log) =
        if args.replay { replayed(devices)? } else { (devices, Verdict::Healthy) };
    let inspector =
        if args.force { Inspector::open_anyway(devices) } else { Inspector::open(devices) };
    let inspector = inspector.map_err(|error| match error {
        Error::NotXfs(Foreign::Unknown | Foreign::Other(_) | Foreign::Partitioned) => {
            Failure::new(format_args!("{error}; to go on anyway, give -F"))
        }
        other => other.into(),
    })?;
    let stop = Stop::on_signals()?;
    let mut session = Session::new(inspector, io::stdout().lock())
        .warnings_to(io::stderr())
        .json(json)
        .terminal(io::stdout().is_terminal())
        .cancel_on(&stop.flag);
    for (section, path) in [
        (Section::Data, Some(&args.image)),
        (Section::Log, args.log.as_ref()),
        (Section::Realtime, args.realtime.as_ref()),
    ] {
        session = path.into_iter().fold(session, |session, path| {
            session.device_name(section, path.as_os_str().as_bytes())
        });
    }
    session = editor.into_iter().fold(session, Session::expert);

    if args.commands.is_empty() && io::stdin().is_terminal() {
        return prompt::run(session, &args.program, &stop).map(|()| Verdict::Healthy);
    }
    let last = session.in_batches(|session| {
        if args.commands.is_empty() {
            return session.run_script(io::BufReader::new(stop.interrupting(io::stdin())));
        }
        let mut last = Ok(());
        for command in &args.commands {
            if session.has_quit() {
                break;
            }
            last = session.run(command.as_bytes());
        }
        last
    });
    let verdict = Verdict::from(session.verdict()).max(of_log);
    match last {
        // The session could not say this one itself.
        Err(Error::Write(error))
            if session.has_quit() && error.kind() != io::ErrorKind::BrokenPipe =>
        {
            Err(Failure::from(Error::Write(error)).after(verdict))
        }
        _ if stop.is_requested() => Ok(verdict.max(Verdict::Unknown)),
        _ => Ok(verdict),
    }
}
