//! Where a btree block keeps its parts, for readers that must go on past damage.

use crate::format::btree::{Node, RootHeader, Tree};
use crate::format::verify::fault::Verified;
use crate::format::{Geometry, Layout, Origin};
use core::ops::Range;

/// What [`Tree`] says of one btree, as a value.
#[derive(Clone, Copy)]
pub(crate) struct TreeShape {
    pub magic: [u32; 2],
    pub in_inode: bool,
    pub record_size: usize,
    pub key_size: usize,
    pub pointer_size: usize,
    pub header_size: fn(&Geometry) -> usize,
    pub verify: fn(&[u8], &Geometry, Origin) -> Verified,
    pub root_key_space: usize,
}

/// The bytes in use of a block or root, cut to what fits.
pub(crate) struct Parts {
    pub level: u16,
    /// As it is recorded.
    pub count: u16,
    /// The records of a leaf, or else the keys.
    pub items: Range<usize>,
    /// Empty in a leaf.
    pub pointers: Range<usize>,
}

impl TreeShape {
    pub(crate) const fn of<T: Tree>() -> Self {
        Self {
            magic: T::MAGIC,
            in_inode: T::IN_INODE,
            record_size: size_of::<T::Record>(),
            key_size: size_of::<T::Keys>(),
            pointer_size: Node::<T>::POINTER_SIZE,
            header_size: Node::<T>::header_size,
            verify: |block, geometry, origin| Node::<T>::parse(block, geometry, origin).map(drop),
            root_key_space: T::ROOT_KEY_SPACE,
        }
    }

    /// How many records or children a block of this level has room for.
    #[cfg(any(feature = "db", feature = "change"))]
    pub(crate) fn capacity(&self, geometry: &Geometry, level: u16) -> usize {
        let each = if level == 0 {
            self.record_size
        } else {
            self.key_size.saturating_add(self.pointer_size)
        };
        (geometry.block_size as usize)
            .saturating_sub((self.header_size)(geometry))
            .checked_div(each)
            .unwrap_or(0)
    }

    pub(crate) fn has_magic(&self, block: &[u8], geometry: &Geometry) -> bool {
        block.starts_with(&self.magic[usize::from(geometry.is_v5())].to_be_bytes())
    }

    pub(crate) fn block(&self, block: &[u8], geometry: &Geometry) -> Parts {
        // After its magic number, every block starts as a root does.
        let (level, count) = RootHeader::view(block.get(4..).unwrap_or_default())
            .map_or((0, 0), |header| (header.level.get(), header.count.get()));
        self.parts((self.header_size)(geometry), block.len(), self.key_size, level, count)
    }

    pub(crate) fn root(&self, fork: &[u8]) -> Parts {
        let (level, count) = RootHeader::view(fork)
            .map_or((0, 0), |header| (header.level.get(), header.count.get()));
        self.parts(size_of::<RootHeader>(), fork.len(), self.root_key_space, level, count)
    }

    fn parts(&self, start: usize, end: usize, key_space: usize, level: u16, count: u16) -> Parts {
        let start = start.min(end);
        let each =
            if level == 0 { self.record_size } else { key_space.saturating_add(self.pointer_size) };
        let capacity = end.saturating_sub(start).checked_div(each).unwrap_or(0);
        let fitting = capacity.min(count.into());
        if level == 0 {
            return Parts {
                level,
                count,
                items: start..start.saturating_add(fitting.saturating_mul(each)),
                pointers: end..end,
            };
        }
        let first = start.saturating_add(capacity.saturating_mul(self.key_size));
        Parts {
            level,
            count,
            items: start..start.saturating_add(fitting.saturating_mul(self.key_size)),
            pointers: first..first.saturating_add(fitting.saturating_mul(self.pointer_size)),
        }
    }

    pub(crate) fn children<'a>(
        &self,
        bytes: &'a [u8],
        parts: &Parts,
    ) -> impl Iterator<Item = u64> + use<'a> {
        bytes[parts.pointers.clone()]
            .chunks_exact(self.pointer_size)
            .map(crate::format::basics::field::big_endian)
    }
}
