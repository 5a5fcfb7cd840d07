//! Numbers that must not be mixed up, and the answer that every check gives.

use std::fmt;
use std::ops::Range;

macro_rules! numbers {
    ($($(#[$meta:meta])* $name:ident($type:ty) = $format:literal;)*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub struct $name(pub $type);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, $format, self.0)
            }
        }
    )*};
}

numbers! {
    /// An allocation group.
    #[doc(alias = "agno")]
    Ag(u32) = "AG {}";
    /// A realtime group. A realtime device without groups counts as group 0.
    #[doc(alias = "rgno")]
    RtGroup(u32) = "realtime group {}";
    /// An inode number. After its file is deleted, another file can get it.
    Ino(u64) = "inode {}";
    /// A position on a device in units of 512 bytes, whatever the device's own sector size is.
    #[doc(alias = "daddr")]
    Sector(u64) = "{}";
}

pub(crate) const SECTOR_BYTES: u64 = 512;

/// One file: an inode number, and the generation that tells it from that number's other files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Inode {
    /// Its number.
    pub number: Ino,
    /// Its generation: `None` if the kernel cannot load the inode.
    pub generation: Option<u32>,
}

impl Inode {
    pub(crate) fn new(number: u64, generation: u32) -> Self {
        Self { number: Ino(number), generation: Some(generation) }
    }
}

impl fmt::Display for Inode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}

/// One of a file system's devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
#[doc(alias = "xfs_device")]
pub enum Device {
    /// The one that was mounted.
    Data,
    /// An external log.
    Log,
    /// The realtime device. An internal realtime section counts sectors as the data device does.
    #[cfg_attr(feature = "serde", serde(rename = "rt"))]
    Realtime,
}

impl Device {
    pub(crate) fn raw(self) -> u32 {
        match self {
            Self::Data => xfs_health_sys::XFS_DEV_DATA,
            Self::Log => xfs_health_sys::XFS_DEV_LOG,
            Self::Realtime => xfs_health_sys::XFS_DEV_RT,
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Data => "data device",
            Self::Log => "log device",
            Self::Realtime => "realtime device",
        })
    }
}

/// Sectors of a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct SectorRange {
    /// The device.
    pub device: Device,
    /// The first sector.
    pub start: Sector,
    /// The sector after the last.
    pub end: Sector,
}

impl SectorRange {
    /// These `sectors` of `device`.
    pub fn new(device: Device, sectors: Range<Sector>) -> Self {
        Self { device, start: sectors.start, end: sectors.end }
    }

    pub(crate) fn of(device: Device, sectors: Range<u64>) -> Self {
        Self::new(device, Sector(sectors.start)..Sector(sectors.end))
    }

    pub(crate) fn raw(&self) -> Range<u64> {
        self.start.0..self.end.0
    }

    pub(crate) fn holds(&self, other: Self) -> bool {
        self.device == other.device && self.start <= other.start && other.end <= self.end
    }

    /// How many sectors these are.
    pub fn sectors(&self) -> u64 {
        self.end.0.saturating_sub(self.start.0)
    }
}

/// The last sector is shown, not the one after it.
impl fmt::Display for SectorRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sectors() {
            0 | 1 => write!(f, "sector {} of the {}", self.start, self.device),
            _ => write!(f, "sectors {} to {} of the {}", self.start, self.end.0 - 1, self.device),
        }
    }
}

/// A file system's identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Uuid(pub [u8; 16]);

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        uuid::Uuid::from_bytes(self.0).hyphenated().fmt(f)
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Uuid {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Uuid {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let parsed = uuid::Uuid::try_parse(&String::deserialize(deserializer)?);
        parsed.map(|uuid| Self(uuid.into_bytes())).map_err(serde::de::Error::custom)
    }
}
