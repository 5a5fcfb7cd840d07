//! The two formats of a metadump, which holds a file system's metadata and none of its data.

use super::{Be16, Be32, Be64};

/// `XFSM`, which starts format 1.
pub const MAGIC_V1: u32 = 0x5846_534d;
/// `XMD2`, which starts format 2.
pub const MAGIC_V2: u32 = 0x584d_4432;
/// The sectors that one [`Index`] can list.
pub const INDEX_SLOTS: usize = 63;
/// In format 2, an address has its device's number above this many bits.
pub(crate) const DEVICE_SHIFT: u32 = 54;
/// The one incompatible flag of format 2: the dump has blocks of the realtime device.
pub(crate) const HAS_REALTIME: u32 = 1;

bitflags::bitflags! {
    /// How a dump was made. Format 1 has these one bit higher, above a bit that says they are valid.
    #[derive(Clone, Copy)]
    pub(crate) struct DumpFlags: u32 {
        const OBFUSCATED = 1;
        const FULL_BLOCKS = 1 << 1;
        const DIRTY_LOG = 1 << 2;
        const EXTERNAL_LOG = 1 << 3;
    }
}

layout! {
    /// In format 1, what precedes each batch of sectors. One that is not full ends the dump.
    #[doc(alias = "xfs_metablock")]
    Index (512) {
        magic: Be32 = "magic" Hex,
        count: Be16 = "count" Decimal,
        sector_log: u8 = "blocklog" Decimal,
        flags: u8 = "info" Hex,
        sectors: [Be64; INDEX_SLOTS] = "daddr" Pointer,
    }
}

layout! {
    /// The start of format 2.
    #[doc(alias = "xfs_metadump_header")]
    Header (24) {
        magic: Be32 = "magic" Hex,
        version: Be32 = "version" Decimal,
        flags: Be32 = "compat_flags" Hex,
        incompatible_flags: Be32 = "incompat_flags" Hex,
        reserved: Be64 = "reserved" Padding,
    }
}

layout! {
    /// In format 2, what precedes each run of sectors.
    #[doc(alias = "xfs_meta_extent")]
    RunHeader (12) {
        address: Be64 = "addr" Hex,
        sectors: Be32 = "len" Decimal,
    }
}
