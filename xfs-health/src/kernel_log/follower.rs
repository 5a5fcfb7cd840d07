//! Picks one mount's entries out of the kernel's log.

use super::Clearing;
use super::messages::{self, Message};
use super::records::{self, Record};
use super::{Access, Entry, Trouble};
use crate::block_device::{Placement, Stack};
use crate::mount::Root;
use crate::{Errno, Result};
use std::collections::BTreeSet;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};

/// More records than the largest log holds, so that only a flood is cut into batches.
const MOST_RECORDS: usize = 1 << 20;
/// A failing disk repeats itself, so more entries than these at once would only fill memory.
const MOST_ENTRIES: usize = 4096;

/// The log, open at the first record that has not been seen. It does not hold the mount.
#[derive(Debug)]
pub(crate) struct Follower {
    log: File,
    /// What XFS calls this file system: the name of its device, which others had before it.
    name: String,
    stack: Stack,
    next_sequence: Option<u64>,
    /// Whether the name has gone to a later mount.
    is_over: bool,
    /// The thin pools that are out of space, by the names of their devices.
    full_pools: BTreeSet<String>,
}

/// What was in the log at one time.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub entries: Vec<Entry>,
    /// Records that were overwritten before we came to them.
    pub lost: u64,
    /// I/O errors of any disk that the kernel's rate limit kept out of the log.
    pub left_out: u64,
    pub unmounted: bool,
    /// Our own records. What they clear is no longer among the entries.
    pub clearings: Vec<Clearing>,
}

impl Batch {
    /// Drops the I/O errors before record `sequence`. Corruption stays, as it does on the disk.
    pub(crate) fn forgive_before(&mut self, sequence: u64) {
        self.entries.retain(|entry| entry.trouble.is_corruption() || entry.sequence >= sequence);
    }
}

impl Follower {
    /// Opens the log, and reads what it has of this mount. The `Access` says why if it cannot.
    pub(crate) fn open(root: &Root) -> Result<(Access, Option<Self>, Batch)> {
        let opened = match (records::open(), root.known_device()?) {
            (Ok(log), Some(device)) => Ok((log, device.name)),
            (Ok(_), None) => Err(Access::Missing),
            (Err(access), _) => Err(access),
        };
        let (log, name) = match opened {
            Ok(opened) => opened,
            Err(access) => return Ok((access, None, Batch::default())),
        };
        let mut follower = Self {
            log,
            name,
            stack: root.stack()?,
            next_sequence: None,
            is_over: false,
            full_pools: BTreeSet::new(),
        };
        let mut history = Batch::default();
        let mut access = Access::Recent;
        for _ in 0..MOST_RECORDS {
            let Some(record) = follower.next_record(&mut history)? else { break };
            // `root` holds this mount, so the last to be logged under its name is this one.
            if follower.message(&record) == Some(Message::Mounting) {
                history = Batch::default();
                access = Access::Whole;
            } else {
                follower.take(&record, &mut history, &mut || None);
            }
        }
        if std::mem::take(&mut history.lost) > 0 {
            access = Access::Recent;
        }
        Ok((access, Some(follower), history))
    }

    /// The entries since the last call. `current_stack` is asked at most once, when a request has
    /// failed: volumes grow and move while they are mounted.
    pub(crate) fn read(&mut self, current_stack: impl FnOnce() -> Option<Stack>) -> Result<Batch> {
        let mut current_stack = Some(current_stack);
        let mut batch = Batch::default();
        for _ in 0..MOST_RECORDS {
            let Some(record) = self.next_record(&mut batch)? else { break };
            self.is_over |= self.message(&record) == Some(Message::Mounting);
            if self.is_over {
                batch.unmounted = true;
            } else {
                self.take(&record, &mut batch, &mut || current_stack.take().and_then(|ask| ask()));
            }
        }
        Ok(batch)
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn next_sequence(&self) -> Option<u64> {
        self.next_sequence
    }

    /// Whether the file system lies on a thin pool that is out of space.
    pub(crate) fn is_on_full_pool(&self) -> bool {
        self.full_pools.iter().any(|pool| self.stack.has_layer(pool))
    }

    fn next_record(&mut self, batch: &mut Batch) -> Result<Option<Record>> {
        let record = records::next(&self.log)
            .map_err(|error| Errno::of(&error).during("read the kernel's log"))?;
        if let Some(Record { sequence, .. }) = record {
            let expected = self.next_sequence.replace(sequence + 1).unwrap_or(sequence);
            batch.lost += sequence.saturating_sub(expected);
        }
        Ok(record)
    }

    fn message<'a>(&self, record: &'a Record) -> Option<Message<'a>> {
        messages::parse(record.level, record.text.as_ref()?, &self.name)
    }

    fn take(
        &mut self,
        record: &Record,
        batch: &mut Batch,
        newer_stack: &mut dyn FnMut() -> Option<Stack>,
    ) {
        if let Some(clearing) =
            record.from_program.as_ref().and_then(|text| Clearing::parse(text, &self.name))
        {
            batch.entries.retain(|entry| !clearing.clears(entry.trouble, entry.sequence));
            return batch.clearings.push(clearing);
        }
        let trouble = match self.message(record) {
            None | Some(Message::Mounting) => return,
            Some(Message::Unmounting) => return batch.unmounted = true,
            Some(Message::LeftOut(count)) => return batch.left_out += count,
            Some(Message::ThinPool { minor, is_full }) => {
                let pool = format!("dm-{minor}");
                if is_full {
                    self.full_pools.insert(pool)
                } else {
                    self.full_pools.remove(&pool)
                };
                return;
            }
            Some(Message::Trouble(Trouble::FailedWriteback { inode, offset, .. })) => {
                Trouble::FailedWriteback { inode, offset, on_full_pool: self.is_on_full_pool() }
            }
            Some(Message::Trouble(trouble)) => trouble,
            Some(Message::FailedRequest { disk, sector, write, error }) => {
                if let Some(stack) = newer_stack() {
                    self.stack = stack;
                }
                let at = match self.stack.place(disk, sector) {
                    Placement::At(at) => Some(at),
                    Placement::Somewhere => None,
                    Placement::Outside => return,
                };
                Trouble::FailedRequest { disk_sector: sector, at, write, error }
            }
        };
        if batch.entries.iter().any(|entry| entry.trouble == trouble && trouble != Trouble::Alert) {
            // The later record counts, for those who forgive what came before some point.
            batch.entries.retain(|entry| entry.trouble != trouble);
        } else if batch.entries.len() >= MOST_ENTRIES {
            return batch.lost += 1;
        }
        let message = record.text.clone().unwrap_or_default();
        batch.entries.push(Entry { trouble, message, sequence: record.sequence });
    }
}

impl AsFd for Follower {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.log.as_fd()
    }
}

/// The number that the log's next record will get, if the log can be read.
#[cfg(feature = "fshc")]
pub(crate) fn next_sequence() -> Option<u64> {
    let log = records::open().ok()?;
    let all = std::iter::from_fn(|| records::next(&log).ok().flatten());
    Some(all.take(MOST_RECORDS).last()?.sequence + 1)
}
