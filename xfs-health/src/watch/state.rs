//! What a watcher knows so far.

use crate::monitor::{Condition, EventKind, FileOperation};
use crate::{Parts, Verdict};
use std::collections::BTreeMap;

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
    /// Media errors since the start, or since the media was last verified.
    pub media_errors: u64,
    /// Failed reads and writes of file data since then, but not for a lack of space or memory.
    pub io_errors: u64,
    /// Whether events were lost since then, or a read failed for a cause other than the medium.
    pub file_data_unknown: bool,
}

#[cfg(feature = "serde")]
fn serialize_sick<S: serde::Serializer>(
    sick: &BTreeMap<Parts, Parts>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(sick.values())
}

impl State {
    /// All that is known to be sick, in the order in which it should be repaired.
    pub fn sick(&self) -> impl Iterator<Item = Parts> + '_ {
        self.sick.values().copied()
    }

    /// Healthy means that the kernel has run into nothing that the watcher's [`Source`](super::Source)
    /// can see; only a scrub looks for damage.
    pub fn verdict(&self) -> Verdict {
        Verdict::of(
            !self.sick.is_empty() || self.shut_down || self.media_errors + self.io_errors > 0,
            self.file_data_unknown,
        )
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
            EventKind::FileError { .. } => self.io_errors += 1,
            EventKind::Metadata { condition, parts } => {
                let before = self.sick.remove(&parts.with_bits(0)).map_or(0, |sick| sick.bits());
                let after = if condition == Condition::Healthy {
                    before & !parts.bits()
                } else {
                    before | parts.bits()
                };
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
    fn only_errors_that_lose_data_are_damage() {
        for (operation, error, verdict) in [
            (FileOperation::BufferedWrite, libc::ENOSPC, Verdict::Healthy),
            (FileOperation::DirectRead, libc::ENOMEM, Verdict::Healthy),
            (FileOperation::BufferedRead, libc::ENOLINK, Verdict::Unknown),
            (FileOperation::BufferedWrite, libc::ENOLINK, Verdict::Damaged),
            (FileOperation::BufferedRead, libc::ENODATA, Verdict::Damaged),
        ] {
            let (inode, error) = (Inode { number: Ino(131), generation: None }, Errno(error));
            let mut state = State::default();
            state.apply(EventKind::FileError { operation, inode, offset: 0, length: 1, error });
            assert_eq!(state.verdict(), verdict, "{operation}: {error}");
        }
    }
}
