//! What the kernel's log says of a mountpath.

use super::listener::Heard;
use super::mountpath::forgiven_before;
use crate::kernel_log::{Access, Follower, Trouble};
use crate::mount::Root;
use crate::owners::Holder;
use crate::{Inode, Result, SectorRange};
use fshc_core::{Context, Evidence, Mountpath, Verdict};

const MOST_NAMED: usize = 16;

/// Adds what the log has now to what a watch has heard, and says how much the two have seen.
pub(super) fn catch_up(root: &Root, heard: &mut Heard, mountpath: &Mountpath) -> Result<Access> {
    let (access, _, mut history) = Follower::open(root)?;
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
        let evidence = Evidence::from(format!("logged: {words}{}", name(root, trouble)));
        verdict = verdict.and(if trouble.is_damage() {
            Verdict::Degraded(evidence)
        } else {
            Verdict::Warning(evidence)
        });
    }
    verdict
}

/// What it hurts, to follow its own words.
fn name(root: &Root, trouble: Trouble) -> String {
    let holders = |range: SectorRange| -> Result<Vec<String>> {
        Ok(root
            .owners(&[range])?
            .iter()
            .map(|owner| &owner.holder)
            .map(Holder::to_string)
            .collect())
    };
    let named = match (trouble.sectors(), trouble.inode()) {
        (Some(range), _) => holders(range),
        (_, Some(number)) => {
            let inode = Inode { number, generation: None };
            root.locate([inode]).map(|located| vec![located[&inode].to_string()])
        }
        _ => return String::new(),
    };
    named.map_or_else(
        |error| format!(" (not named: {error})"),
        |names| format!(": {}", names.join(", ")),
    )
}
