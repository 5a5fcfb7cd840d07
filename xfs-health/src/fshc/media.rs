//! Media and file I/O errors: verified, named, and counted by distinct blocks.

use super::listener::{FileRange, Heard};
use crate::inodes::Lookup;
use crate::media::{BadRange, Certainty, Step};
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Error, Ino, Mount, Result, SectorRange};
use fshc_core::{Context, Evidence, Verdict};
use std::collections::BTreeSet;

/// How much of one file is verified: 1 GiB.
const MOST_SECTORS: u64 = 1 << 21;
const MOST_NAMED: usize = 16;
/// The log names only the first sector of a failed request, which is seldom longer than this.
const REQUEST_SECTORS: u64 = 2560;

/// Something that the kernel has said failed.
enum Suspect<'a> {
    Sectors(SectorRange),
    Request(SectorRange),
    File(&'a FileRange),
}

impl Suspect<'_> {
    fn sectors(&self, root: &Root) -> Result<Vec<SectorRange>> {
        match *self {
            Self::Sectors(range) => Ok(vec![range]),
            Self::Request(first) => Ok(vec![SectorRange::of(
                first.device,
                first.start.0..first.start.0 + REQUEST_SECTORS,
            )]),
            Self::File(file) => sectors_of(root, file),
        }
    }
}

pub(super) fn judge(
    mount: &Mount,
    root: &Root,
    heard: &Heard,
    context: &Context<'_>,
) -> Result<Verdict> {
    let per_block = u64::from(root.geometry.block_size) / SECTOR_BYTES;
    let limit = context.config().error_limit as usize;
    let mut bad = Vec::new();
    let mut blocks = BTreeSet::new();
    // By inode number and block: the log gives no generation, and may tell of the same write.
    let mut failed_writes: BTreeSet<(Ino, u64)> = BTreeSet::new();
    let mut unverified = None;
    let suspects = (heard.sectors.iter().copied().map(Suspect::Sectors))
        .chain(heard.requests.iter().copied().map(Suspect::Request))
        .chain(heard.files.iter().map(Suspect::File));
    for suspect in suspects {
        let before = bad.len();
        let verified = suspect.sectors(root).and_then(|ranges| {
            ranges
                .into_iter()
                .try_for_each(|range| verify(mount, range, context).map(|found| bad.extend(found)))
        });
        match verified {
            Err(error) if error.is_damage() => return Err(error),
            verified => unverified = unverified.or(verified.err()),
        }
        let damage = bad[before..].iter().filter(|bad| bad.is_damage());
        blocks.extend(damage.clone().flat_map(|bad| {
            (bad.range.start.0 / per_block..bad.range.end.0.div_ceil(per_block))
                .take(limit)
                .map(|block| (bad.range.device, block))
        }));
        // The data is lost even if the old contents still read.
        if let Suspect::File(file) = suspect
            && file.was_write
            && damage.count() == 0
        {
            failed_writes.insert((file.inode.number, file.offset / SECTOR_BYTES / per_block));
        }
        if blocks.len() + failed_writes.len() >= limit {
            break;
        }
    }

    bad.sort_by_key(|bad| bad.range);
    bad.dedup();
    let mut evidence = Evidence::default();
    evidence.io_errors = (blocks.len() + failed_writes.len()) as u32;
    evidence.notes.extend(bad.iter().take(MOST_NAMED).map(BadRange::to_string));
    let exact: Vec<SectorRange> =
        bad.iter().filter(|bad| bad.certainty == Certainty::Exact).map(|bad| bad.range).collect();
    let written =
        failed_writes.iter().map(|&(number, _)| crate::Inode { number, generation: None });
    match root.owners(&exact).and_then(|owners| Ok((owners, root.locate(written)?))) {
        Ok((owners, written)) => {
            owners.iter().for_each(|owner| super::files::add_owner(&mut evidence, owner));
            // The log gives only the first byte of a failed write.
            written.values().for_each(|location| super::files::add(&mut evidence, location, None));
            evidence.notes.extend(
                owners.iter().take(MOST_NAMED).map(|owner| format!("hurt: {}", owner.holder)),
            );
            evidence.notes.extend(
                written
                    .values()
                    .take(MOST_NAMED)
                    .map(|location| format!("a write failed: {location}")),
            );
        }
        Err(error) => evidence.notes.push(format!("the hurt files could not be named: {error}")),
    }
    evidence.notes.extend(unverified.as_ref().map(|error| {
        format!("the I/O errors that the kernel reported could not be verified: {error}")
    }));
    evidence.notes.extend(heard.unplaced.then(|| {
        "there may have been more I/O errors whose places are unknown. A media scan will find them".into()
    }));
    let any = |certainty| bad.iter().any(|bad| bad.certainty == certainty);
    Ok(if evidence.io_errors as usize >= limit || any(Certainty::NotNarrowed) {
        Verdict::Degraded(evidence)
    } else if any(Certainty::CouldNotTell) || unverified.is_some() {
        Verdict::Inconclusive(evidence)
    } else if evidence == Evidence::default() {
        Verdict::Healthy
    } else {
        Verdict::Warning(evidence)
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
fn sectors_of(root: &Root, file: &FileRange) -> Result<Vec<SectorRange>> {
    let mut found = Vec::new();
    let mut left = MOST_SECTORS;
    let failed = |errno: crate::Errno| -> Error { errno.during(format!("map {}", file.inode)) };
    let wanted =
        file.offset / SECTOR_BYTES..file.offset.saturating_add(file.length).div_ceil(SECTOR_BYTES);
    if let Lookup::Loaded(stat) = root.look_up(file.inode.number)?
        && (stat.inode == file.inode || file.inode.generation.is_none())
        && let Some(opened) = root.open_inode(stat).map_err(failed)?
    {
        stat.for_each_extent(&opened, |extent| {
            let first = extent.offset / SECTOR_BYTES;
            let part = wanted.start.max(first)..wanted.end.min(first + extent.range.sectors());
            if extent.part != crate::owners::FilePart::Attributes && !part.is_empty() && left > 0 {
                let start = extent.range.start.0 + part.start - first;
                let length = (part.end - part.start).min(left);
                found.push(SectorRange::of(extent.range.device, start..start + length));
                left -= length;
            }
        })
        .map_err(failed)?;
    }
    Ok(found)
}
