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
mod context;
mod details;
mod devices;
mod directory;
mod directory_index;
mod doubts;
mod group;
mod inode;
mod inspect;
mod ledger;
mod links;
mod map_leaves;
mod metadata_files;
mod naming;
mod phases;
mod quota;
mod realtime;
mod report;
mod reverse_maps;
mod scan;
mod second_look;
mod space;
mod superblocks;
mod survey;
mod tally;
mod trace;
mod tree;
mod unlinked;

pub use report::{Coverage, Finding, Gap, HurtFile, NotChecked, Report, Severity, Verdict};

use crate::device::Readers;
use crate::{Devices, Error, Result, Volume};
use collector::Collector;
use context::Context;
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
        let readers = Readers::new(self.devices);
        readers.cancelling_on(self.options.cancel, || match Volume::read_through(readers.clone()) {
            Ok(volume) => {
                let context =
                    Context::new(&volume, self.options, Collector::new(self.options.max_findings));
                let (covered, paths) = phases::run(&context);
                Ok(context.collector.into_report(Some(&volume), covered, &paths))
            }
            Err(error) => report_on_nothing(error),
        })
    }
}

/// The report when no superblock can be had.
fn report_on_nothing(error: Error) -> Result<Report> {
    let collector = Collector::new(1);
    match error {
        Error::Corrupt(_) | Error::Read { .. } => {
            collector.add_error(&error, Severity::Damage);
            collector.skip(Gap::Unreachable, "everything: no superblock is usable".into());
        }
        Error::Cancelled => {
            collector.skip(Gap::Cancelled, "everything: the check was cancelled".into())
        }
        _ => return Err(error),
    }
    Ok(collector.into_report(None, Coverage::default(), &Default::default()))
}

impl fmt::Debug for Check<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Check")
            .field("devices", &self.devices)
            .field("threads", &self.options.threads)
            .finish_non_exhaustive()
    }
}
