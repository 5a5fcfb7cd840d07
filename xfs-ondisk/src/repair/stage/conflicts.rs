//! Settles the blocks that several claim.
//!
//! Directories, attributes and btrees have moved to new blocks by now, so only the contents of files
//! are left. They give way to the headers, the log and the inodes, which cannot move. Two files both
//! keep the bytes: they share them where the file system can, and otherwise one gets a copy.

use super::draft::Draft;
use crate::format::extent::Extent;
use crate::format::{Features, Geometry, Ino};
use crate::inventory::blocks::claim::position;
use rangemap::RangeSet;
use std::collections::BTreeMap;
use std::ops::Range;

pub(super) fn positions_of(extent: &Extent, is_realtime: bool) -> Range<u64> {
    let start = position(extent.start, is_realtime);
    start..start + extent.blocks
}

/// Takes the blocks that are among `unavailable` out of a file, and returns them.
fn cut(
    draft: &mut Draft,
    unavailable: &RangeSet<u64>,
    applies: impl Fn(&Extent) -> bool,
) -> Vec<Extent> {
    let data = &mut draft.file.data;
    let (mut kept, mut removed) = (Vec::new(), Vec::new());
    for extent in data.extents.iter().filter(|it| it.blocks > 0) {
        let all = positions_of(extent, data.is_realtime);
        let part = |run: Range<u64>| {
            extent.part(
                extent.file_block + run.start.max(all.start) - all.start
                    ..extent.file_block + run.end.min(all.end) - all.start,
            )
        };
        if applies(extent) {
            kept.extend(unavailable.gaps(&all).map(part));
            removed.extend(unavailable.overlapping(&all).cloned().map(part));
        } else {
            kept.push(*extent);
        }
    }
    data.extents = kept;
    removed
}

/// The bytes of a file that an extent holds.
pub(super) fn contents_of(
    draft: &Draft,
    extent: &Extent,
    geometry: &Geometry,
) -> Option<(Ino, Range<u64>)> {
    let bytes = geometry.bytes(extent.file_block)
        ..geometry.bytes(extent.file_end()).min(draft.file.stat.size);
    (!extent.unwritten && !bytes.is_empty()).then_some((draft.number, bytes))
}

/// Returns the bytes that files lose to `immovable` blocks.
pub(super) fn settle(
    drafts: &mut BTreeMap<Ino, Draft>,
    immovable: &RangeSet<u64>,
    geometry: &Geometry,
) -> Vec<(Ino, Range<u64>)> {
    let mut files: Vec<_> = drafts.values_mut().filter(|it| it.relists_extents()).collect();
    let mut lost = Vec::new();
    for draft in &mut files {
        let removed = cut(draft, immovable, |_| true);
        lost.extend(
            removed
                .iter()
                .filter(|_| draft.kind.is_none())
                .filter_map(|it| contents_of(draft, it, geometry)),
        );
    }
    let can_share = |draft: &Draft| {
        geometry.has(Features::REFLINK)
            && (!draft.file.data.is_realtime || geometry.has(Features::METADIR))
    };
    let (mut taken, mut shared) = (RangeSet::new(), RangeSet::new());
    for draft in files.iter_mut().filter(|it| it.kind.is_none()) {
        let (is_realtime, can_share) = (draft.file.data.is_realtime, can_share(draft));
        let copies = &mut draft.copies;
        draft.file.data.extents.retain(|extent| {
            let all = positions_of(extent, is_realtime);
            let is_contested = !extent.unwritten && taken.overlaps(&all);
            if is_contested && !can_share {
                copies.push(*extent);
                return false;
            }
            shared.extend(is_contested.then(|| all.clone()));
            taken.extend((!extent.unwritten).then_some(all));
            true
        });
    }
    for draft in &mut files {
        let is_realtime = draft.file.data.is_realtime;
        draft.shares_blocks = draft
            .file
            .data
            .extents
            .iter()
            .any(|it| shared.overlaps(&positions_of(it, is_realtime)));
        // An unwritten extent reads as a hole does, and the next mount counts quotas again.
        let is_users = draft.kind.is_none();
        let gives_way = |extent: &Extent| extent.unwritten || !is_users;
        cut(draft, &taken, gives_way);
        draft.file.data.extents.retain(|extent| {
            let all = positions_of(extent, is_realtime);
            let stays = !gives_way(extent) || !taken.overlaps(&all);
            taken.extend(stays.then_some(all));
            stays
        });
    }
    lost
}
