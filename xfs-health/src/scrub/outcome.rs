//! What came of one check.

use super::{Check, Object};
use crate::{Errno, Verdict};
use std::fmt;

flag_set! {
    /// The kernel's flags on a check: two that ask for something, and its answers.
    #[doc(alias = "XFS_SCRUB_OFLAG")]
    Flags {
        REPAIR = XFS_SCRUB_IFLAG_REPAIR, "repair requested";
        FORCE_REBUILD = XFS_SCRUB_IFLAG_FORCE_REBUILD, "rebuild requested";
        CORRUPT = XFS_SCRUB_OFLAG_CORRUPT, "corrupt";
        COULD_OPTIMISE = XFS_SCRUB_OFLAG_PREEN, "could be optimised";
        CROSS_CHECK_FAILED = XFS_SCRUB_OFLAG_XFAIL, "could not be compared with other metadata";
        INCONSISTENT = XFS_SCRUB_OFLAG_XCORRUPT, "inconsistent with other metadata";
        INCOMPLETE = XFS_SCRUB_OFLAG_INCOMPLETE, "incomplete";
        WARNING = XFS_SCRUB_OFLAG_WARNING, "warning";
        NO_REPAIR_NEEDED = XFS_SCRUB_OFLAG_NO_REPAIR_NEEDED, "no repair needed";
    }
}

/// A check's outcome in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Summary {
    /// Nothing is wrong.
    Clean,
    /// Nothing is wrong, and a repair would tidy it. Healthy file systems have these.
    CouldBeOptimised,
    /// It is odd, but not damaged.
    Warning,
    /// It is damaged; if a repair was asked for, it still is.
    Corrupt,
    /// It contradicts other metadata. Either may be the damaged one.
    Inconsistent,
    /// The check did not finish, could not compare with other metadata, or gave an unknown flag.
    Incomplete,
    /// The kernel repaired or rebuilt it, and then found it sound.
    Repaired,
    /// There is no such thing: the feature is off, the file is gone, or the kernel lacks the check.
    Absent,
    /// The check could not run; [`Outcome::error`] says why.
    Failed,
    /// A barrier stopped the list before this check.
    NotRun,
}

/// What came of one check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
#[doc(alias = "xfs_scrub_vec")]
pub struct Outcome {
    /// What was checked.
    pub object: Object,
    /// The check.
    pub check: Check,
    /// The outcome in one word.
    pub summary: Summary,
    /// All of the kernel's flags.
    pub flags: Flags,
    /// The error that the check ended with.
    pub error: Option<Errno>,
}

impl Outcome {
    pub(super) fn new(object: Object, check: Check, flags: Flags, error: Option<Errno>) -> Self {
        let unfinished = Flags::INCOMPLETE
            | Flags::CROSS_CHECK_FAILED
            | Flags::from_bits_retain(!Flags::all().bits());
        let summary = match error {
            _ if flags.contains(Flags::CORRUPT) => Summary::Corrupt,
            _ if flags.contains(Flags::INCONSISTENT) => Summary::Inconsistent,
            Some(errno) if errno.is_corruption() => Summary::Corrupt,
            Some(Errno(libc::ENOENT)) => Summary::Absent,
            Some(_) => Summary::Failed,
            None if flags.intersects(unfinished) => Summary::Incomplete,
            None if flags.contains(Flags::REPAIR) && !flags.contains(Flags::NO_REPAIR_NEEDED) => {
                Summary::Repaired
            }
            None if flags.contains(Flags::WARNING) => Summary::Warning,
            None if flags.contains(Flags::COULD_OPTIMISE) => Summary::CouldBeOptimised,
            None => Summary::Clean,
        };
        Self { object, check, summary, flags, error }
    }

    pub(super) fn not_run(object: Object, check: Check, flags: Flags) -> Self {
        Self { object, check, summary: Summary::NotRun, flags, error: None }
    }

    /// What it means for the file system. Metadata that the device cannot read is damaged.
    pub fn verdict(&self) -> Verdict {
        match self.summary {
            Summary::Corrupt | Summary::Inconsistent => Verdict::Damaged,
            Summary::Failed if self.error.is_some_and(Errno::is_bad_medium) => Verdict::Damaged,
            Summary::Failed | Summary::Incomplete | Summary::NotRun => Verdict::Unknown,
            Summary::Clean
            | Summary::CouldBeOptimised
            | Summary::Warning
            | Summary::Repaired
            | Summary::Absent => Verdict::Healthy,
        }
    }

    pub(super) fn is_damaged(&self) -> bool {
        self.verdict() == Verdict::Damaged
    }

    /// Whether running it again may give an answer.
    pub(super) fn is_worth_retrying(&self) -> bool {
        let busy = matches!(
            self.error,
            Some(Errno(
                libc::EBUSY
                    | libc::EUSERS
                    | libc::EDEADLK
                    | libc::EAGAIN
                    | libc::ENOMEM
                    | libc::EINTR
            ))
        );
        self.verdict() == Verdict::Unknown && (busy || self.flags.contains(Flags::INCOMPLETE))
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Outcome {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use super::{AgCheck, RtGroupCheck};
        #[derive(serde::Deserialize)]
        struct Fields {
            object: Object,
            check: Check,
            summary: Summary,
            flags: Flags,
            error: Option<Errno>,
        }
        let Fields { object, check, summary, flags, error } = Fields::deserialize(deserializer)?;
        // Three checks have the same name in both kinds of group.
        let check = match (object, check) {
            (Object::RtGroup(_), Check::Ag(AgCheck::Superblock)) => RtGroupCheck::Superblock.into(),
            (Object::RtGroup(_), Check::Ag(AgCheck::ReverseMaps)) => {
                RtGroupCheck::ReverseMaps.into()
            }
            (Object::RtGroup(_), Check::Ag(AgCheck::Refcounts)) => RtGroupCheck::Refcounts.into(),
            _ => check,
        };
        Ok(Self { object, check, summary, flags, error })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Clean => "clean",
            Self::CouldBeOptimised => "could be optimised",
            Self::Warning => "warning",
            Self::Corrupt => "corrupt",
            Self::Inconsistent => "inconsistent",
            Self::Incomplete => "incomplete",
            Self::Repaired => "repaired",
            Self::Absent => "absent",
            Self::Failed => "failed",
            Self::NotRun => "not run",
        })
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} of {}", self.summary, self.check, self.object)?;
        self.error
            .filter(|_| self.summary != Summary::Absent)
            .map_or(Ok(()), |errno| write!(f, ": {errno}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scrub::FsCheck;

    #[test]
    fn the_worst_that_the_kernel_says_wins() {
        let cases = [
            (Flags::empty(), 0, Summary::Clean),
            (Flags::COULD_OPTIMISE, 0, Summary::CouldBeOptimised),
            (Flags::COULD_OPTIMISE | Flags::WARNING, 0, Summary::Warning),
            (Flags::REPAIR, 0, Summary::Repaired),
            (Flags::REPAIR | Flags::NO_REPAIR_NEEDED, 0, Summary::Clean),
            (Flags::REPAIR | Flags::INCOMPLETE, 0, Summary::Incomplete),
            (Flags::REPAIR | Flags::CORRUPT, libc::EOPNOTSUPP, Summary::Corrupt),
            (Flags::REPAIR, libc::ENOSPC, Summary::Failed),
            (Flags::INCONSISTENT | Flags::CROSS_CHECK_FAILED, 0, Summary::Inconsistent),
            (Flags::CROSS_CHECK_FAILED, 0, Summary::Incomplete),
            (Flags::from_bits_retain(1 << 20), 0, Summary::Incomplete),
            (Flags::empty(), libc::EUCLEAN, Summary::Corrupt),
            (Flags::empty(), libc::ENOENT, Summary::Absent),
        ];
        for (flags, errno, expected) in cases {
            let outcome = Outcome::new(
                Object::FileSystem,
                FsCheck::Counters.into(),
                flags,
                (errno != 0).then_some(Errno(errno)),
            );
            assert_eq!((outcome.summary, outcome.flags), (expected, flags));
        }
    }
}
