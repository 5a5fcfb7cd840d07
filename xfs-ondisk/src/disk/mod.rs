//! Finds the file systems on a disk as people have it: partitioned, under LVM, virtual or compressed.
//!
//! Nothing is written, and no root or loop device is needed. qcow2 needs the feature `qcow2`, and
//! compressed files the feature `unpack`.
//!
//! ```no_run
//! use xfs_ondisk::Check;
//! use xfs_ondisk::disk::{Disk, Holds};
//!
//! let disk = Disk::open("server.qcow2")?;
//! for part in disk.parts().iter().filter(|part| part.holds == Holds::Xfs) {
//!     println!("{part}: {:?}", Check::new(part.devices()?).run()?.verdict);
//! }
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod bad_map;
mod explore;
mod gpt;
mod lvm;
mod mbr;
mod open;
mod part;
#[cfg(feature = "qcow2")]
mod qcow2;
mod report;
mod sparing;
mod table;
mod unpack;

pub use bad_map::BadMap;
pub use open::Options;
pub use part::{Holds, Part};
pub use report::{DiskReport, VolumeReport};

use crate::{Error, Foreign, Result};
use std::path::Path;

/// A disk, with all that was found on it.
#[derive(Clone, Debug)]
pub struct Disk {
    whole: Part,
    /// None, if the disk is not divided.
    parts: Vec<Part>,
    notes: Vec<String>,
}

impl Disk {
    /// Opens an image or a block device with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Its partitions and logical volumes, or else the disk itself.
    pub fn parts(&self) -> &[Part] {
        if self.is_divided() { &self.parts } else { std::slice::from_ref(&self.whole) }
    }

    /// The disk as one part, whatever it holds.
    pub fn whole(&self) -> &Part {
        &self.whole
    }

    /// Whether it has partitions or logical volumes.
    pub fn is_divided(&self) -> bool {
        !self.parts.is_empty()
    }

    /// Whether `device` can be taken as it is: it is not compressed, virtual or divided into parts.
    pub fn is_plain(device: impl crate::Device + 'static) -> bool {
        let identity = crate::volume::identify::identify(&device, true).map(|it| it.foreign);
        let is_wrapped = matches!(identity, Some(Foreign::Compressed(_) | Foreign::VirtualDisk(_)));
        !is_wrapped && !explore::disk(std::sync::Arc::new(device)).is_divided()
    }

    /// What was odd about its tables, such as a GPT that had to be read from its backup.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The part with this [`name`](Part::name).
    ///
    /// # Errors
    ///
    /// [`Error::WhichVolume`], which lists the parts that there are.
    pub fn part(&self, name: &str) -> Result<&Part> {
        match self.parts.iter().find(|part| part.name == name) {
            Some(part) => Ok(part),
            None if self.is_divided() => Err(self.which(&format!("has no volume {name:?}"))),
            None => Err(Error::WhichVolume(format!(
                "the disk has no volume {name:?}: it has no partitions or logical volumes"
            ))),
        }
    }

    /// The one part that holds an XFS. For a disk that is not divided, that is the disk.
    ///
    /// # Errors
    ///
    /// [`Error::WhichVolume`] if there are several, or none.
    pub fn only_xfs(&self) -> Result<&Part> {
        let mut found = self.parts.iter().filter(|part| part.holds == Holds::Xfs);
        match (found.next(), found.next()) {
            _ if !self.is_divided() => Ok(&self.whole),
            (Some(only), None) => Ok(only),
            (Some(_), Some(_)) => Err(self.which("holds several XFS file systems; name one")),
            (None, _) => Err(self.which("holds no XFS that can be opened")),
        }
    }

    fn which(&self, problem: &str) -> Error {
        let list: String = self.parts.iter().map(|part| format!("\n  {part}")).collect();
        Error::WhichVolume(format!("the disk {problem}:{list}"))
    }
}
