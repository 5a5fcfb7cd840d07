//! What a scrub of the whole file system returns.

use super::{Check, Object, Outcome, Summary};
use crate::{Location, Verdict};
use std::fmt;

/// The result of [`ScrubAll`](super::ScrubAll). After a repair, it tells of the scrub that followed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[must_use]
pub struct Report {
    /// The answer.
    pub verdict: Verdict,
    /// What is damaged. After a repair, this is what remains for an offline repair.
    pub damaged: Vec<Finding>,
    /// Checks that gave no answer, even when tried again.
    pub not_checked: Vec<Finding>,
    /// What is odd, but not damaged.
    pub warnings: Vec<Finding>,
    /// What was repaired. Repair can discard data and names: compare these files with a backup.
    pub repaired: Vec<Finding>,
    /// How many findings were left out: the first three lists hold up to 10,000 each.
    pub omitted: u64,
    /// Why the scrub did not reach everything: it was cancelled, inodes could not be listed, or
    /// the file system shut down.
    pub interruptions: Vec<String>,
    /// What was checked.
    pub covered: Coverage,
}

/// How much was checked. File contents never are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Coverage {
    /// Allocation groups.
    pub allocation_groups: u32,
    /// Realtime groups.
    pub realtime_groups: u32,
    /// Inodes.
    pub inodes: u64,
    /// Checks that found nothing wrong but something to optimise.
    pub could_be_optimised: u64,
    /// Checks that this kernel is too old to have.
    pub unsupported: Vec<Check>,
    /// Whether each check took a call of its own, as before Linux 6.10. That sees no less.
    pub fallback: bool,
}

/// A check that needs attention.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Finding {
    /// What the kernel said.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub outcome: Outcome,
    /// Where the file is, if it is about one.
    pub location: Option<Location>,
    /// Something to know before acting on it.
    pub hint: Option<&'static str>,
}

impl Finding {
    pub(crate) fn new(outcome: Outcome, location: Option<Location>) -> Self {
        let hint = match (outcome.summary, outcome.object) {
            (Summary::Corrupt, _) if outcome.check.is_of_quota_records() => Some(
                "the kernel also reports a soft quota limit without a hard limit in this way, and that is harmless",
            ),
            (Summary::Repaired, Object::Inode(_)) => {
                Some("a repair can discard data and names, so compare this file with a backup")
            }
            _ => None,
        };
        Self { outcome, location, hint }
    }
}

/// The hint follows from the outcome, so it is made anew.
#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Finding {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        struct Fields {
            #[serde(flatten)]
            outcome: Outcome,
            location: Option<Location>,
        }
        Fields::deserialize(deserializer).map(|it| Self::new(it.outcome, it.location))
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.outcome.fmt(f)?;
        if let Some(location) = &self.location {
            write!(f, ": {location}")?;
        }
        self.hint.iter().try_for_each(|hint| write!(f, " ({hint})"))
    }
}

/// The findings, the gaps and the verdict, a line each.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// Damage stops many checks, and their list would bury it.
        const GAPS_SHOWN: usize = 20;
        [&self.repaired, &self.damaged, &self.warnings]
            .into_iter()
            .flatten()
            .try_for_each(|finding| writeln!(f, "{finding}"))?;
        self.not_checked
            .iter()
            .take(GAPS_SHOWN)
            .try_for_each(|finding| writeln!(f, "not checked: {finding}"))?;
        if self.not_checked.len() > GAPS_SHOWN {
            writeln!(f, "not checked: {} more", self.not_checked.len() - GAPS_SHOWN)?;
        }
        for why in &self.interruptions {
            writeln!(f, "not checked: {why}")?;
        }
        if self.omitted > 0 {
            writeln!(f, "left out: {} more findings", self.omitted)?;
        }
        let Coverage { allocation_groups, realtime_groups, inodes, unsupported, fallback, .. } =
            &self.covered;
        if *fallback {
            writeln!(
                f,
                "fallback: this kernel has no vectored scrub, so each check was a call of its own. That is slower, and finds the same"
            )?;
        }
        unsupported.iter().try_for_each(|check| {
            writeln!(f, "not covered: {check}, which this kernel cannot check")
        })?;
        writeln!(
            f,
            "covered: the metadata of the file system, {allocation_groups} AGs, {realtime_groups} realtime groups and {inodes} inodes. File contents are not checked"
        )?;
        self.verdict.fmt(f)
    }
}
