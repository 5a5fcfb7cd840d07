//! The offline check: every metadata block by itself, then everything against everything.
//!
//! ```no_run
//! use xfs_ondisk::check::Verdict;
//! use xfs_ondisk::{Check, Devices};
//!
//! let report = Check::new(Devices::open("disk.img")?).threads(4).run()?;
//! match report.verdict {
//!     Verdict::Healthy => println!("{} inodes are fine", report.covered.inodes),
//!     Verdict::Damaged => report.findings.iter().for_each(|finding| println!("{finding}")),
//!     Verdict::Unknown => report.not_checked.iter().for_each(|gap| println!("{gap}")),
//! }
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod attributes;
mod books;
mod claims;
mod collector;
mod contents;
mod context;
mod details;
mod devices;
mod diagnosis;
mod directory;
mod directory_index;
mod doubts;
mod group;
mod inode;
mod inspect;
pub(crate) mod layout;
mod ledger;
mod links;
mod map_leaves;
mod metadata_files;
mod naming;
mod pending;
mod phases;
mod quota;
mod realtime;
mod replayed;
mod report;
mod reverse_maps;
mod scan;
mod second_look;
mod space;
mod superblocks;
mod survey;
mod tally;
mod text;
mod trace;
mod tree;
mod unlinked;

pub use diagnosis::{Action, Cause, Diagnosis, Step};
pub use layout::SpaceMap;
pub use report::{
    Coverage, Finding, Gap, HurtFile, NotChecked, Replayed, Report, Severity, Verdict,
};

use crate::device::Readers;
use crate::log::{Log, Replay};
use crate::{Devices, Error, Foreign, Result, Volume};
use collector::Collector;
use contents::Contents;
use context::Context;
use diagnosis::Symptoms;
use pending::Pending;
use std::fmt;
use std::sync::atomic::AtomicBool;

/// How far a check has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Inodes read so far, free ones among them.
    pub done: u64,
    /// Inodes to read.
    pub total: u64,
}

/// A check of one file system, ready to [`run`](Self::run).
#[must_use = "a check does nothing until it is run"]
pub struct Check<'a> {
    devices: Devices,
    options: Options<'a>,
}

#[derive(Clone, Copy)]
struct Options<'a> {
    threads: usize,
    max_findings: usize,
    memory: u64,
    replay: bool,
    map: bool,
    progress: Option<&'a (dyn Fn(Progress) + Sync)>,
    cancel: Option<&'a AtomicBool>,
}

impl<'a> Check<'a> {
    /// A check with a thread for each processor, which reports up to 1,000 findings.
    pub fn new(devices: Devices) -> Self {
        let threads = crate::workers::default_threads();
        Self {
            devices,
            options: Options {
                threads,
                max_findings: 1000,
                memory: 64 << 20,
                replay: true,
                map: false,
                progress: None,
                cancel: None,
            },
        }
    }

    /// How many threads to use, from 1 to 256. The report does not depend on it.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = threads.clamp(1, 256);
        self
    }

    /// How many findings to keep, at least 1. The rest are only counted.
    pub fn max_findings(mut self, most: usize) -> Self {
        self.options.max_findings = most.max(1);
        self
    }

    /// How many bytes it may take to find out which links and blocks are wrong: 64 MiB unless set,
    /// and at least 1 MiB. With less, damaged parts are read more often, and what still does not fit
    /// is listed as [`Gap::Memory`]. It does not cover the memory that a healthy disk takes.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.options.memory = bytes.max(1 << 20);
        self
    }

    /// Whether to replay the log in memory first, if it needs that: yes unless set. Without, such a
    /// file system is not checked, and the report lists [`Gap::DirtyLog`].
    pub fn replay(mut self, replay: bool) -> Self {
        self.options.replay = replay;
        self
    }

    /// Whether to make the report's [`map`](Report::map): no unless set. It costs a second pass over the inodes.
    pub fn map(mut self, map: bool) -> Self {
        self.options.map = map;
        self
    }

    /// Reads at most this many bytes a second, as [`Devices::with_rate`] does.
    pub fn rate(self, bytes_per_second: u64) -> Self {
        Self { devices: self.devices.with_rate(bytes_per_second), ..self }
    }

    /// Calls `callback` from the working threads as inodes are read.
    pub fn progress(mut self, callback: &'a (dyn Fn(Progress) + Sync)) -> Self {
        self.options.progress = Some(callback);
        self
    }

    /// Ends the check within a second after `flag` is set, unless one read takes longer.
    /// The report then lists [`Gap::Cancelled`].
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.options.cancel = Some(flag);
        self
    }

    /// Runs the check. Damage and unreadable sectors are findings, not errors.
    ///
    /// # Errors
    ///
    /// [`Error::NotXfs`] and [`Error::Unsupported`], when there is nothing that can be checked.
    pub fn run(self) -> Result<Report> {
        // A replay's own devices have a clean log, which no longer tells of the unfinished intents.
        let (devices, options) = match self.devices.without_replay() {
            Some(devices) => (devices, Options { replay: true, ..self.options }),
            None => (self.devices, self.options),
        };
        let readers = Readers::new(devices);
        let opened = readers.cancelling_on(options.cancel, || {
            let volume = Volume::read_through(readers.clone())?;
            Ok((if options.replay { replay_if_needed(&volume)? } else { None }, volume))
        });
        let (replay, as_on_disk) = match opened {
            Ok(opened) => opened,
            Err(error) => return report_on_nothing(error, &readers, options),
        };
        let volume = replay.as_ref().map_or(&as_on_disk, Replay::volume).clone();
        let pending =
            replay.as_ref().map(|replay| Pending::new(replay.summary(), volume.geometry()));
        let pending = pending.unwrap_or_default();
        let is_cancelled =
            || options.cancel.is_some_and(|flag| flag.load(std::sync::atomic::Ordering::Relaxed));
        volume.readers.cancelling_on(options.cancel, || {
            let context = Context::new(&volume, options, replay.as_ref(), &pending);
            // The log may rewrite the superblock, but no kernel gets that far if it is damaged.
            if let (Some(error), None) = (as_on_disk.primary_error(), volume.primary_error())
                && !is_outvoted(error)
            {
                context.collector.add_error(error, Severity::Damage);
            }
            let (covered, mut paths) = phases::run(&context);
            let Contents { losses, map } = contents::run(&context);
            paths.extend(losses.iter().map(|loss| (loss.inode, loss.paths.clone())));
            devices::report_failed_reads(&context);
            context.note_cancellation();
            let suspects = context.collector.suspects();
            let report = context.collector.into_report(Some(&volume), covered, &paths);
            let report = Report { replay: replay.map(replayed::describe), losses, map, ..report };
            let symptoms = Symptoms::examine(&volume, &report, &suspects);
            let mut report = diagnosis::conclude(report, &symptoms);
            let is_told = report.not_checked.iter().any(|gap| gap.reason == Gap::Cancelled);
            if report.verdict == Verdict::Damaged && is_cancelled() && !is_told {
                let what = "the likely cause: the check was cancelled".into();
                report.not_checked.push(NotChecked { reason: Gap::Cancelled, what });
            }
            Ok(report)
        })
    }
}

/// A crash while growing leaves a sound primary superblock that is older than its copies.
fn is_outvoted(error: &Error) -> bool {
    matches!(error, Error::Corrupt(it) if it.fault.code == crate::format::Code::SuperblockMismatch)
}

/// `None` too if the log has no head, or is missing. The check says why when it looks at the devices.
fn replay_if_needed(volume: &Volume) -> Result<Option<Replay>> {
    match Log::open(volume) {
        Ok(log) if !log.is_clean() => Replay::of_log(volume, &log).map(Some),
        _ => Ok(None),
    }
}

/// The report when no superblock can be had.
fn report_on_nothing(error: Error, readers: &Readers, options: Options<'_>) -> Result<Report> {
    let (collector, mut symptoms) = (Collector::new(1), Symptoms::default());
    match error {
        Error::NotXfs(shift @ Foreign::Shifted { start, superblock_at }) => {
            collector.skip(
                Gap::Unreachable,
                format!("everything: it does not start with an XFS; {shift}"),
            );
            symptoms = readers.cancelling_on(options.cancel, || {
                Symptoms::of_shift(readers, start, superblock_at)
            });
        }
        Error::Corrupt(_) | Error::Read { .. } => {
            collector.add_error(&error, Severity::Damage);
            collector.skip(Gap::Unreachable, "everything: no superblock is usable".into());
        }
        Error::Cancelled => {
            collector.skip(Gap::Cancelled, "everything: the check was cancelled".into())
        }
        _ => return Err(error),
    }
    let report = collector.into_report(None, Coverage::default(), &Default::default());
    Ok(diagnosis::conclude(report, &symptoms))
}

impl fmt::Debug for Check<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Check")
            .field("devices", &self.devices)
            .field("threads", &self.options.threads)
            .finish_non_exhaustive()
    }
}
