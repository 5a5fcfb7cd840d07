//! Sick metadata: confirmed by a scrub of just that.

use super::listener::Heard;

use crate::scrub::Outcome;
use crate::{Error, FsParts, Mount, Parts, Result};
use fshc_core::{Context, Verdict};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// How long a check looks for marks on files, and at how many objects with marks.
const TIME_FOR_FILES: Duration = Duration::from_millis(500);
const MOST_OBJECTS: usize = 16;

pub(super) fn judge(mount: &Mount, heard: &Heard, context: &Context<'_>) -> Result<Verdict> {
    let mut sick: BTreeSet<Parts> = match mount.status() {
        Err(Error::Unsupported(_)) => return Ok(Verdict::Skipped),
        status => status?.sick.into_iter().chain(heard.sick.iter().copied()).collect(),
    };
    sick.extend(marked_files(mount)?);
    let mut verdict = Verdict::Healthy;
    for parts in sick.into_iter().take(MOST_OBJECTS) {
        context.keep_alive();
        verdict = verdict.and(judge_parts(mount, parts)?);
    }
    Ok(verdict)
}

/// As many as can be found quickly. Without privilege that is none.
fn marked_files(mount: &Mount) -> Result<Vec<Parts>> {
    let (started, mut found) = (Instant::now(), Vec::new());
    _ = mount.root()?.for_each_inode(|number, lookup| {
        found.extend(lookup.sickness(number));
        if started.elapsed() < TIME_FOR_FILES && found.len() < MOST_OBJECTS {
            Ok(())
        } else {
            Err(Error::Cancelled)
        }
    });
    Ok(found)
}

fn judge_parts(mount: &Mount, parts: Parts) -> Result<Verdict> {
    let quotas =
        FsParts::USER_QUOTA | FsParts::GROUP_QUOTA | FsParts::PROJECT_QUOTA | FsParts::QUOTA_COUNTS;
    let parts = match parts {
        Parts::FileSystem { parts: own } if quotas.contains(own) => {
            return Ok(Verdict::Warning(format!("sick: {parts}").into()));
        }
        Parts::FileSystem { parts } => Parts::FileSystem { parts: parts - quotas },
        other => other,
    };
    let location = parts.inode().and_then(|inode| mount.locate([inode]).ok()?.remove(&inode));
    let named = location.map_or_else(String::new, |location| format!(": {location}"));
    let unconfirmed = |why: &dyn std::fmt::Display| {
        Verdict::Degraded(format!("sick, unconfirmed ({why}): {parts}{named}").into())
    };
    let outcomes = match mount.scrub_parts(parts) {
        Err(error @ Error::ShutDown(_)) => return Err(error),
        Err(error) => return Ok(unconfirmed(&error)),
        Ok(outcomes) => outcomes,
    };
    let worst = outcomes.iter().max_by_key(|outcome| outcome.verdict());
    let was_unloadable = parts.inode().is_some_and(|inode| inode.generation.is_none());
    let has_no_check = parts.hide_inodes() || outcomes.is_empty();
    Ok(match worst.zip(worst.map(Outcome::verdict)) {
        Some((outcome, crate::Verdict::Damaged)) => {
            Verdict::Degraded(format!("{outcome}{named}").into())
        }
        _ if was_unloadable => unconfirmed(&"the kernel cannot load it"),
        _ if has_no_check => unconfirmed(&"only a scrub of everything could confirm it"),
        Some((outcome, crate::Verdict::Unknown)) => {
            Verdict::Inconclusive(format!("sick, and then {outcome}{named}").into())
        }
        _ => Verdict::Healthy,
    })
}
