//! Ends alarms for I/O errors, by a record of our own in the kernel's log.
//!
//! The errors stay in that log until the next boot, so their end belongs there too. A running
//! watcher sees it at once, and one that starts later reads it in the right order. Only root can write there.

use super::Trouble;
use std::fmt;
use std::ops::Range;
use std::time::Duration;

pub(super) const PREFIX: &str = "xfs-health";
const ACKNOWLEDGED: &str = "an operator has acknowledged the I/O errors so far";

/// What a record of ours says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Clearing {
    Acknowledged,
    /// A scan has read these sectors of the data device without an error.
    ReadWell {
        sectors: Range<u64>,
        /// The first record since the scan began. An error from then on may be newer than its read.
        began_at: u64,
        took: Duration,
    },
}

impl Clearing {
    /// The record, if it is ours and is about the file system on the device called `name`.
    pub(super) fn parse(text: &str, name: &str) -> Option<Self> {
        let sentence = text.strip_prefix(&format!("{PREFIX} ({name}): "))?;
        if sentence == ACKNOWLEDGED {
            return Some(Self::Acknowledged);
        }
        let numbers: Vec<u64> = sentence.split(' ').filter_map(|word| word.parse().ok()).collect();
        let [start, end, began_at, seconds] = numbers[..] else { return None };
        Some(Self::ReadWell { sectors: start..end, began_at, took: Duration::from_secs(seconds) })
    }

    /// Corruption and shutdowns are never cleared, and no read brings back a write that failed.
    pub(crate) fn clears(&self, trouble: Trouble, sequence: u64) -> bool {
        match (self, trouble) {
            (_, Trouble::Corruption { .. } | Trouble::Shutdown { .. }) => false,
            (Self::Acknowledged, _) => true,
            (
                Self::ReadWell { sectors, began_at, .. },
                Trouble::FailedRequest { at: Some(at), write: false, .. },
            ) => {
                sequence < *began_at
                    && at.device == crate::Device::Data
                    && sectors.contains(&at.start.0)
            }
            _ => false,
        }
    }
}

impl fmt::Display for Clearing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Acknowledged => f.write_str(ACKNOWLEDGED),
            Self::ReadWell { sectors: Range { start, end }, began_at, took } => write!(
                f,
                "sectors {start} up to {end} read well, in a scan that began at record {began_at} and took {} s",
                took.as_secs()
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_read_back_only_for_its_own_device() {
        let read_well =
            Clearing::ReadWell { sectors: 8..4096, began_at: 77, took: Duration::from_secs(3) };
        for clearing in [Clearing::Acknowledged, read_well] {
            let record = format!("{PREFIX} (dm-1): {clearing}");
            assert_eq!(Clearing::parse(&record, "dm-1"), Some(clearing));
            assert_eq!(Clearing::parse(&record, "dm-10"), None);
        }
    }
}
