//! `xfs-health ls` and `xfs-health cat`.

use crate::disk::{BadSectors, Source};
use crate::output::{Failure, Output, complain};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use xfs_health::Verdict;
use xfs_ondisk::Error;
use xfs_ondisk::inventory::{Browse, Listing};

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 all is whole, 1 something is damaged or in doubt, 2 it could not be listed."
)]
pub(crate) struct ListArgs {
    #[command(flatten)]
    source: Source,
    /// A directory or file in the file system
    #[arg(default_value = "/")]
    path: OsString,
    #[command(flatten)]
    bad_sectors: BadSectors,
}

#[derive(clap::Args)]
#[command(
    after_help = "Lost bytes come out as zeroes. Exit status: 0 the file is whole, 1 it is not or may not be, 2 it could not be read."
)]
pub(crate) struct CatArgs {
    #[command(flatten)]
    source: Source,
    /// A regular file in the file system
    path: OsString,
    #[command(flatten)]
    bad_sectors: BadSectors,
}

pub(crate) fn list(args: &ListArgs, output: &mut Output) -> Result<Verdict, Failure> {
    let listing = open(&args.source, &args.bad_sectors)?.list(args.path.as_bytes())?;
    listing.entries.iter().for_each(|entry| output.text(entry));
    output.data(&listing);
    Ok(conclude(&listing))
}

pub(crate) fn cat(args: &CatArgs, output: &Output) -> Result<Verdict, Failure> {
    if output.is_json() {
        return Err(Failure::new(
            "cat writes the file itself, so it has no --json. `ls --json` says whether a file is whole",
        ));
    }
    // Without the line buffer of `Stdout`, which would search all contents for newlines.
    let mut stdout =
        std::fs::File::from(std::os::fd::AsFd::as_fd(&std::io::stdout()).try_clone_to_owned()?);
    match open(&args.source, &args.bad_sectors)?.read(args.path.as_bytes(), &mut stdout) {
        Err(Error::Write(error)) if error.kind() == std::io::ErrorKind::BrokenPipe => {
            Ok(Verdict::Unknown)
        }
        read => Ok(conclude(&read?)),
    }
}

fn open(source: &Source, bad_sectors: &BadSectors) -> Result<Browse<'static>, Failure> {
    Ok(Browse::new(source.open(bad_sectors.bad_map.as_deref())?.devices()?))
}

/// Standard output has only what was asked for, so the rest goes to standard error.
fn conclude(listing: &Listing) -> Verdict {
    listing.losses.iter().for_each(complain);
    listing.doubts.iter().for_each(|doubt| complain(format_args!("doubt: {doubt}")));
    listing.notes.iter().for_each(|note| complain(format_args!("note: {note}")));
    if listing.whole { Verdict::Healthy } else { Verdict::Damaged }
}
