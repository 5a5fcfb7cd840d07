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
    /// Failed reads and writes of file data since then.
    pub io_errors: u64,
    /// Whether errors in file data may have been missed since then.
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

    /// Healthy means that the kernel has run into nothing; only a scrub looks for damage.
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
