//! Media and file I/O errors: verified, named, and counted by distinct blocks.

use super::listener::{FileRange, Heard};
use crate::inodes::Lookup;
use crate::media::{BadRange, Certainty, Step};
use crate::units::SECTOR_BYTES;
use crate::{Error, Mount, Result, SectorRange};
use fshc_core::{Context, Evidence, Verdict};
use std::collections::BTreeSet;

/// How much of one file is verified: 1 GiB.
const MOST_SECTORS: u64 = 1 << 21;
const MOST_NAMED: usize = 16;

pub(super) fn judge(mount: &Mount, heard: &Heard, context: &Context<'_>) -> Result<Verdict> {
    let per_block = u64::from(mount.geometry()?.block_size) / SECTOR_BYTES;
    let limit = context.config().error_limit as usize;
    let (mut bad, mut blocks, mut failed_writes) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    let suspects = heard.sectors.iter().map(|&range| Ok((vec![range], None))).chain(
        heard.files.iter().map(|file| Ok::<_, Error>((sectors_of(mount, file)?, Some(file)))),
    );
    for suspect in suspects {
        let ((ranges, file), before) = (suspect?, bad.len());
        for range in ranges {
            bad.extend(verify(mount, range, context)?);
        }
        let damage = bad[before..].iter().filter(|bad| bad.is_damage());
        blocks.extend(damage.clone().flat_map(|bad| {
            (bad.range.start.0 / per_block..bad.range.end.0.div_ceil(per_block))
                .take(limit)
                .map(|block| (bad.range.device, block))
        }));
        // The data is lost even if the old contents still read.
        let lost = file.filter(|file| file.was_write && damage.count() == 0);
        failed_writes.extend(lost.map(|file| (file.inode, file.offset / SECTOR_BYTES / per_block)));
        if blocks.len() + failed_writes.len() >= limit {
            break;
        }
    }

    bad.sort_by_key(|bad| bad.range);
    bad.dedup();
    let mut evidence = Evidence::default();
    evidence.io_errors = (blocks.len() + failed_writes.len()) as u32;
    evidence.notes.extend(bad.iter().take(MOST_NAMED).map(BadRange::to_string));
    let exact: Vec<SectorRange> = bad
        .iter()
        .filter(|bad| bad.certainty == Certainty::Exact)
        .map(|bad| bad.range)
        .take(MOST_NAMED)
        .collect();
    evidence.notes.extend(
        mount
            .owners_of_all(&exact)
            .unwrap_or_default()
            .iter()
            .take(MOST_NAMED)
            .map(|owner| format!("hurt: {}", owner.holder)),
    );
    let written = mount
        .locate(failed_writes.iter().map(|&(inode, _)| inode).take(MOST_NAMED))
        .unwrap_or_default();
    evidence.notes.extend(written.values().map(|location| format!("a write failed: {location}")));
    evidence.notes.extend(heard.unplaced.then(|| {
        "there may have been more I/O errors, at places unknown; verify the media".into()
    }));
    let any = |certainty| bad.iter().any(|bad| bad.certainty == certainty);
    Ok(match () {
        () if evidence.io_errors as usize >= limit || any(Certainty::NotNarrowed) => {
            Verdict::Degraded(evidence)
        }
        () if any(Certainty::CouldNotTell) => Verdict::Inconclusive(evidence),
        () if evidence == Evidence::default() => Verdict::Healthy,
        () => Verdict::Warning(evidence),
    })
}

fn verify(mount: &Mount, range: SectorRange, context: &Context<'_>) -> Result<Vec<BadRange>> {
    let steps = mount
        .verify_media(range.device)
        .range(range.start..range.end)
        .steps()?
        .inspect(|_| context.keep_alive());
    steps.filter_map(|step| step.map(Step::bad).transpose()).collect()
}

/// Where bytes of a file lie now: nowhere, if it is gone.
fn sectors_of(mount: &Mount, file: &FileRange) -> Result<Vec<SectorRange>> {
    let (root, mut found, mut left) = (mount.root()?, Vec::new(), MOST_SECTORS);
    let wanted =
        file.offset / SECTOR_BYTES..file.offset.saturating_add(file.length).div_ceil(SECTOR_BYTES);
    if let Lookup::Loaded(stat) = root.look_up(file.inode.number)?
        && stat.inode == file.inode
        && let Some(opened) = root.open_inode(stat)
    {
        stat.for_each_extent(&opened, |extent| {
            let first = extent.offset / SECTOR_BYTES;
            let part = wanted.start.max(first)..wanted.end.min(first + extent.range.sectors());
            if extent.part != crate::owners::FilePart::Attributes && !part.is_empty() && left > 0 {
                let (start, length) =
                    (extent.range.start.0 + part.start - first, (part.end - part.start).min(left));
                found.push(SectorRange::of(extent.range.device, start..start + length));
                left -= length;
            }
        });
    }
    Ok(found)
}
