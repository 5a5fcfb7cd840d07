//! Damage to random runs of bits.

use super::{Care, Editor, Random};
use crate::Result;
use crate::db::{BlockMap, BlockUse, Object, Use, invalid};
use crate::format::FsBlock;
use std::ops::RangeInclusive;

/// What becomes of each bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrashMode {
    /// 0.
    Clear,
    /// 1.
    Set,
    /// Its opposite.
    Flip,
    /// Either.
    Randomize,
}

/// A seeded source of damage. A seed gives the damage that it gives xfs_db's `blocktrash`.
#[derive(Clone, Debug)]
#[doc(alias = "blocktrash")]
pub struct Trash {
    random: Random,
    lengths: RangeInclusive<u32>,
    mode: TrashMode,
    first_bit: u32,
    exact: bool,
}

/// A run of bits that was damaged. They count from the least significant bit of the first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trashed {
    /// The first.
    pub first_bit: u32,
    /// How many.
    pub bits: u32,
}

impl Trash {
    /// The uses of the blocks that are metadata.
    pub const TARGETS: &[Use] = {
        use Use::*;
        &[
            Superblock,
            Agf,
            Agi,
            Agfl,
            Log,
            FreeSpaceByBlock,
            FreeSpaceBySize,
            InodeBtree,
            FreeInodeBtree,
            ReverseMaps,
            Refcounts,
            RealtimeBtree,
            Inodes,
            Directory,
            Attributes,
            Symlink,
            Quota,
            RealtimeBitmap,
            RealtimeSummary,
        ]
    };

    /// Flips runs anywhere, whose `lengths` in bits are spread evenly over the powers of two.
    pub fn new(seed: u32, lengths: RangeInclusive<u32>) -> Result<Self> {
        if lengths.is_empty() || *lengths.start() == 0 {
            return Err(invalid!("bad min/max for blocktrash"));
        }
        Ok(Self {
            random: Random::new(seed),
            lengths,
            mode: TrashMode::Flip,
            first_bit: 0,
            exact: false,
        })
    }

    /// What to do to the bits.
    #[must_use]
    pub fn mode(self, mode: TrashMode) -> Self {
        Self { mode, ..self }
    }

    /// Starts each run at this bit.
    #[must_use]
    pub fn at_bit(self, first_bit: u32) -> Self {
        Self { first_bit, exact: true, ..self }
    }

    /// Starts each run at this bit or later.
    #[must_use]
    pub fn not_before_bit(self, first_bit: u32) -> Self {
        Self { first_bit, exact: false, ..self }
    }

    /// Draws one of the blocks that have one of `uses`.
    pub fn choose(&mut self, map: &BlockMap, uses: &[Use]) -> Option<BlockUse> {
        let mut runs: Vec<&BlockUse> =
            map.runs().iter().filter(|run| uses.contains(&run.used_for)).collect();
        runs.sort_by_key(|run| run.start);
        let drawn = u64::from(self.random.next()) << 32 | u64::from(self.random.next());
        let mut index = drawn.checked_rem(runs.iter().map(|run| u64::from(run.blocks)).sum())?;
        let run = runs
            .into_iter()
            .find(|run| index.checked_sub(run.blocks.into()).map(|rest| index = rest).is_none())?;
        Some(BlockUse { start: FsBlock(run.start.0 + index), blocks: 1, ..*run })
    }

    fn length(&mut self) -> u32 {
        let shortest = *self.lengths.start();
        let longest = *self.lengths.end();
        let power =
            shortest.ilog2() + self.random.next() % (longest.ilog2() - shortest.ilog2() + 1);
        let low = shortest.max(1 << power);
        let high = longest.min(u32::MAX >> (31 - power));
        low + self.random.next() % (high - low + 1)
    }
}

impl Editor {
    /// Damages a run of bits in `object`, and leaves its checksum as it was.
    pub fn trash(&self, object: &mut Object, trash: &mut Trash) -> Result<Trashed> {
        let mut bytes = object.bytes.clone();
        let length = trash.length();
        let size = bytes.len() as u32 * 8;
        if trash.first_bit >= size {
            return Err(invalid!(
                "bad blocktrash offset {}: there are {size} bits",
                trash.first_bit
            ));
        }
        // xfs_db takes the offset for bytes when it works out the room, where that leaves any.
        let room = size
            .checked_sub(trash.first_bit * 8)
            .filter(|&room| room > 0)
            .unwrap_or(size - trash.first_bit);
        let first_bit = trash.first_bit + if trash.exact { 0 } else { trash.random.next() % room };
        let bits = length.min(size - first_bit);
        for bit in first_bit..first_bit + bits {
            let byte = &mut bytes[bit as usize / 8];
            let mask = 1 << (bit % 8);
            let set = match trash.mode {
                TrashMode::Clear => false,
                TrashMode::Set => true,
                TrashMode::Flip => *byte & mask == 0,
                TrashMode::Randomize => trash.random.next() & 1 == 1,
            };
            *byte = if set { *byte | mask } else { *byte & !mask };
        }
        self.replace(object, &bytes, Care::Raw).map(|()| Trashed { first_bit, bits })
    }
}
