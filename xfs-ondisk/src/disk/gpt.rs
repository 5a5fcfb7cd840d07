//! The GUID partition table: a header in the second sector, and a backup in the last.

use super::table::{Partition, Table, bytes_of};
use crate::device::{Device, read_vec};
use crate::format::Sector;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout};

const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
/// Tools write 16 KiB.
const LARGEST_TABLE: u64 = 1 << 20;

/// Types whose partitions have no signature, as they are on disk.
const RESERVED: [(&[u8; 16], &str); 3] = [
    (b"Hah!IdontNeedEFI", "a BIOS boot loader"),
    (
        b"\x16\xe3\xc9\xe3\x5c\x0b\xb8\x4d\x81\x7d\xf9\x2d\xf0\x02\x15\xae",
        "space that Windows reserves",
    ),
    (b"\x38\x2d\x1a\x9e\x12\xc6\x16\x43\xaa\x26\x8b\x49\x52\x1e\x5a\x8b", "a PowerPC boot loader"),
];

#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Header {
    signature: [u8; 8],
    _revision: U32,
    size: U32,
    crc: U32,
    _reserved: U32,
    own_sector: U64,
    _other_sector_and_usable_space: [U64; 3],
    _disk_id: [u8; 16],
    entries_sector: U64,
    entry_count: U32,
    entry_size: U32,
    entries_crc: U32,
}

#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Entry {
    kind: [u8; 16],
    _id: [u8; 16],
    first_sector: U64,
    last_sector: U64,
}

/// An image does not know the sector size of its disk, so both are tried.
pub(super) fn read(device: &dyn Device) -> Option<Table> {
    const SECTOR_SIZES: [u64; 2] = [Sector::BYTES, 4096];
    let first = SECTOR_SIZES.into_iter().find_map(|size| read_copy(device, 1, size));
    first.or_else(|| {
        let backup = |size: u64| read_copy(device, (device.size() / size).checked_sub(1)?, size);
        let mut table = SECTOR_SIZES.into_iter().find_map(backup)?;
        table.notes.push("the first copy of the GPT is damaged; its backup was used".into());
        Some(table)
    })
}

fn read_copy(device: &dyn Device, sector: u64, sector_size: u64) -> Option<Table> {
    let mut bytes = read_vec(device, sector * sector_size, Sector::LEN).ok()?;
    let (header, _) = Header::read_from_prefix(&bytes[..]).ok()?;
    bytes[std::mem::offset_of!(Header, crc)..][..4].fill(0);
    let is_sound = header.signature == *b"EFI PART"
        && header.own_sector == sector
        && header.crc == CRC.checksum(bytes.get(..header.size.get() as usize)?);
    let entry_size = header.entry_size.get() as usize;
    let length = u64::from(header.entry_count.get()) * entry_size as u64;
    if !is_sound || entry_size < size_of::<Entry>() || length > LARGEST_TABLE {
        return None;
    }
    let start = header.entries_sector.get().checked_mul(sector_size)?;
    let entries = read_vec(device, start, length as usize).ok()?;
    if header.entries_crc != CRC.checksum(&entries) {
        return None;
    }
    let mut table = Table::default();
    for (number, entry) in (1..).zip(entries.chunks_exact(entry_size)) {
        let (entry, _) = Entry::ref_from_prefix(entry).ok()?;
        let first = entry.first_sector.get();
        let sectors = entry.last_sector.get().checked_sub(first).and_then(|it| it.checked_add(1));
        let reserved_for = RESERVED.iter().find(|(kind, _)| **kind == entry.kind).map(|it| it.1);
        match sectors.and_then(|sectors| bytes_of(first, sectors, sector_size)) {
            _ if entry.kind == [0; 16] => {}
            Some(bytes) => table.partitions.push(Partition { number, bytes, reserved_for }),
            None => table.incomplete = Some("its GPT has an entry that makes no sense"),
        }
    }
    Some(table)
}
