//! Copies the files out of an XFS that need not be mountable.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::{Devices, rescue::Rescue};
//!
//! let outcome = Rescue::new(Devices::open("disk.img")?).path("/home").into_folder("saved")?;
//! outcome.losses.iter().for_each(|loss| println!("{loss}"));
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```
//!
//! The [inventory](crate::inventory) says what the files are. Then:
//!
//! 1. `abilities` tries out what the destination can do, and `layout` says where each name goes.
//! 2. `plan` sorts the files by where they lie on the disk, and `resume` leaves out what earlier runs have done.
//! 3. `copy` reads the contents, and `writer` puts each file into a staging folder of the rescue's own.
//! 4. `finisher` gives a file its real name once it is known to be stored, and the directories their modes and times.

mod abilities;
mod copy;
mod finisher;
mod folders;
mod format_1;
mod job;
mod journal;
mod layout;
mod naming;
mod outcome;
mod plan;
mod properties;
mod refusals;
mod resume;
mod run;
mod sharing;
mod small_files;
mod staging_dir;
mod writer;

pub use crate::inventory::{Progress, Step};
pub use outcome::{Outcome, Room, Shortage};
pub use properties::SetProject;

use crate::inventory::options::Options;
use crate::inventory::selection::Selection;
use crate::{Devices, Result};
use run::Request;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

/// A rescue, ready to run [`into_folder`](Self::into_folder).
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Devices, rescue::Rescue};
///
/// let outcome = Rescue::new(Devices::open("disk.img")?).into_folder("saved")?;
/// assert!(outcome.losses.is_empty() && std::fs::exists("saved/etc/fstab")?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a rescue does nothing until it is given a folder"]
pub struct Rescue<'a> {
    request: Request<'a>,
}

impl<'a> Rescue<'a> {
    /// A rescue of every file, with the log replayed in memory.
    pub fn new(devices: Devices) -> Self {
        let options = Options { keeps_contents: true, ..Options::default() };
        let request = Request {
            devices,
            selection: Selection::default(),
            drops_ancestors: false,
            options,
            set_project: None,
            on_shortage: &|_| {},
        };
        Self { request }
    }

    /// Copies only this file or directory, and those of other calls. Each keeps its whole path.
    pub fn path(mut self, path: impl AsRef<[u8]>) -> Self {
        self.request.selection.add(path.as_ref());
        self
    }

    /// Copies the paths of a list, as [`path`](Self::path) does. They end in NULs if there is any NUL, and
    /// else in newlines. As for rsync, a line that starts with `#` or `;` is a comment.
    ///
    /// # Errors
    ///
    /// [`Mistake::NoPaths`](crate::Mistake::NoPaths) if it has none, since a rescue without paths would copy everything.
    pub fn paths_from(self, list: &[u8]) -> Result<Self> {
        let paths = crate::inventory::selection::paths_in(list)?;
        Ok(paths.into_iter().fold(self, Self::path))
    }

    /// Leaves out the directories above each path, as xfs_db's `rdump` does.
    #[cfg(feature = "db")]
    pub(crate) fn without_ancestors(mut self) -> Self {
        self.request.drops_ancestors = true;
        self
    }

    /// Calls `callback` as the work goes on.
    pub fn progress(mut self, callback: &'a (dyn Fn(Progress) + Sync)) -> Self {
        self.request.options.progress = callback;
        self
    }

    /// Calls `callback` before anything is copied, if the destination has less room than is needed.
    pub fn on_shortage(mut self, callback: &'a (dyn Fn(Shortage) + Sync)) -> Self {
        self.request.on_shortage = callback;
        self
    }

    /// Ends with [`Error::Cancelled`](crate::Error::Cancelled) soon after `flag` is set.
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.request.options.cancel = Some(flag);
        self
    }

    /// Where a large disk's lists are sorted: the system's temporary folder unless set. They take about 400 bytes for each file.
    pub fn temporary_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.request.options.temporary_folder = folder.into();
        self
    }

    /// Keeps project IDs, which takes a system call that needs `unsafe`. Pass `xfs_health::set_project_id`.
    /// Without it, a note counts the files that have lost theirs.
    pub fn project_ids_with(mut self, set_project: SetProject) -> Self {
        self.request.set_project = Some(set_project);
        self
    }

    /// Says what a rescue would list, and how much [room](Outcome::room) it needs. It reads no contents,
    /// so it knows of a bad sector in those only from a map.
    ///
    /// # Errors
    ///
    /// As for [`into_folder`](Self::into_folder).
    pub fn dry_run(self) -> Result<Outcome> {
        self.request
            .devices
            .clone()
            .run_job(|devices| Request { devices, ..self.request }.dry_run())
    }

    /// Runs it. `folder` is made if need be, and nothing in it is overwritten. Damage is no error, but
    /// is listed in the outcome.
    ///
    /// # Errors
    ///
    /// [`Error::Write`](crate::Error::Write) if `folder` is full or fails, and [`Error::Cancelled`](crate::Error::Cancelled): after either, the same
    /// call goes on where this one ended. So it does after [`Error::Read`](crate::Error::Read), for a device that timed out.
    /// [`Error::NotFound`](crate::Error::NotFound) for a path that the disk does not have.
    pub fn into_folder(self, folder: impl AsRef<Path>) -> Result<Outcome> {
        let given = self.request.devices.clone();
        let run = |devices| Request { devices, ..self.request }.run(folder.as_ref());
        let outcome = given.run_job(run)?;
        #[cfg(feature = "tracing")]
        tracing::info!(outcome.files, outcome.whole, "a rescue has ended");
        Ok(outcome)
    }
}

impl fmt::Debug for Rescue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let paths: Vec<_> = self.request.selection.paths.iter().map(|(path, _)| path).collect();
        f.debug_struct("Rescue")
            .field("devices", &self.request.devices)
            .field("paths", &paths)
            .finish_non_exhaustive()
    }
}
