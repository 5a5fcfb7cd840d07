//! Compares claims with reverse maps, however each side has cut its runs into records.

use crate::check::crossref::claims::{Claim, ExtentKey, FREE};
use crate::format::reverse_map::{OFFSET_MASK, has_offset};
use crate::runs::imbalances;
use std::ops::Range;

/// Blocks that one side gives an owner and the other does not.
#[derive(Clone)]
pub(crate) struct Difference {
    pub blocks: Range<u64>,
    pub owner: u64,
    pub offset: u64,
    /// Whether it is the reverse map that is missing.
    pub unmapped: bool,
}

impl Difference {
    pub(crate) fn cut_to(&self, blocks: Range<u64>) -> Self {
        let skipped =
            if has_offset(self.owner, self.offset) { blocks.start - self.blocks.start } else { 0 };
        Self { blocks, offset: self.offset.wrapping_add(skipped), ..*self }
    }
}

pub(crate) fn differences(claims: &[Claim], mappings: &[Claim]) -> Vec<Difference> {
    let claimed = claims.iter().filter(|claim| claim.owner != FREE).map(|claim| (claim, 1));
    let runs = claimed
        .chain(mappings.iter().map(|mapping| (mapping, -1)))
        .map(|(claim, sign)| (claim.extent_key(), claim.start..claim.end(), sign));
    let describe = |((owner, flags, shift), blocks, balance): (ExtentKey, Range<u64>, i64)| {
        let offset = flags | shift.wrapping_add(blocks.start) & OFFSET_MASK;
        Difference { blocks, owner, offset, unmapped: balance > 0 }
    };
    imbalances(runs).into_iter().map(describe).collect()
}

#[cfg(test)]
mod tests {
    use super::imbalances;

    #[test]
    fn runs_cancel_however_they_are_cut() {
        let runs =
            [('a', 0..10, 1), ('a', 0..4, -1), ('a', 4..10, -1), ('b', 0..10, 1), ('b', 2..12, -1)];
        assert_eq!(imbalances(runs.into_iter()), [('b', 0..2, 1), ('b', 10..12, -1)]);
    }
}
