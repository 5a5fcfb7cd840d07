//! `xfs-health rescue`.

use crate::disk::{BadSectors, Source, is_standard_input};
use crate::output::{Failure, Output, complain};
use crate::progress::Bar;
use crate::signals::Stop;
use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use xfs_health::Verdict;
use xfs_ondisk::Error;
use xfs_ondisk::rescue::{Progress, Rescue};

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 all came out whole, 1 something is listed, 2 it did not finish."
)]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    /// The folder to copy into. Nothing in it is overwritten, and a rescue that was stopped goes on
    #[arg(required_unless_present = "dry_run")]
    dest: Option<PathBuf>,
    /// Copy only these files and directories [default: all]
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Copy only the paths in this file, which end in newlines or in NULs; `-` is standard input
    #[arg(long, value_name = "FILE")]
    files_from: Option<PathBuf>,
    /// Copy nothing: say what would be listed, and how much room the copies need
    #[arg(long, short = 'n')]
    dry_run: bool,
    #[command(flatten)]
    bad_sectors: BadSectors,
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    let list = args.files_from.as_deref().map(|path| read_list(path, &args.source)).transpose()?;
    let opened = args.source.open(args.bad_sectors.bad_map.as_deref())?;
    let stop = Stop::on_signals()?;
    let bar = Bar::new("inodes");
    let show = |Progress { step, done, total, .. }| bar.show_step(step, done, total);
    let warn = |shortage| bar.aside(|| complain(format_args!("warning: {shortage}")));
    let rescue = Rescue::new(opened.devices()?)
        .progress(&show)
        .on_shortage(&warn)
        .project_ids_with(xfs_health::set_project_id)
        .cancel_on(&stop.flag);
    let mut rescue = args.paths.iter().fold(rescue, |rescue, path| rescue.path(path.as_bytes()));
    if let Some(list) = list {
        rescue = rescue.paths_from(&list)?;
    }
    let outcome = match &args.dest {
        Some(dest) if !args.dry_run => rescue.into_folder(dest),
        _ => rescue.dry_run(),
    };
    let mut outcome = outcome.map_err(|error| match error {
        Error::Cancelled => Failure::new("stopped; run the same command again to go on"),
        other => other.into(),
    })?;
    drop(bar);
    for part in opened.left_out() {
        outcome.add_doubt(format!("a volume that may hold files was not rescued: {part}"));
    }
    output.result(&outcome);
    Ok(if outcome.whole { Verdict::Healthy } else { Verdict::Damaged })
}

fn read_list(path: &Path, source: &Source) -> Result<Vec<u8>, Failure> {
    let mut list = Vec::new();
    match is_standard_input(path) {
        true if is_standard_input(&source.image) => {
            return Err(Failure::new(
                "the disk and the list of paths cannot both be standard input",
            ));
        }
        true => std::io::stdin().read_to_end(&mut list),
        false => std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut list)),
    }
    .map_err(|error| Failure::new(format_args!("cannot read {path:?}: {error}")))?;
    Ok(list)
}
