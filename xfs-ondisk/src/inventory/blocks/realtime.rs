//! Reads the files that hold metadata: each realtime group's bitmap and btrees, and the quota records.

use super::claim::{Claim, Kind};
use super::groups::claim_of_refcount;
use crate::format::btree::Tree;
use crate::format::inode::MetadataKind;
use crate::format::inode_chunk::runs_of;
use crate::format::quota::QuotaKind;
use crate::format::refcount::RealtimeRefcounts;
use crate::format::reverse_map::{Mapping, Owner, RealtimeReverseMaps};
use crate::format::{Features, Geometry, Group};
use crate::inventory::corrections::{Correcting, Corrections};
use crate::inventory::facts::{Facts, GroupState};
use crate::volume::{File, Lenient, MetadataFile};
use crate::{Error, Result, Structure};
use rangemap::RangeSet;
use std::collections::BTreeMap;

/// A claim counts its blocks in 32 bits.
const LONGEST_CLAIM: u64 = 1 << 31;

/// `None` unless it is a file's.
pub(crate) fn claim_of_mapping(
    geometry: &Geometry,
    group: Group,
    record: &Mapping,
) -> Option<Claim> {
    let Some(Owner::Inode(owner)) = Owner::decode(record.owner.get()) else { return None };
    let start = geometry.join_position(group, record.start.get().into());
    Some(
        Claim::new(Kind::ReverseMap, start, record.blocks.get().into())
            .of(owner.0, record.offset.get()),
    )
}

fn walk<T: Tree>(
    corrections: &Corrections,
    file: &File<'_>,
    on_record: impl FnMut(&T::Record),
) -> Result<bool> {
    let volume = &corrections.volume;
    let walked = volume.walk_tree::<T>(
        volume.realtime_tree(&file.inode()),
        &mut volume.blocks(),
        &Lenient,
        on_record,
    )?;
    Ok(walked.sound)
}

pub(crate) fn survey(corrections: &Corrections, facts: &mut Facts) -> Result<()> {
    let volume = &corrections.volume;
    let geometry = volume.geometry();
    let mut correcting = Correcting::new(corrections);
    let mut claims = facts.records.claims.batch();
    let mut free_extents = BTreeMap::new();
    for &MetadataFile { kind, group: number, inode } in &facts.internal {
        let Ok(file) = volume.file(inode) else { continue };
        if let Some(quota) = QuotaKind::ALL.into_iter().find(|&it| kind == it.into()) {
            correcting.walk(&mut volume.blocks(), |_, errors| {
                file.walk_quota_records(quota, errors, |_| Ok(()))
            })?;
        }
        if kind < MetadataKind::RealtimeBitmap || number >= geometry.realtime.group_count {
            continue;
        }
        let group = Group::Realtime(number);
        let state: &mut GroupState = facts.groups.entry(group).or_default();
        match kind {
            MetadataKind::RealtimeReverseMaps => {
                let push = |record: &Mapping| {
                    claim_of_mapping(geometry, group, record)
                        .iter()
                        .for_each(|it| it.push_to(&mut claims))
                };
                state.has_reverse_maps = walk::<RealtimeReverseMaps>(corrections, &file, push)?;
            }
            MetadataKind::RealtimeRefcounts => {
                state.has_refcounts = walk::<RealtimeRefcounts>(corrections, &file, |it| {
                    claim_of_refcount(geometry, group, it).push_to(&mut claims)
                })?;
            }
            MetadataKind::RealtimeBitmap => {
                free_extents.extend(read_bitmap(&file, &mut correcting)?.map(|free| (group, free)))
            }
            _ => {
                _ = correcting.walk(&mut volume.blocks(), |_, errors| {
                    file.walk_realtime_words(Structure::RealtimeSummary, errors, |_| {})
                })?
            }
        }
    }

    // Without groups, the bitmap has no checksum. Only the superblock's count can show that it is wrong.
    let counted: u64 =
        free_extents.values().flat_map(RangeSet::iter).map(|run| run.end - run.start).sum();
    if !geometry.has(Features::METADIR) && counted != volume.superblock().free_rt_extents.get() {
        free_extents.clear();
    }
    let unit = u64::from(geometry.realtime.extent_blocks);
    for (group, state) in facts.groups.range_mut(Group::Realtime(0)..) {
        let positions = geometry.positions_of(*group);
        state.has_free_space = free_extents.contains_key(group);
        state.is_consistent = (state.has_free_space || geometry.has(Features::ZONED))
            && state.has_reverse_maps == geometry.has_reverse_maps(*group)
            && state.has_refcounts == geometry.has(Features::METADIR | Features::REFLINK);
        for run in free_extents.get(group).into_iter().flat_map(RangeSet::iter) {
            let end = positions.end.min(positions.start + run.end * unit);
            for start in (positions.start + run.start * unit..end).step_by(LONGEST_CLAIM as usize) {
                Claim::new(Kind::Free, start, LONGEST_CLAIM.min(end - start)).push_to(&mut claims);
            }
        }
    }
    if geometry.has_realtime_superblock() {
        Claim::new(Kind::Fixed, geometry.join_position(Group::Realtime(0), 0), unit)
            .push_to(&mut claims);
    }
    facts.ruins.append(&mut correcting.ruins);
    claims.finish().map_err(Error::Write)
}

/// The free extents, if all of it is sound.
fn read_bitmap(file: &File<'_>, correcting: &mut Correcting<'_>) -> Result<Option<RangeSet<u64>>> {
    let mut blocks = correcting.corrections.volume.blocks();
    let (free, _) = correcting.walk(&mut blocks, |_, errors| {
        let mut runs = Vec::<std::ops::Range<u64>>::new();
        let mut first = 0;
        let is_whole = file.walk_realtime_words(Structure::RealtimeBitmap, errors, |words| {
            for word in words.iter() {
                for (start, length) in runs_of(word.into()) {
                    let run = first + u64::from(start)..first + u64::from(start + length);
                    match runs.last_mut() {
                        Some(last) if last.end == run.start => last.end = run.end,
                        _ => runs.push(run),
                    }
                }
                first += 32;
            }
        })?;
        Ok(is_whole.then(|| runs.into_iter().collect()))
    })?;
    Ok(free)
}
