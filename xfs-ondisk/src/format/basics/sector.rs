//! Sectors: the unit in which XFS, partition tables and the kernel's log give addresses.

use core::fmt;

/// The number of a sector. For addresses that is always 512 bytes, also on a disk with larger ones.
///
/// A bare `u64` that is called an offset, a size or a length is in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sector(pub u64);

impl Sector {
    pub(crate) const BYTES: u64 = 512;
    /// The same, as the length of a buffer.
    pub(crate) const LEN: usize = 512;

    #[inline]
    pub(crate) const fn containing(offset: u64) -> Self {
        Self(offset / Self::BYTES)
    }

    /// The offset of its first byte. For a number from a disk, use [`checked_start`](Self::checked_start).
    #[inline]
    pub(crate) const fn start(self) -> u64 {
        self.0.saturating_mul(Self::BYTES)
    }

    pub(crate) const fn checked_start(self) -> Option<u64> {
        self.0.checked_mul(Self::BYTES)
    }

    /// An offset or a length, less what is left over of its last sector.
    #[inline]
    pub(crate) const fn round_down(bytes: u64) -> u64 {
        Self::containing(bytes).start()
    }
}

impl fmt::Display for Sector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
