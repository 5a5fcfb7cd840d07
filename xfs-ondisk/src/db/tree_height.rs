//! How large a btree of so many records is.

use super::Kind;
use crate::format::Geometry;

/// What one block of a btree holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
#[doc(alias = "btheight")]
pub struct Fanout {
    /// Records in a leaf.
    pub records: u64,
    /// Children of a node.
    pub children: u64,
}

impl Fanout {
    /// For full blocks of `block_size` bytes: `None` if `kind` is no btree.
    pub fn of(kind: Kind, geometry: &Geometry, block_size: u32) -> Option<Self> {
        let shape = kind.tree()?;
        let on_v4_too = shape.magic[0] != shape.magic[1];
        let v5 =
            Geometry { features: geometry.features | crate::format::Features::V5, ..*geometry };
        let room = (block_size as usize).saturating_sub((shape.header_size)(if on_v4_too {
            geometry
        } else {
            &v5
        }));
        Some(Self {
            records: (room / shape.record_size) as u64,
            children: (room / (shape.key_size + shape.pointer_size)) as u64,
        })
    }

    /// For blocks that are filled to this fraction.
    #[must_use]
    pub fn scaled(self, numerator: u32, denominator: u32) -> Self {
        let scale = |count: u64| {
            count.saturating_mul(numerator.into()).checked_div(denominator.into()).unwrap_or(0)
        };
        Self { records: scale(self.records), children: scale(self.children) }
    }

    /// The blocks on each level, from the leaves up: `None` if blocks hold too little to make a tree.
    pub fn levels(self, records: u64) -> Option<Vec<u64>> {
        let above = |&blocks: &u64| (blocks > 1).then(|| blocks.div_ceil(self.children));
        (self.records > 0 && self.children > 1)
            .then(|| std::iter::successors(Some(records.div_ceil(self.records)), above).collect())
    }

    pub(super) fn blocks(self, records: u64) -> Option<u64> {
        Some(self.levels(records)?.into_iter().fold(0, u64::saturating_add))
    }
}
