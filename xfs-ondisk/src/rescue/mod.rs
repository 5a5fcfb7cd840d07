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
//! It goes in four steps:
//!
//! 1. `gather` reads the inodes and directories, in the order of the disk.
//! 2. `tree` gives each file a place, whatever the directories claim, and `wipes` finds those that
//!    were overwritten along with metadata.
//! 3. `copy` reads the contents, in the order of the disk again.
//! 4. `writer` gives the directories their modes and times.
//!
//! A file is written in a folder of the rescue's own, and gets its real name only when it is finished.

mod catalog;
mod copy;
mod folders;
mod gather;
mod journal;
mod outcome;
mod progress;
mod properties;
mod selection;
mod small_files;
mod staging_dir;
mod tree;
mod wipes;
mod writer;

pub use outcome::Outcome;
pub use progress::{Progress, Step};

use crate::log::{Opened, Replay, Work};
use crate::volume::HarmKind;
use crate::{Devices, Name, Result, Volume};
use catalog::Catalog;
use selection::Selection;
use std::fmt;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use tree::Tree;
use writer::Writer;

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
    devices: Devices,
    selection: Selection,
    progress: &'a (dyn Fn(Progress) + Sync),
    cancel: Option<&'a AtomicBool>,
}

impl<'a> Rescue<'a> {
    /// A rescue of every file, with the log replayed in memory.
    pub fn new(devices: Devices) -> Self {
        Self { devices, selection: Selection::default(), progress: &|_| {}, cancel: None }
    }

    /// Copies only this file or directory, and those of other calls. Each keeps its whole path.
    pub fn path(mut self, path: impl AsRef<[u8]>) -> Self {
        self.selection.paths.push(Name::from(path.as_ref()));
        self
    }

    /// Leaves out the directories above each path, as xfs_db's `rdump` does.
    #[cfg(feature = "db")]
    pub(crate) fn without_ancestors(mut self) -> Self {
        self.selection.drops_ancestors = true;
        self
    }

    /// Calls `callback` as the work goes on.
    pub fn progress(self, callback: &'a (dyn Fn(Progress) + Sync)) -> Self {
        Self { progress: callback, ..self }
    }

    /// Ends with [`Error::Cancelled`] soon after `flag` is set.
    pub fn cancel_on(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// Runs it. `folder` is made if need be, and nothing in it is overwritten. Damage is no error, but
    /// is listed in the outcome.
    ///
    /// # Errors
    ///
    /// [`Error::Write`] if `folder` is full or fails, and [`Error::Cancelled`]: after either, the same
    /// call goes on where this one ended. [`Error::NotFound`] for a path that the disk does not have.
    pub fn into_folder(self, folder: impl AsRef<Path>) -> Result<Outcome> {
        let readers = crate::device::Readers::new(self.devices.clone());
        let opened = readers.cancelling_on(self.cancel, || {
            Opened::new(&readers, crate::log::Replaying::Correcting)
        })?;
        let mut outcome = Outcome::default();
        outcome.note_state(&opened);
        let volume = opened.volume();
        // A mount since the last run would have moved the log's head.
        let mut writer = Writer::open(folder.as_ref(), volume, opened.head.as_ref().ok().copied())?;
        let copied = volume.readers.cancelling_on(self.cancel, || {
            self.copy(&opened.on_disk, volume, opened.replay.as_ref(), &mut writer, &mut outcome)
        });
        copied.inspect_err(|_| writer.abandon()).map(|()| outcome)
    }

    fn copy(
        &self,
        on_disk: &Volume,
        volume: &Volume,
        replay: Option<&Replay>,
        writer: &mut Writer,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let mut catalog = gather::run(volume, &self.selection, writer, self.progress)?;
        if let Some(replay) = replay {
            doubt_unfinished(replay, &mut catalog);
            // The log may have made these look sound again.
            catalog.ruins.extend(replay.notes.doubtful.keys());
            for &inode in replay.notes.doubtful.values().flatten() {
                catalog.harm(
                    inode,
                    HarmKind::InDoubt,
                    "its metadata had a wrong checksum before the log was replayed",
                );
            }
        }
        let tree = Tree::arrange(&mut catalog, writer.reserved_name(), &self.selection)?;
        wipes::doubt_neighbours(on_disk, volume, &tree, &mut catalog);

        writer.make_folders(&tree, &mut catalog)?;
        let copied = copy::run(volume, &tree, &mut catalog, writer, self.progress);
        // What was finished before a failure still gets its name.
        let written = writer.wait_for_whole(&mut catalog);
        let named =
            writer.commit().and_then(|()| writer.name_finished(usize::MAX, &tree, &mut catalog));
        copied.and(written).and(named)?;
        writer.close(&tree, &mut catalog)?;

        outcome.notes.extend(writer.notes());
        outcome.describe(&tree, catalog);
        Ok(())
    }
}

/// The next mount would have finished these changes. We do not.
fn doubt_unfinished(replay: &Replay, catalog: &mut Catalog) {
    let work = replay.summary().unfinished.iter().flat_map(|intent| &intent.work);
    for work in work.filter(|work| !matches!(work, Work::Attribute { parent: Some(_), .. })) {
        for &inode in work.inodes() {
            catalog.harm(
                inode,
                HarmKind::InDoubt,
                format_args!("the crash left this unfinished: {work}"),
            );
        }
    }
}

impl fmt::Debug for Rescue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rescue")
            .field("devices", &self.devices)
            .field("paths", &self.selection.paths)
            .finish_non_exhaustive()
    }
}
