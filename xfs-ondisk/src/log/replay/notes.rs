//! What a replay has noticed, for the check to judge.

use super::earlier_damage::Outcome;
use crate::format::Ino;
use crate::format::quota::QuotaKind;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::{Error, Result};
use rangemap::RangeSet;
use std::collections::{BTreeMap, BTreeSet};

/// What the check needs to know of a replay, besides its summary.
#[derive(Debug, Default)]
pub(crate) struct ReplayNotes {
    /// Why the kernel would refuse it.
    pub errors: Vec<Error>,
    /// The blocks whose checksum was wrong before replay for no innocent reason, and that the log
    /// rewrites only in part. Each has its offset, and the inode that it belongs to.
    pub doubtful: BTreeMap<u64, Option<Ino>>,
    /// The offsets of the blocks whose last write was torn, which the log has made good.
    pub torn: BTreeSet<u64>,
    /// How many records of the log had a flipped bit put right.
    pub corrected_records: u64,
    /// Whether every transaction was applied although the log is damaged, because the damage lies outside them.
    pub is_complete_despite_damage: bool,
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
    /// The inodes that the transactions name which damage has made unusable.
    pub not_replayed: BTreeSet<Ino>,
    /// The bytes of the data device that the replay has changed.
    pub changed: RangeSet<u64>,
}

impl ReplayNotes {
    const MOST_ERRORS: usize = 1000;

    /// The first error that is the disk's fault, and not a gap in a metadump.
    pub(super) fn damage(&self) -> Option<&Error> {
        self.errors.iter().find(|error| !matches!(error, Error::NotCaptured(_)))
    }

    /// Gives the block at `start` its checksum, and notes what is left open about it.
    pub(super) fn close(
        &mut self,
        bytes: &mut [u8],
        start: u64,
        offsets: V5FieldOffsets,
        outcome: Outcome,
    ) {
        let mut error = 0;
        match outcome {
            Outcome::Sound => {}
            Outcome::Torn => _ = self.torn.insert(start),
            Outcome::InDoubt => _ = self.doubtful.insert(start, offsets.owner(bytes)),
            Outcome::Damaged(bits) => error = bits,
        }
        offsets.close(bytes, error);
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
