//! The PC's partition table: four entries in the first sector. One of them can lead to a chain of
//! further such sectors, each with one *logical* partition.

use super::table::{Partition, Table, bytes_of};
use crate::device::{Device, read_vec};
use crate::format::Sector;
use crate::probe::signatures::{has_boot_sector, identify, starts_as_xfs};
use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, KnownLayout};

const EXTENDED: [u8; 3] = [0x05, 0x0f, 0x85];
const GUARD_OF_GPT: u8 = 0xee;
const POWERPC_BOOT: u8 = 0x41;
/// Linux has no more.
const LAST_NUMBER: u32 = 255;

pub(super) enum Found {
    Table(Table),
    /// It only keeps old tools away from a GPT.
    GuardOfGpt,
}

#[derive(Clone, Copy, FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Entry {
    boot_flag: u8,
    _first_chs: [u8; 3],
    kind: u8,
    _last_chs: [u8; 3],
    first_sector: U32,
    sectors: U32,
}

impl Entry {
    /// Linux makes a device of every entry that has a size, even of type 0.
    fn is_used(&self) -> bool {
        self.sectors != 0
    }

    fn is_extended(&self) -> bool {
        self.is_used() && EXTENDED.contains(&self.kind)
    }

    fn partition(&self, number: u32, base: u64, sector_size: u64) -> Option<Partition> {
        let first = base + u64::from(self.first_sector.get());
        let bytes = bytes_of(first, self.sectors.get().into(), sector_size)?;
        let reserved_for = (self.kind == POWERPC_BOOT).then_some("a PowerPC boot loader");
        (self.is_used() && !self.is_extended()).then_some(Partition { number, bytes, reserved_for })
    }
}

fn entries_at(device: &dyn Device, offset: u64) -> Option<[Entry; 4]> {
    let sector = read_vec(device, offset, Sector::LEN).ok()?;
    let (entries, _) = <[Entry; 4]>::read_from_prefix(&sector[446..]).ok()?;
    // Linux looks at the boot flags only in the first sector.
    let has_flags = offset > 0 || entries.iter().all(|it| it.boot_flag & 0x7f == 0);
    let is_table = sector.ends_with(b"\x55\xaa") && has_flags;
    is_table.then_some(entries)
}

pub(super) fn read(device: &dyn Device) -> Option<Found> {
    let entries = entries_at(device, 0).filter(|entries| entries.iter().any(Entry::is_used))?;
    if entries.iter().any(|entry| entry.kind == GUARD_OF_GPT) {
        return Some(Found::GuardOfGpt);
    }
    // Partitioning a disk that held FAT or NTFS leaves most of that boot sector. Without a table, the
    // entries are a part of its boot code, or one entry that stands for the file system itself.
    let lies_on_disk = |entry: &Entry| {
        let end = u64::from(entry.first_sector.get()) + u64::from(entry.sectors.get());
        entry.first_sector != 0 && Sector(end).start() <= device.size()
    };
    if has_boot_sector(device) && !entries.iter().filter(|it| it.is_used()).all(lies_on_disk) {
        return None;
    }
    let sector_size = sector_size(device, &entries);
    let mut table = Table::default();
    for (number, entry) in (1..).zip(&entries) {
        table.partitions.extend(entry.partition(number, 0, sector_size));
    }
    let mut number = 5;
    for extended in entries.iter().filter(|entry| entry.is_extended()) {
        if add_logical(device, extended, sector_size, &mut number, &mut table).is_none() {
            table.incomplete = Some("its chain of logical partitions is broken");
        }
    }
    Some(Found::Table(table))
}

/// The table does not say how large its sectors are, so see at which size the partitions start with something.
fn sector_size(device: &dyn Device, entries: &[Entry; 4]) -> u64 {
    struct From<'a>(&'a dyn Device, u64);
    impl Device for From<'_> {
        fn size(&self) -> u64 {
            self.0.size().saturating_sub(self.1).max(1)
        }
        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
            self.0.read_at(self.1 + offset, buffer)
        }
    }
    let recognized = |size: u64| {
        let starts = entries.iter().filter(|it| it.is_used());
        let starts = starts.map(|entry| From(device, u64::from(entry.first_sector.get()) * size));
        starts.filter(|it| starts_as_xfs(it) || identify(it, false).is_some()).count()
    };
    let fits = |entry: &Entry| {
        (u64::from(entry.first_sector.get()) + u64::from(entry.sectors.get())) * 4096
            <= device.size()
    };
    let may_be_large = entries.iter().filter(|it| it.is_used()).all(fits);
    let is_large = may_be_large
        && (device.sector_size() == 4096 || recognized(4096) > recognized(Sector::BYTES));
    if is_large { 4096 } else { Sector::BYTES }
}

/// `None` if the chain cannot be followed to its end.
fn add_logical(
    device: &dyn Device,
    extended: &Entry,
    sector_size: u64,
    number: &mut u32,
    table: &mut Table,
) -> Option<()> {
    let first = u64::from(extended.first_sector.get());
    let end = (first + u64::from(extended.sectors.get())) * sector_size;
    let mut seen = Vec::new();
    let mut sector = first;
    while !seen.contains(&sector) && seen.len() < LAST_NUMBER as usize {
        seen.push(sector);
        let entries = entries_at(device, sector * sector_size)?;
        // A partition counts from its own table, and a link from the first.
        for (slot, entry) in entries.iter().enumerate() {
            // The last two slots often hold garbage, so Linux takes them only if they fit.
            let partition = entry.partition(*number, sector, sector_size);
            if let Some(partition) = partition.filter(|it| slot < 2 || it.bytes.end <= end) {
                table.partitions.push(partition);
                *number += 1;
            }
        }
        match entries.iter().find(|entry| entry.is_extended()) {
            Some(link) => sector = first + u64::from(link.first_sector.get()),
            None => return Some(()),
        }
    }
    None
}
