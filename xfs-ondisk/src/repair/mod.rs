//! Repairs a file system in place: it shows the plan first, and can be undone. This needs the feature `repair`.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["crashed.img"]);
//! use xfs_ondisk::repair::{Repair, Undo, UndoFile};
//!
//! let plan = Repair::open("crashed.img")?.plan()?; // This only reads.
//! for loss in plan.losses() {
//!     println!("{loss}");
//! }
//! plan.apply(UndoFile::create("crashed.undo")?)?;
//! drop(plan); // The device stays locked for as long as the plan lives.
//!
//! Undo::open("crashed.undo")?.apply_to("crashed.img")?;
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```
//!
//! A plan is made in rounds. Each stages a whole repair in an overlay, and has the check judge the
//! result. Whatever the check still finds is added to the scope of the next round. Nothing is written
//! until the check calls the result healthy, and each file is either unchanged or listed.
//!
//! | Module | Job |
//! |---|---|
//! | `hindrances` | Refuses where a repair would do harm |
//! | `planner`, `scope` | The rounds, and what each of them rewrites |
//! | `stage` | One round: the files, the AGs, the superblock and the log |
//! | `verify` | Compares the staged files with the inventory's |
//! | `disk` | The order of the writes, the journal that finishes them after a power cut, and the undo file |

mod action;
mod disk;
mod hindrances;
mod plan;
mod planner;
mod scope;
mod source;
mod stage;
mod verify;

pub use crate::inventory::{Progress, Step};
pub use action::Action;
pub use disk::undo::{Undo, Undone};
pub use disk::undo_file::{UndoFile, UndoSink};
pub use plan::{Plan, Summary};

use crate::inventory::options::Options;
use crate::write::WritableFile;
use crate::{Devices, Result};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

/// A repair of one file system, ready to be [planned](Self::plan).
#[must_use = "a repair does nothing until it is planned and applied"]
pub struct Repair<'a> {
    devices: Devices,
    options: Options<'a>,
}

impl<'a> Repair<'a> {
    /// Any devices will do for a plan. To apply it, they must have been opened as [`WritableFile`]s.
    pub fn new(devices: Devices) -> Self {
        Self { devices, options: Options::default() }
    }

    /// Opens and locks an image or a device that holds a bare file system, with its log inside.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Devices::detect(WritableFile::open(path)?).map(Self::new)
    }

    /// Where to keep what does not fit in memory: the system's folder for temporary files unless set.
    pub fn temporary_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.temporary_folder = folder.into();
        self
    }

    /// Calls `callback` from the working threads as inodes are read. They are read once for the
    /// inventory, and once more for each check of the result.
    pub fn progress(mut self, callback: &'a (dyn Fn(Progress) + Sync)) -> Self {
        self.options.progress = callback;
        self
    }

    /// Ends the planning with [`Error::Cancelled`](crate::Error::Cancelled) soon after `flag` is set.
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.options.cancel = Some(flag);
        self
    }

    /// Works the whole repair out, and checks its result. This only reads.
    ///
    /// # Errors
    ///
    /// [`Error::Hindered`](crate::Error::Hindered) where a repair would do harm or cannot succeed, and
    /// the errors of [`Volume::open`](crate::Volume::open).
    pub fn plan(self) -> Result<Plan> {
        let plan = self.devices.run_job(|devices| planner::plan(devices, &self.options))?;
        #[cfg(feature = "tracing")]
        tracing::info!(
            actions = plan.actions().len(),
            losses = plan.losses().len(),
            "a repair is planned"
        );
        Ok(plan)
    }
}

impl fmt::Debug for Repair<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repair").field("devices", &self.devices).finish_non_exhaustive()
    }
}
