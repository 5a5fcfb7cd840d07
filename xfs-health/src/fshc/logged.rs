//! What the kernel's log says of a mountpath.

use super::files;
use super::listener::Heard;
use super::mountpath::forgiven_before;
use crate::kernel_log::{Access, Follower, Trouble};
use crate::mount::Root;
use crate::{Inode, Result};
use fshc_core::{Context, Evidence, Mountpath, Verdict};

const MOST_NAMED: usize = 16;

/// Adds what the log has now to what a watch has heard, and says how much the two have seen.
pub(super) fn catch_up(root: &Root, heard: &mut Heard, mountpath: &Mountpath) -> Result<Access> {
    let (access, follower, mut history) = Follower::open(root)?;
    heard.is_on_full_pool = follower.is_some_and(|follower| follower.is_on_full_pool());
    history.forgive_before(forgiven_before(mountpath));
    for entry in &history.entries {
        _ = heard.take_logged(entry);
    }
    Ok(if heard.has_whole_log { Access::Whole } else { access })
}

/// Corruption and failed metadata I/O. Errors in file data are for [`super::media`].
pub(super) fn judge(
    root: &Root,
    heard: &Heard,
    may_be_mended: bool,
    context: &Context<'_>,
) -> Verdict {
    let mut verdict = Verdict::Healthy;
    for (&trouble, words) in &heard.logged {
        context.keep_alive();
        if trouble.is_corruption() && may_be_mended && root.is_mended(trouble, heard.saw_cure) {
            continue;
        }
        if verdict.evidence().is_some_and(|evidence| evidence.notes.len() >= MOST_NAMED)
            && verdict.disables()
        {
            break;
        }
        let (names, mut evidence) = name(root, trouble);
        evidence.notes.push(format!("logged: {words}{names}"));
        verdict = verdict.and(if trouble.is_damage() {
            Verdict::Degraded(evidence)
        } else {
            Verdict::Warning(evidence)
        });
    }
    verdict
}

/// What it hurts: in words that follow its own, and as files.
fn name(root: &Root, trouble: Trouble) -> (String, Evidence) {
    let mut evidence = Evidence::default();
    let named = match (trouble.sectors(), trouble.inode()) {
        (Some(range), _) => root.owners(&[range]).map(|owners| {
            owners.iter().for_each(|owner| files::add_owner(&mut evidence, owner));
            owners.iter().map(|owner| owner.holder.to_string()).collect()
        }),
        (_, Some(number)) => {
            let inode = Inode { number, generation: None };
            root.locate([inode]).map(|located| {
                files::add(&mut evidence, &located[&inode], None);
                vec![located[&inode].to_string()]
            })
        }
        _ => return (String::new(), evidence),
    };
    (
        named.map_or_else(
            |error| format!(" (not named: {error})"),
            |names| format!(": {}", names.join(", ")),
        ),
        evidence,
    )
}

/// A full thin pool loses writes, though every disk is sound. So it is a warning.
pub(super) fn judge_pool(root: &Root, heard: &Heard) -> Result<Verdict> {
    let mut evidence = Evidence::default();
    if heard.is_on_full_pool {
        evidence.notes.push(
            "the thin pool beneath it is full, so writes to new space fail. Extend the pool".into(),
        );
    }
    let inode = |number| Inode { number, generation: None };
    for location in
        root.locate(heard.lost_to_pool.iter().map(|&(number, _)| inode(number)))?.values()
    {
        if evidence.notes.len() < MOST_NAMED {
            evidence
                .notes
                .push(format!("a write was lost while the thin pool was full: {location}"));
        }
        files::add(&mut evidence, location, None);
    }
    Ok(if evidence.notes.is_empty() { Verdict::Healthy } else { Verdict::Warning(evidence) })
}
