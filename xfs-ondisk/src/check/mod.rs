//! The offline check: every metadata block by itself, then everything against everything.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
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

mod ag;
mod contents;
mod context;
mod crossref;
mod devices;
mod diagnosis;
mod dirs;
mod first_pass;
mod inodes;
mod log;
mod metafiles;
mod mount_notes;
mod options;
mod phases;
pub(crate) mod report;
mod run;
pub(crate) mod whole_disk;

pub use diagnosis::{Action, Cause, Diagnosis, Step};
pub use options::Progress;
pub use report::space_map::SpaceMap;
pub use report::{
    Coverage, Finding, Gap, HurtFile, NotChecked, Replayed, Report, Severity, Verdict,
};

use crate::{Devices, Result};
use options::Options;
use std::fmt;
use std::sync::atomic::AtomicBool;

/// A check of one file system, ready to [`run`](Self::run).
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Check, Devices, check::Verdict};
///
/// let report = Check::new(Devices::open("disk.img")?).run()?;
/// assert_eq!(report.verdict, Verdict::Healthy);
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[must_use = "a check does nothing until it is run"]
pub struct Check<'a> {
    devices: Devices,
    options: Options<'a>,
}

impl<'a> Check<'a> {
    /// A check with a thread for each processor, which reports up to 1,000 findings.
    pub fn new(devices: Devices) -> Self {
        Self {
            devices,
            options: Options {
                threads: None,
                max_findings: 1000,
                memory: 64 << 20,
                replay: true,
                map: false,
                lists_losses: true,
                lists_cut_off: true,
                is_for_here: false,
                is_for_repair: false,
                progress: None,
                cancel: None,
            },
        }
    }

    /// How many threads to use, from 1 to 256. The report does not depend on it.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = Some(threads.clamp(1, 256));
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

    /// Whether to find out what damage costs, for the report's [`losses`](Report::losses): yes unless set.
    /// On a damaged disk that takes a second pass over the inodes.
    pub fn list_losses(mut self, lists: bool) -> Self {
        self.options.lists_losses = lists;
        self
    }

    /// Whether the report lists each file that is only [cut off](Report::cut_off): yes unless set. They
    /// can be millions, and the [totals](Report::totals) count them either way.
    pub fn list_cut_off(mut self, lists: bool) -> Self {
        self.options.lists_cut_off = lists;
        self
    }

    /// Whether it is to be mounted on this machine: no unless set. The [notes](Report::notes) then also
    /// say if the running kernel is too old for it, or has another file system with its UUID mounted.
    pub fn for_this_machine(mut self, is_for_here: bool) -> Self {
        self.options.is_for_here = is_for_here;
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
    /// [`NotXfs`](crate::Error::NotXfs) and [`Unsupported`](crate::Error::Unsupported), when there is
    /// nothing that can be checked.
    pub fn run(self) -> Result<Report> {
        run::check(self.devices, self.options)
    }

    /// Runs it on what a repair has staged. The report has only the verdict, the findings and the coverage.
    #[cfg(feature = "repair")]
    pub(crate) fn judge(self) -> Result<(Report, report::collector::Blame)> {
        run::judge(self.devices, Options { is_for_repair: true, ..self.options })
    }
}

impl fmt::Debug for Check<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Check")
            .field("devices", &self.devices)
            .field("threads", &self.options.threads)
            .finish_non_exhaustive()
    }
}
