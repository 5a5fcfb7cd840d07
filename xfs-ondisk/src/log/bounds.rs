//! Where the part of the log that needs replay starts and ends.

use crate::format::{Lsn, Uuid};
use crate::volume::log::Ring;
use std::fmt;

/// The part of the log that needs replay.
#[derive(Clone)]
pub struct Log {
    pub(super) ring: Ring,
    pub(super) uuid: Uuid,
    pub(super) is_v5: bool,
    /// The kernel never does that, so only recovery asks for it.
    pub(super) corrects_bits: bool,
    /// Positions in the ring. The records from `head` to `written` are torn, or follow one that is.
    pub(super) tail: u64,
    pub(super) head: u64,
    pub(super) written: u64,
    pub(super) torn_records: u64,
    pub(super) was_unmounted: bool,
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log")
            .field("tail", &self.tail())
            .field("head", &self.head())
            .finish_non_exhaustive()
    }
}

impl Log {
    /// Where the next record would go.
    pub fn head(&self) -> Lsn {
        self.ring.lsn(self.head)
    }

    /// The oldest record that replay needs.
    pub fn tail(&self) -> Lsn {
        self.ring.lsn(self.tail)
    }

    /// Whether reading it takes longer than starting a thread.
    pub(super) fn is_long(&self) -> bool {
        self.written.saturating_sub(self.tail) > 256
    }

    /// Whether the last record marks an unmount, so that there is nothing to replay.
    pub fn is_clean(&self) -> bool {
        self.was_unmounted
    }
}
