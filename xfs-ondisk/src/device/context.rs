//! What is known of a data device from the disk that it was found on.
//!
//! The `disk` layer fills this in. Reports use it to say why sectors are missing, and advice to name
//! the right partition.

use super::failure::MissingReason;
use crate::advice::Target;

#[derive(Clone)]
pub(crate) struct DiskContext {
    /// Why the device's [known bad](super::Device::known_bad) bytes cannot be had.
    pub missing: MissingReason,
    pub wrong_map: Option<WrongMap>,
    pub target: Target,
    /// It lies in one half of an md mirror. A write would make the halves differ, unseen by md.
    pub is_in_mirror: bool,
    /// It lies in a compressed or virtual disk, which cannot be written to.
    pub is_packed: bool,
}

/// A ddrescue map that cannot belong to the disk, because it lists more bytes than the disk has.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error(
    "the ddrescue map lists rescued bytes up to offset {rescued_end}, but this disk has only \
     {disk_size} bytes, so the map describes another disk, or one that this is a partition of"
)]
pub(crate) struct WrongMap {
    pub rescued_end: u64,
    pub disk_size: u64,
}

impl Default for DiskContext {
    fn default() -> Self {
        Self {
            missing: MissingReason::NotRescued,
            wrong_map: None,
            target: Target::default(),
            is_in_mirror: false,
            is_packed: false,
        }
    }
}
