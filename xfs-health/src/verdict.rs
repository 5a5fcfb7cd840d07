//! The answer that every check ends in, and the way to it from those of the other crates.

use std::fmt;

/// The answer of a check, from best to worst. So `max` gives the answer for several.
///
/// The offline check and the mountpath checker have verdicts of their own. With the features
/// `ondisk` and `fshc`, `From` turns each into this one.
///
/// ```
/// use xfs_health::Verdict;
///
/// let disks = [Verdict::Healthy, Verdict::Unknown, Verdict::Healthy];
/// assert_eq!(disks.into_iter().max(), Some(Verdict::Unknown));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Verdict {
    /// All that the check covers was checked, and is sound.
    Healthy,
    /// No damage was found, but not everything could be checked.
    Unknown,
    /// Something is damaged.
    Damaged,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Healthy => "healthy",
            Self::Unknown => "could not tell",
            Self::Damaged => "damaged",
        })
    }
}

#[cfg(feature = "ondisk")]
impl From<xfs_ondisk::check::Verdict> for Verdict {
    fn from(offline: xfs_ondisk::check::Verdict) -> Self {
        match offline {
            xfs_ondisk::check::Verdict::Healthy => Self::Healthy,
            xfs_ondisk::check::Verdict::Unknown => Self::Unknown,
            xfs_ondisk::check::Verdict::Damaged => Self::Damaged,
        }
    }
}

/// A confirmed I/O error is damage, even if there were too few to disable the mountpath. Any other
/// warning is not about the disk's health. A check that was skipped has seen nothing.
#[cfg(feature = "fshc")]
impl From<&fshc_core::Verdict> for Verdict {
    fn from(verdict: &fshc_core::Verdict) -> Self {
        let has_io_errors = verdict.evidence().is_some_and(|evidence| evidence.io_errors > 0);
        match verdict {
            _ if verdict.disables() || has_io_errors => Self::Damaged,
            fshc_core::Verdict::Healthy | fshc_core::Verdict::Warning(_) => Self::Healthy,
            _ => Self::Unknown,
        }
    }
}

#[cfg(all(test, feature = "fshc"))]
mod tests {
    use super::Verdict;
    use fshc_core::Evidence;
    use fshc_core::Verdict::*;

    #[test]
    fn a_mountpath_is_healthy_only_if_it_was_checked_and_no_read_failed() {
        let words = || Evidence::from("words");
        let mut failed_read = words();
        failed_read.io_errors = 1;
        for (theirs, ours) in [
            (Healthy, Verdict::Healthy),
            (Warning(words()), Verdict::Healthy),
            (Skipped, Verdict::Unknown),
            (Inconclusive(words()), Verdict::Unknown),
            (Warning(failed_read), Verdict::Damaged),
            (Degraded(words()), Verdict::Damaged),
            (Faulted(words()), Verdict::Damaged),
        ] {
            assert_eq!(Verdict::from(&theirs), ours, "{theirs:?}");
        }
    }
}
