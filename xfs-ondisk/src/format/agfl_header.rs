//! How much of the free list's sector is header, and how much is slots. The AGF's rules need that too.

use super::{Be32, Be64, Geometry, Le32, Uuid};

layout! {
    /// What precedes the slots on v5.
    #[doc(alias = "xfs_agfl")]
    Header (36) {
        magic: Be32 = "magicnum" Hex,
        ag: Be32 = "seqno" Pointer,
        uuid: Uuid = "uuid" Uuid,
        lsn: Be64 = "lsn" Hex,
        crc: Le32 = "crc" Checksum,
    }
}

pub(crate) fn header_size(geometry: &Geometry) -> usize {
    geometry.by_version(0, size_of::<Header>())
}

pub(crate) fn capacity(geometry: &Geometry) -> usize {
    (geometry.sector_size as usize - header_size(geometry)) / size_of::<Be32>()
}
