//! The partition tables of SGI, Sun and Apple machines. All three are big-endian.

use super::table::{Partition, Table, bytes_of};
use crate::device::{Device, read_vec};
use crate::format::Sector;
use crate::format::basics::field::big_endian;

pub(super) fn read(device: &dyn Device) -> Option<Table> {
    let first = read_vec(device, 0, Sector::LEN).ok()?;
    let partitions = sgi(&first).or_else(|| sun(&first)).or_else(|| apple(device, &first))?;
    Some(Table { partitions, ..Table::default() })
}

fn number(bytes: &[u8], at: usize, length: usize) -> u64 {
    big_endian(&bytes[at..][..length])
}

/// SGI and Sun labels have entries that cover the label itself, or the whole disk.
fn partition(number: u32, first_sector: u64, sectors: u64) -> Option<Partition> {
    let reserved_for = (first_sector == 0).then_some("the disk label, or the whole disk");
    let bytes = bytes_of(first_sector, sectors, Sector::BYTES).filter(|_| sectors > 0)?;
    Some(Partition { number, bytes, reserved_for })
}

/// Sixteen entries of a length, a start and a type. All words of the sector add up to zero.
fn sgi(sector: &[u8]) -> Option<Vec<Partition>> {
    let words = sector.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
    let is_label = sector.starts_with(b"\x0b\xe5\xa9\x41") && words.fold(0, u32::wrapping_add) == 0;
    let entries = (1..).zip(sector[312..504].chunks(12));
    is_label.then(|| {
        entries
            .filter_map(|(slot, it)| partition(slot, number(it, 4, 4), number(it, 0, 4)))
            .collect()
    })
}

/// Eight entries of a first cylinder and a length. The 16-bit words of the sector cancel under XOR.
fn sun(sector: &[u8]) -> Option<Vec<Partition>> {
    let is_label = sector[508..510] == *b"\xda\xbe"
        && sector.chunks(2).fold(0, |all, it| all ^ big_endian(it)) == 0;
    let cylinder = number(sector, 436, 2) * number(sector, 438, 2);
    let entries = (1..).zip(sector[444..508].chunks(8));
    is_label.then(|| {
        entries
            .filter_map(|(slot, it)| partition(slot, number(it, 0, 4) * cylinder, number(it, 4, 4)))
            .collect()
    })
}

/// One block for each entry, from the second block on. Each says how many there are.
fn apple(device: &dyn Device, sector: &[u8]) -> Option<Vec<Partition>> {
    const MOST_ENTRIES: u64 = 255;
    let block = Some(number(sector, 2, 2))
        .filter(|it| sector.starts_with(b"ER") && it.is_multiple_of(Sector::BYTES) && *it > 0)?;
    let entry = |slot: u32| {
        read_vec(device, u64::from(slot) * block, Sector::LEN)
            .ok()
            .filter(|it| it.starts_with(b"PM"))
    };
    let count = number(&entry(1)?, 4, 4).min(MOST_ENTRIES) as u32;
    let partition = |(slot, entry): (u32, Vec<u8>)| {
        let is_map = entry[48..].starts_with(b"Apple_partition_map");
        let bytes = bytes_of(number(&entry, 8, 4), number(&entry, 12, 4), block)
            .filter(|it| !it.is_empty())?;
        Some(Partition {
            number: slot,
            bytes,
            reserved_for: is_map.then_some("an Apple partition map"),
        })
    };
    Some((1..=count).map_while(|slot| Some((slot, entry(slot)?))).filter_map(partition).collect())
}
