//! What the reading of an inode draws on, and its buffers.

use crate::Volume;
use crate::inventory::corrections::{Correcting, Corrections};
use crate::inventory::file::File;
use crate::inventory::lacking::Lacking;
use crate::inventory::pending::Pending;

/// What all threads share.
pub(crate) struct Sources {
    pub corrections: Corrections,
    pub pending: Pending,
    pub lacking: Lacking,
}

impl Sources {
    /// With the log replayed, and the bits put right that have been met so far.
    pub(crate) fn volume(&self) -> &Volume {
        &self.corrections.volume
    }
}

pub(crate) struct Reader<'a> {
    pub(super) volume: &'a Volume,
    pub(super) sources: &'a Sources,
    pub(in crate::inventory) correcting: Correcting<'a>,
    /// The inode that was read last.
    pub file: File,
    /// Whether a check has proved the next inode sound. If so, only its checksum and its shape are verified
    /// again, a directory's index is not read, and no duplicate names are sought.
    pub(in crate::inventory) is_proved: bool,
    /// The keys of the names that some directory has twice.
    pub(in crate::inventory) duplicate_names: Vec<u64>,
    pub(super) name_keys: Vec<u64>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(sources: &'a Sources) -> Self {
        Self {
            volume: sources.volume(),
            sources,
            correcting: Correcting::new(&sources.corrections),
            file: File::default(),
            is_proved: false,
            duplicate_names: Vec::new(),
            name_keys: Vec::new(),
        }
    }
}
