//! A disk, as the parts that were found on it.

use super::{Holds, Part};
use crate::device::DiskContext;
use crate::{Error, Result};

/// A disk, with all that was found on it.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["server.img"]);
/// let disk = xfs_ondisk::disk::Disk::open("server.img")?;
/// assert_eq!(disk.only_xfs()?.name, "1");
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Disk {
    pub(super) whole: Part,
    /// None, if the disk is not divided.
    pub(super) parts: Vec<Part>,
    pub(super) notes: Vec<String>,
}

impl Disk {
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

    /// `is_raw` says that the disk's bytes are those of the file that was opened.
    pub(super) fn with_context(mut self, context: &DiskContext, is_raw: bool) -> Self {
        self.whole.set_context(context, None, is_raw);
        for part in &mut self.parts {
            part.set_context(context, Some(part.name.clone()), is_raw);
        }
        self
    }

    pub(super) fn which(&self, problem: &str) -> Error {
        let list: String = self.parts.iter().map(|part| format!("\n  {part}")).collect();
        Error::WhichVolume(format!("the disk {problem}:{list}"))
    }
}
