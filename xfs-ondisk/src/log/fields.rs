//! Reads the fields of a log item one after another. They are in the byte order of the host that wrote them.

use crate::format::verify::fault::Verified;
use crate::format::{Fault, Sector};

pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub(super) fn bytes(&mut self, count: usize) -> Verified<&'a [u8]> {
        let short = Fault::text("region", "too few bytes", "all fields of its item")
            .says("a log item is too short for its fields");
        let taken;
        (taken, self.0) = self.0.split_at_checked(count).ok_or(short)?;
        Ok(taken)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Verified<[u8; N]> {
        self.bytes(N).map(|bytes| std::array::from_fn(|index| bytes[index]))
    }

    pub(super) fn u16(&mut self) -> Verified<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub(super) fn u32(&mut self) -> Verified<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub(super) fn u64(&mut self) -> Verified<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// A sector's number, as an offset in bytes that a block's length can be added to.
    pub(super) fn sector_offset(&mut self) -> Verified<u64> {
        let sector = self.u64()?;
        let offset = Sector(sector).checked_start().filter(|&offset| offset < 1 << 63);
        offset.ok_or(Fault::rule("blkno", sector, "a sector"))
    }
}

/// The regions of an item after its first.
pub(super) struct Regions<'a, 'r>(pub std::slice::Iter<'r, &'a [u8]>);

impl<'a> Regions<'a, '_> {
    pub(super) fn next(&mut self) -> Verified<&'a [u8]> {
        self.0.next().copied().ok_or(
            Fault::text("size", "too few regions", "all of its item's")
                .says("a log item lacks some of its regions"),
        )
    }
}
