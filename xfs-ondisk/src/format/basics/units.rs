//! Numbers that must not be mixed up.

use crate::format::basics::convert::halves;
use core::fmt;

/// An inode number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[doc(alias = "xfs_ino_t")]
pub struct Ino(pub u64);

/// A block number with its group's number in the high bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[doc(alias = "xfs_fsblock_t")]
pub struct FsBlock(pub u64);

/// A part of a device that manages its own space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Group {
    /// An allocation group of the data device.
    Ag(u32),
    /// A realtime group. A realtime device without groups counts as group 0.
    Realtime(u32),
}

/// A position in the log: the pass over it in the high half, a 512-byte sector in the low half.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias = "xfs_lsn_t")]
pub struct Lsn(pub u64);

impl Lsn {
    /// Stands in a structure that was never logged.
    pub const NONE: Self = Self(u64::MAX);

    /// The position of `sector` in pass `cycle`.
    pub const fn new(cycle: u32, sector: u32) -> Self {
        Self((cycle as u64) << 32 | sector as u64)
    }

    /// The pass over the log.
    pub const fn cycle(self) -> u32 {
        halves(self.0)[0]
    }

    /// The sector within the log.
    pub const fn sector(self) -> u32 {
        halves(self.0)[1]
    }
}

/// A file system's identity.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    zerocopy::FromBytes,
    zerocopy::IntoBytes,
    zerocopy::Unaligned,
    zerocopy::Immutable,
    zerocopy::KnownLayout,
)]
#[repr(transparent)]
pub struct Uuid(pub [u8; 16]);

impl fmt::Display for Ino {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for FsBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ag(number) => write!(f, "AG {number}"),
            Self::Realtime(number) => write!(f, "realtime group {number}"),
        }
    }
}

impl fmt::Display for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.cycle(), self.sector())
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Lsn {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Lsn {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let parse = |(cycle, sector): (&str, &str)| {
            Some(Self::new(cycle.parse().ok()?, sector.parse().ok()?))
        };
        let parsed = String::deserialize(deserializer)?.split_once(':').and_then(parse);
        parsed.ok_or_else(|| serde::de::Error::custom("a log position must be CYCLE:SECTOR"))
    }
}

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        uuid::Uuid::from_bytes(self.0).hyphenated().fmt(f)
    }
}
