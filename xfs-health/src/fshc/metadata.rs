//! Sick metadata: confirmed by a scrub of just that.

use super::listener::Heard;
use crate::inodes::Listed;
use crate::mount::Root;
use crate::scrub::{Engine, Outcome};
use crate::{AgParts, Error, FsParts, Parts, Result};
use fshc_core::{Context, Verdict};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// How long a check looks for marks on files, and at how many objects with marks.
const TIME_FOR_FILES: Duration = Duration::from_millis(500);
const MOST_OBJECTS: usize = 16;

/// What is marked as sick.
pub(super) struct Marked {
    pub sick: BTreeSet<Parts>,
    /// Why no file's marks could be read, if none could.
    pub files_unseen: Option<Error>,
}

pub(super) fn marked(root: &Root, heard: &Heard, context: &Context<'_>) -> Result<Marked> {
    let mut marked = Marked { sick: heard.sick.iter().copied().collect(), files_unseen: None };
    if root.geometry.marks.is_none() {
        marked.files_unseen = Some(Error::Unsupported(crate::Facility::SicknessMarks));
        return Ok(marked);
    }
    match add_files(root, &mut marked.sick) {
        Ok(true) => {}
        Ok(false) => context.did_not_see(
            "the kernel's sickness marks on most files, because reading them took too long",
        ),
        Err(error) if error.is_damage() => return Err(error),
        Err(error) => marked.files_unseen = Some(error),
    }
    marked.sick.extend(root.status()?.sick);
    Ok(marked)
}

/// Adds as many as can be found quickly, and says whether the walk came to its end.
fn add_files(root: &Root, sick: &mut BTreeSet<Parts>) -> Result<bool> {
    let started = Instant::now();
    for listed in root.chunks_from(0) {
        match listed? {
            Listed::Unlisted(unlisted) => {
                _ = sick.insert(Parts::Ag { group: unlisted.ag, parts: AgParts::INODE_BTREE })
            }
            Listed::Found(_)
                if started.elapsed() > TIME_FOR_FILES || sick.len() >= MOST_OBJECTS =>
            {
                return Ok(false);
            }
            Listed::Found(chunk) => {
                sick.extend(
                    root.look_up_chunk(chunk)?
                        .into_iter()
                        .filter_map(|(number, lookup)| lookup.sickness(number)),
                );
            }
        }
    }
    Ok(true)
}

pub(super) fn judge(root: &Root, sick: &BTreeSet<Parts>, context: &Context<'_>) -> Result<Verdict> {
    let mut verdict = Verdict::Healthy;
    for (count, &parts) in sick.iter().enumerate() {
        if count >= MOST_OBJECTS && verdict.disables() {
            break;
        }
        context.keep_alive();
        verdict = verdict.and(judge_parts(root, parts)?);
    }
    Ok(verdict)
}

fn judge_parts(root: &Root, parts: Parts) -> Result<Verdict> {
    let quotas =
        FsParts::USER_QUOTA | FsParts::GROUP_QUOTA | FsParts::PROJECT_QUOTA | FsParts::QUOTA_COUNTS;
    let parts = match parts {
        Parts::FileSystem { parts: own } if quotas.contains(own) => {
            return Ok(Verdict::Warning(format!("sick: {parts}").into()));
        }
        Parts::FileSystem { parts } => Parts::FileSystem { parts: parts - quotas },
        other => other,
    };
    let located =
        parts.inode().map(|inode| root.locate([inode]).map(|mut located| located.remove(&inode)));
    let named = match &located {
        Some(Ok(Some(location))) => format!(": {location}"),
        Some(Err(error)) => format!(" (not named: {error})"),
        _ => String::new(),
    };
    let degraded = |words: String| {
        let mut evidence = fshc_core::Evidence::from(words);
        located
            .iter()
            .flatten()
            .flatten()
            .for_each(|location| super::files::add(&mut evidence, location, None));
        Verdict::Degraded(evidence)
    };
    let unconfirmed = |why: &dyn std::fmt::Display| {
        degraded(format!(
            "the kernel marks as sick: {parts}{named}. That is unconfirmed, because {why}"
        ))
    };
    let outcomes = match Engine::new(root, Duration::ZERO, true).scrub_parts(parts) {
        Err(error) if error.is_damage() => return Err(error),
        Err(error) => return Ok(unconfirmed(&error)),
        Ok(outcomes) => outcomes,
    };
    let worst = outcomes.iter().max_by_key(|outcome| outcome.verdict());
    let was_unloadable = parts.inode().is_some_and(|inode| inode.generation.is_none());
    let has_no_check = parts.hide_inodes() || outcomes.is_empty();
    Ok(match worst.zip(worst.map(Outcome::verdict)) {
        Some((outcome, crate::Verdict::Damaged)) => degraded(format!("{outcome}{named}")),
        _ if was_unloadable => unconfirmed(&"the kernel cannot load it"),
        _ if has_no_check => unconfirmed(&"only a scrub of everything could confirm it"),
        Some((outcome, crate::Verdict::Unknown)) => Verdict::Inconclusive(
            format!("the kernel marks it as sick, and the scrub's result is: {outcome}{named}")
                .into(),
        ),
        _ => Verdict::Healthy,
    })
}
