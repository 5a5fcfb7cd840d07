//! What a watcher knows so far.

use super::Source;
use super::fanotify::FsError;
use crate::coverage::{Ending, Statement};
use crate::kernel_log::Trouble;
use crate::kernel_log::{Access, Clearing};
use crate::monitor::{Condition, EventKind, FileOperation};
use crate::{Parts, Verdict};
use std::collections::{BTreeMap, BTreeSet};

/// A failing disk has no end of bad sectors. Past this many, entries of the log are only counted.
const MOST_LOGGED: usize = 4096;

/// The sum of a watcher's notices.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct State {
    /// The sick parts of each object, which is keyed with no parts.
    #[cfg_attr(feature = "serde", serde(serialize_with = "serialize_sick"))]
    sick: BTreeMap<Parts, Parts>,
    /// Whether the file system has shut down.
    pub shut_down: bool,
    /// Whether it has been unmounted.
    pub unmounted: bool,
    /// Media errors, those under metadata too, since the start, or since the media was last verified.
    pub media_errors: u64,
    /// Failed reads and writes of file data since then, but not for a lack of space or memory.
    pub io_errors: u64,
    /// Whether events were lost since then, or a read failed for a cause other than the medium.
    pub file_data_unknown: bool,
    /// What could not be seen, and keeps the verdict from being healthy.
    pub not_covered: Vec<String>,
    /// Each with the number of its latest record.
    #[cfg_attr(feature = "serde", serde(serialize_with = "serialize_keys"))]
    logged: BTreeMap<Trouble, u64>,
    /// Those of the `io_errors` that were failed writes, which no scan clears.
    #[cfg_attr(feature = "serde", serde(skip))]
    failed_writes: u64,
    /// Where the watcher gets its news.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) sources: Option<(Source, Access)>,
    /// Logged corruption that no scrub has looked at since a mark last went.
    #[cfg_attr(feature = "serde", serde(skip))]
    to_confirm: BTreeSet<Trouble>,
    #[cfg_attr(feature = "serde", serde(skip))]
    saw_cure: bool,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(super) ending: Ending,
}

#[cfg(feature = "serde")]
fn serialize_sick<S: serde::Serializer>(
    sick: &BTreeMap<Parts, Parts>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(sick.values())
}

#[cfg(feature = "serde")]
fn serialize_keys<S: serde::Serializer>(
    logged: &BTreeMap<Trouble, u64>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(logged.keys())
}

impl State {
    /// All that is known to be sick, in the order in which it should be repaired.
    pub fn sick(&self) -> impl Iterator<Item = Parts> + '_ {
        self.sick.values().copied()
    }

    /// The bad news from the kernel's log that still stands.
    pub fn logged(&self) -> impl Iterator<Item = Trouble> + '_ {
        self.logged.keys().copied()
    }

    /// Healthy means that the kernel has run into nothing that the watcher's sources can see, and
    /// that they can see corruption. Only a scrub looks for damage.
    pub fn verdict(&self) -> Verdict {
        let is_damaged = !self.sick.is_empty()
            || self.shut_down
            || self.media_errors + self.io_errors > 0
            || self.logged().any(|trouble| trouble.is_damage());
        let gaps = usize::from(self.file_data_unknown) + self.not_covered.len() + self.logged.len();
        // A watcher covers a stretch of time, which has no size to plan.
        Statement { planned: 0, done: 0, gaps, ending: self.ending }.verdict(is_damaged)
    }

    /// Says whether it is news.
    pub(super) fn apply_logged(&mut self, trouble: Trouble, sequence: u64) -> bool {
        if let Some(latest) = self.logged.get_mut(&trouble) {
            *latest = sequence;
            return false;
        }
        match trouble {
            Trouble::Corruption { .. } | Trouble::Shutdown { .. } | Trouble::Alert => {}
            _ if !trouble.is_damage() => self.file_data_unknown = true,
            Trouble::FailedWriteback { .. } | Trouble::FailedRequest { write: true, .. } => {
                self.io_errors += 1;
                self.failed_writes += 1;
            }
            _ => self.media_errors += 1,
        }
        // What is only counted can be forgotten, so corruption has room of its own.
        let room = if trouble.is_corruption() { 2 * MOST_LOGGED } else { MOST_LOGGED };
        if self.logged.len() >= room {
            return false;
        }
        self.to_confirm.extend(Some(trouble).filter(Trouble::is_corruption));
        self.logged.insert(trouble, sequence).is_none()
    }

    /// fanotify does not tell lost data from a failed read, so either counts as damage.
    pub(super) fn apply_fanotify(&mut self, error: FsError) {
        match error.io_errno() {
            Some(errno) if errno.is_bad_medium() => self.media_errors += u64::from(error.count),
            Some(_) => self.io_errors += u64::from(error.count),
            None => {}
        }
    }

    pub(super) fn forget_io_errors(&mut self) {
        self.file_data_unknown = false;
        self.media_errors = 0;
        self.io_errors = 0;
        self.failed_writes = 0;
        self.logged.retain(|trouble, _| {
            matches!(
                trouble,
                Trouble::Corruption { .. } | Trouble::Shutdown { .. } | Trouble::Alert
            )
        });
    }

    /// While anything is marked, the verdict is plain and a scrub would be wasted.
    pub(super) fn take_corruption_to_confirm(&mut self) -> BTreeSet<Trouble> {
        if self.sick.is_empty() { std::mem::take(&mut self.to_confirm) } else { BTreeSet::new() }
    }

    pub(crate) fn saw_cure(&self) -> bool {
        self.saw_cure
    }

    pub(super) fn forget(&mut self, trouble: Trouble) {
        let was_read = self.logged.remove(&trouble).is_some()
            && matches!(trouble, Trouble::FailedRequest { write: false, .. });
        if was_read && trouble.is_damage() {
            self.media_errors = self.media_errors.saturating_sub(1);
        }
    }

    /// Forgets the logged errors that a record of ours clears, and returns them.
    pub(super) fn apply_clearing(&mut self, clearing: &Clearing) -> Vec<Trouble> {
        let cleared =
            self.logged.iter().filter(|(trouble, sequence)| clearing.clears(**trouble, **sequence));
        let cleared: Vec<Trouble> = cleared.map(|(trouble, _)| *trouble).collect();
        cleared.iter().for_each(|&trouble| self.forget(trouble));
        cleared
    }

    /// Every sector has read well since the last of them. Says whether there were any.
    pub(super) fn forget_failed_reads(&mut self) -> bool {
        let had_some =
            self.file_data_unknown || self.media_errors > 0 || self.io_errors > self.failed_writes;
        self.file_data_unknown = false;
        self.media_errors = 0;
        self.io_errors = self.failed_writes;
        had_some
    }

    /// Whether I/O errors count against the verdict. A clean scan ends failed reads, and
    /// [an acknowledgement](crate::Mount::acknowledge_io_errors) ends all of them.
    pub fn has_io_errors(&self) -> bool {
        self.file_data_unknown
            || self.media_errors + self.io_errors > 0
            || self.logged().any(|it| Clearing::Acknowledged.clears(it, 0))
    }

    /// Those of `parts` that are known to be sick.
    pub(super) fn sick_among(&self, parts: Parts) -> u32 {
        self.sick.get(&parts.with_bits(0)).map_or(0, |sick| sick.bits() & parts.bits())
    }

    pub(super) fn apply(&mut self, event: EventKind) {
        match event {
            EventKind::Unmount => self.unmounted = true,
            EventKind::Shutdown { .. } => self.shut_down = true,
            EventKind::MediaError { .. } => self.media_errors += 1,
            // Its media error has been counted.
            EventKind::FileError { operation: FileOperation::DataLost, .. } => {
                self.media_errors = self.media_errors.max(1)
            }
            EventKind::FileError { error, .. } if error.is_shortage() => {}
            // A link that is down loses no data by failing a read.
            EventKind::FileError {
                operation: FileOperation::BufferedRead | FileOperation::DirectRead,
                error,
                ..
            } if !error.is_damage() => self.file_data_unknown = true,
            EventKind::FileError { operation, .. } => {
                self.io_errors += 1;
                self.failed_writes += u64::from(matches!(
                    operation,
                    FileOperation::BufferedWrite | FileOperation::DirectWrite
                ));
            }
            EventKind::Metadata { condition, parts } => {
                let before = self.sick.remove(&parts.with_bits(0)).map_or(0, |sick| sick.bits());
                let after = if condition == Condition::Healthy {
                    before & !parts.bits()
                } else {
                    before | parts.bits()
                };
                if after & before != before {
                    self.saw_cure = true;
                    self.to_confirm = self.logged().filter(Trouble::is_corruption).collect();
                }
                self.sick
                    .extend((after != 0).then(|| (parts.with_bits(0), parts.with_bits(after))));
            }
            // What a newer kernel says may be bad news.
            EventKind::Lost { .. } | EventKind::Unknown { .. } => self.file_data_unknown = true,
            EventKind::Running => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Errno, Ino, Inode};

    #[test]
    fn a_state_that_nothing_has_looked_at_is_not_healthy() {
        assert_eq!(State::default().verdict(), Verdict::Unknown);
    }

    #[test]
    fn only_errors_that_lose_data_are_damage() {
        for (operation, error, verdict) in [
            (FileOperation::BufferedWrite, libc::ENOSPC, Verdict::Healthy),
            (FileOperation::DirectRead, libc::ENOMEM, Verdict::Healthy),
            (FileOperation::BufferedRead, libc::ENOLINK, Verdict::Unknown),
            (FileOperation::BufferedWrite, libc::ENOLINK, Verdict::Damaged),
            (FileOperation::BufferedRead, libc::ENODATA, Verdict::Damaged),
        ] {
            let inode = Inode { number: Ino(131), generation: None };
            let error = Errno(error);
            let mut state = State { ending: Ending::RUNNING, ..State::default() };
            state.apply(EventKind::FileError { operation, inode, offset: 0, length: 1, error });
            assert_eq!(state.verdict(), verdict, "{operation}: {error}");
        }
    }
}
