//! Writes the records that end alarms: after a clean scan, and for an operator.

use super::clearing::{Clearing, PREFIX};
use super::{Entry, Follower, records};
use crate::mount::Root;
use crate::{Errno, Mount, Result};
use std::ops::Range;
use std::time::{Duration, Instant};

impl Clearing {
    /// Writes the record, and makes sure that the kernel has kept it.
    fn write(&self, root: &Root) -> Result<()> {
        let failed = |errno: Errno| errno.during("write to the kernel's log, /dev/kmsg");
        let (_, follower, _) = Follower::open(root)?;
        let mut follower = follower.ok_or(failed(Errno(libc::EACCES)))?;
        records::write(records::NOTICE, &format!("{PREFIX} ({}): {self}", follower.name()))
            .map_err(failed)?;
        // With `printk.devkmsg=off`, the write succeeds and does nothing.
        let is_kept = follower.read(|| None)?.clearings.contains(self);
        if is_kept { Ok(()) } else { Err(failed(Errno(libc::EPERM))) }
    }
}

/// What the log held when a scan began.
#[derive(Debug)]
pub(crate) struct BeforeScan {
    entries: Vec<Entry>,
    next_sequence: u64,
    time: Instant,
}

impl BeforeScan {
    /// `None` if the log cannot be read, and so can raise no alarm here either.
    pub(crate) fn read(root: &Root) -> Result<Option<Self>> {
        let (_, follower, history) = Follower::open(root)?;
        let next_sequence = follower.and_then(|follower| follower.next_sequence());
        Ok(next_sequence.map(|next_sequence| Self {
            entries: history.entries,
            next_sequence,
            time: Instant::now(),
        }))
    }

    /// Says that `sectors` have read well. A part of the device gets a record only if that clears something.
    pub(crate) fn read_well(&self, root: &Root, sectors: Range<u64>, is_whole: bool) -> Result<()> {
        let took = Duration::from_secs(self.time.elapsed().as_secs());
        let clearing = Clearing::ReadWell { sectors, began_at: self.next_sequence, took };
        let clears_some =
            self.entries.iter().any(|entry| clearing.clears(entry.trouble, entry.sequence));
        if is_whole || clears_some { clearing.write(root) } else { Ok(()) }
    }
}

impl Mount {
    /// Says that the I/O errors so far have been dealt with. Every watcher of this mount then forgets them,
    /// also one that starts later. Corruption and shutdowns stay. This needs root, to write to `/dev/kmsg`.
    pub fn acknowledge_io_errors(&self) -> Result<()> {
        Clearing::Acknowledged.write(&self.root()?)
    }
}
