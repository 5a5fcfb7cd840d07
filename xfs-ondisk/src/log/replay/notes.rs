//! What a replay has noticed, for the check to judge.

use crate::format::Ino;
use crate::format::quota::QuotaKind;
use crate::{Error, Result};
use rangemap::RangeSet;
use std::collections::BTreeSet;

/// What the check needs to know of a replay, besides its summary.
#[derive(Debug, Default)]
pub(crate) struct ReplayNotes {
    /// Why the kernel would refuse it.
    pub errors: Vec<Error>,
    /// Blocks whose checksum was wrong already, and that the log rewrites only in part.
    pub doubtful: BTreeSet<u64>,
    /// Bytes that a metadump lacks, and for which zeroes stood in.
    pub guessed: RangeSet<u64>,
    pub quotas_off: BTreeSet<QuotaKind>,
    pub changed_superblock: bool,
    /// Whether the log makes the file system larger than its superblock on the disk says.
    pub grew: bool,
    /// Whether the log grows the file system, and then changes blocks in the new part.
    pub outgrew: bool,
    /// The v5 inodes that took over another's btree.
    pub swapped: BTreeSet<Ino>,
}

impl ReplayNotes {
    const MOST_ERRORS: usize = 1000;

    /// The first error that is the disk's fault, and not a gap in a metadump.
    pub(super) fn damage(&self) -> Option<&Error> {
        self.errors.iter().find(|error| !matches!(error, Error::NotCaptured(_)))
    }

    /// Keeps one error for each place. A cancellation ends the replay.
    pub(super) fn note(&mut self, result: Result<()>) -> Result<()> {
        match result {
            Err(Error::Cancelled) => return result,
            Err(error)
                if self.errors.len() < Self::MOST_ERRORS
                    && self.errors.iter().all(|known| known.place() != error.place()) =>
            {
                self.errors.push(error)
            }
            _ => {}
        }
        Ok(())
    }
}
