//! `xfs-health check`.

use crate::command_line::CommandLines;
use crate::disk::{BadSectors, Opened, Source};
use crate::output::{Failure, Output};
use crate::progress::Bar;
use crate::signals::Stop;
use std::io::Read;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use xfs_health::Verdict;
use xfs_ondisk::check::{Progress, Report};
use xfs_ondisk::disk::Content;
use xfs_ondisk::disk::Holds;
use xfs_ondisk::disk::{DiskReport, Part};
use xfs_ondisk::{Check, page};
use xfs_ondisk::{Error, Foreign};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    bad_sectors: BadSectors,
    /// List every finding, and every file that is hurt or cut off
    #[arg(long)]
    all: bool,
    /// Also write the result as a web page, with a map of the disk
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Do not replay the log in memory: if it needs replay, check nothing
    #[arg(long)]
    no_replay: bool,
    /// How many threads to use [default: one for each processor]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Read no more than this many MiB a second
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// Take at most this many MiB to find out which links and blocks are wrong [default: 64]
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    memory: Option<u32>,
}

impl Args {
    fn command_lines(&self) -> CommandLines<'_> {
        CommandLines { source: &self.source, bad_map: self.bad_sectors.bad_map.as_deref() }
    }
}

pub(crate) fn run(args: &Args, output: &mut Output) -> Result<Verdict, Failure> {
    if let Some(path) = &args.html {
        refuse_to_overwrite(path)?;
    }
    let opened = args.source.open(args.bad_sectors.bad_map.as_deref())?;
    let stop = Stop::on_signals()?;
    let is_json = output.is_json();
    let check = |part: &Part| {
        let mut report = check_part(args, &opened, part, is_json, &stop)?;
        report.steps_mut().for_each(|step| args.command_lines().fill_in(step));
        Ok(report)
    };
    let title = format!("{:?}", args.source.image);
    let title = title.trim_matches('"');
    let (found, html) = if opened.chosen.is_some() || !opened.disk.is_divided() {
        let part = opened.chosen.as_ref().unwrap_or(opened.disk.whole());
        let report = check(part).map_err(|error| not_checked(args, part, error, output))?;
        print_report(args, &report, output);
        output.data(&report);
        // The program is about to end, which frees a long list of files faster than a drop would.
        let report = std::mem::ManuallyDrop::new(report);
        (report.verdict, args.html.is_some().then(|| page::of_report(title, &report)))
    } else {
        let report = opened.disk.check(check);
        print_disk(args, &report, output);
        output.data(&report);
        (report.verdict, args.html.is_some().then(|| page::of_disk(title, &report)))
    };
    if let Some((path, html)) = args.html.as_ref().zip(html)
        && let Err(error) = std::fs::write(path, html)
    {
        // The result is out already, so this is no second one.
        crate::output::complain(format_args!("cannot write {path:?}: {error}"));
        return Ok(Verdict::from(found).max(Verdict::Unknown));
    }
    Ok(Verdict::from(found))
}

/// With the arguments in the wrong order, the page would replace a disk or its map.
fn refuse_to_overwrite(path: &Path) -> Result<(), Failure> {
    use std::os::unix::fs::FileTypeExt;
    let Ok(found) = path.metadata() else { return Ok(()) };
    let is_page = || {
        let mut start = [0; 9];
        std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start.starts_with(b"<")
    };
    if found.file_type().is_block_device() || found.is_file() && found.len() > 0 && !is_page() {
        return Err(Failure::new(format_args!(
            "{path:?} exists and is no web page, so it is not overwritten"
        )));
    }
    Ok(())
}

fn check_part(
    args: &Args,
    opened: &Opened,
    part: &Part,
    is_json: bool,
    stop: &Stop,
) -> xfs_ondisk::Result<Report> {
    let bar = Bar::new("inodes");
    let show = |progress: Progress| bar.show_step(progress.step, progress.done, progress.total);
    let mut check = Check::new(opened.devices_of(part)?)
        .replay(!args.no_replay)
        .for_this_machine(true)
        .map(args.html.is_some())
        .list_cut_off(args.all || is_json || args.html.is_some())
        .progress(&show)
        .cancel_on(&stop.flag);
    if let Some(threads) = args.threads {
        check = check.threads(threads.get());
    }
    if let Some(mebibytes) = args.memory {
        check = check.memory(u64::from(mebibytes) << 20);
    }
    check.rate(u64::from(args.rate.unwrap_or(0)) << 20).run()
}

/// Says what a device holds in place of an XFS, so that a volume driver can decide whether to format it.
fn not_checked(args: &Args, part: &Part, error: Error, output: &mut Output) -> Failure {
    let content = match error {
        Error::NotXfs(Foreign::Unknown | Foreign::Empty) => part.content(),
        Error::NotXfs(_) => Content::Other,
        Error::Unsupported(_) => Content::Xfs,
        _ => return error.into(),
    };
    print_how_to_open(args, part, output);
    match content {
        Content::Blank => Failure::new(format_args!("{error}. The device is blank")),
        _ => error.into(),
    }
    .about(content)
}

fn print_how_to_open(args: &Args, part: &Part, output: &mut Output) {
    if let Holds::Unopened { next, command: Some(command), .. } = &part.holds
        && let Some(line) = args.command_lines().line(command)
    {
        output.text(format_args!("next: {next}. Run: {line}"));
    }
}

fn print_report(args: &Args, report: &Report, output: &mut Output) {
    if !output.is_json() {
        output.text(if args.all { report.to_string() } else { report.brief() });
        for step in &report.next_steps {
            output.text(format_args!("next: {step}"));
        }
    }
}

fn print_disk(args: &Args, disk: &DiskReport, output: &mut Output) {
    for note in &disk.notes {
        output.text(format_args!("note: {note}"));
    }
    for part in &disk.others {
        output.text(format_args!("== {part}"));
    }
    for volume in &disk.volumes {
        output.text(format_args!("== {}", volume.part));
        match &volume.report {
            Ok(report) => print_report(args, report, output),
            Err(why) => output.text(format_args!("could not tell: {why}")),
        }
        print_how_to_open(args, &volume.part, output);
    }
    let none = if disk.volumes.is_empty() { ": it holds no XFS" } else { "" };
    output.text(format_args!("== the whole disk: {}{none}", disk.verdict));
}
