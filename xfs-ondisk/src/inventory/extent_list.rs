//! Edits to a fork's list of extents, which is in the order of the file and has no overlaps.

use crate::format::extent::{Extent, MAX_BLOCKS};
use rangemap::RangeSet;

/// The blocks of the file that these extents map.
pub(crate) fn covered<'a>(extents: impl IntoIterator<Item = &'a Extent>) -> RangeSet<u64> {
    extents.into_iter().map(Extent::file_blocks).filter(|blocks| !blocks.is_empty()).collect()
}

pub(crate) fn remove(extents: &mut Vec<Extent>, blocks: &RangeSet<u64>) {
    let rests = |extent: &Extent| {
        blocks.gaps(&extent.file_blocks()).map(|rest| extent.part(rest)).collect::<Vec<_>>()
    };
    *extents = extents.iter().flat_map(rests).collect();
}

/// Adds those parts of `more` that fall into holes. Of two that fall into the same, the first is taken.
pub(crate) fn fill_holes<'a>(
    extents: &mut Vec<Extent>,
    more: impl IntoIterator<Item = &'a Extent>,
) {
    let mut taken = covered(&*extents);
    for extent in more.into_iter().filter(|it| it.blocks > 0) {
        for hole in taken.gaps(&extent.file_blocks()) {
            // A reverse map can be longer than an extent may be.
            let starts = hole.clone().step_by(MAX_BLOCKS as usize);
            extents
                .extend(starts.map(|start| extent.part(start..hole.end.min(start + MAX_BLOCKS))));
        }
        taken.insert(extent.file_blocks());
    }
    extents.sort_by_key(|extent| extent.file_block);
}

pub(crate) fn total_blocks(extents: &[Extent]) -> u64 {
    extents.iter().map(|extent| extent.blocks).sum()
}
