//! Goes down through partition tables and LVM, and says what each part at the bottom holds.

use super::lvm::{self, Member, PhysicalVolume};
use super::table::Table;
use super::{Disk, Holds, Part, gpt, mbr};
use crate::advice::{Container, Task};
use crate::device::{Device, Readers, Slices, read_vec};
use crate::probe::search::{Effort, has_usual_copy, is_covered_briefly, search};
use crate::probe::signatures::{
    ISO_IMAGE, Identity, Kind, array_member_by_end, identify, starts_as_xfs,
};
use crate::probe::superblock_at;
use crate::probe::superblock_at::first_ag_length;
use crate::{Devices, Foreign};
use std::sync::Arc;

/// Partitions in logical volumes in partitions are real. Much deeper is a table that lists itself.
const DEEPEST: usize = 6;
const MOST_PARTS: usize = 1024;
/// mkfs has never made a smaller one.
const SMALLEST_XFS: u64 = 16 << 20;

#[derive(Default)]
struct Explorer {
    parts: Vec<Part>,
    notes: Vec<String>,
    visited: usize,
}

pub(super) fn disk(device: Arc<dyn Device>) -> Disk {
    let slices = || Slices::whole(device.clone());
    let mut explorer = Explorer::default();
    if is_divided(&*device) {
        explorer.explore(String::new(), slices(), 0);
    }
    let Explorer { mut parts, notes, .. } = explorer;
    let is_xfs = |part: &Part| part.holds == Holds::Xfs;
    // A table or a label that leads to no XFS may have been written over one.
    let is_overwritten = !parts.is_empty()
        && !parts.iter().any(is_xfs)
        && search(&tracking_bad_sectors(slices()), first_ag_length(&*device), Effort::Brief)
            .is_some_and(|it| it.start == 0);
    if is_overwritten {
        parts.clear();
    }
    let identity = (parts.is_empty() && !is_overwritten && !starts_as_xfs(&*device))
        .then(|| identify(&*device, true));
    let holds = match identity.flatten().filter(|it| it.kind != Kind::File) {
        _ if !parts.is_empty() => Holds::Other { what: "partitions or logical volumes".into() },
        Some(identity) => by_signature(identity),
        // Whoever opens it finds out, with a search for copies of the superblock if need be.
        None => Holds::Xfs,
    };
    let whole = Part { is_whole_disk: true, ..Part::new(String::new(), slices(), holds) };
    Disk { whole, parts, notes }
}

/// A search reads much, and must spare bad sectors.
fn tracking_bad_sectors(slices: Slices) -> impl Device {
    Readers::new(Devices::new(slices)).data
}

/// Partitioning leaves the first bytes of a disk alone, so an old superblock may still start there.
fn has_sound_superblock(device: &dyn Device) -> bool {
    let has_mbr = || read_vec(device, 510, 2).is_ok_and(|end| end == b"\x55\xaa");
    match superblock_at::read(device, 0) {
        Ok(found) => found.geometry.is_v5() || !has_mbr(),
        Err(error) => matches!(error, crate::Error::Unsupported(_)),
    }
}

/// The boot sectors of other file systems end as an MBR does. An installer's ISO image has a real one.
fn table_of(device: &dyn Device) -> Option<Table> {
    let may_have_one = |it: Identity| it.foreign == Foreign::Partitioned || it.name == ISO_IMAGE;
    identify(device, false).is_none_or(may_have_one).then(|| read_table(device))?
}

fn read_table(device: &dyn Device) -> Option<Table> {
    // A GPT that was replaced by an MBR often leaves its backup behind, so the MBR decides.
    match mbr::read(device) {
        Some(mbr::Found::Table(table)) => Some(table),
        Some(mbr::Found::GuardOfGpt) => gpt::read(device).or_else(|| {
            Some(Table {
                incomplete: Some("both copies of its GPT are damaged"),
                ..Table::default()
            })
        }),
        None => gpt::read(device),
    }
}

fn is_divided(device: &dyn Device) -> bool {
    !has_sound_superblock(device)
        && (PhysicalVolume::read(device).is_some() || table_of(device).is_some())
}

fn by_signature(identity: Identity) -> Holds {
    match identity.kind {
        Kind::Container(container) => Holds::container(identity.name, container),
        Kind::File | Kind::Other => Holds::Other { what: identity.name.into() },
    }
}

impl Explorer {
    /// Explores one disk, real or in a logical volume. Its physical volumes may form groups.
    fn explore(&mut self, name: String, slices: Slices, depth: usize) {
        let mut members = Vec::new();
        let prefix = if name.is_empty() { String::new() } else { format!("{name}:") };
        self.descend(name, slices, depth, &mut members);
        let lvm::Assembled { volumes, strays } = lvm::assemble(&members);
        for (index, is_unused) in strays {
            let Member { name, slices, .. } = &members[index];
            let holds = if is_unused {
                Holds::Other { what: "an LVM physical volume that is in no group".into() }
            } else {
                Holds::container(
                    "an LVM physical volume whose metadata is damaged, or is on other disks",
                    Container::Lvm,
                )
            };
            self.parts.push(Part::new(name.clone(), slices.part(0..u64::MAX), holds));
        }
        for volume in volumes {
            let mut name = format!("{prefix}{}", volume.name);
            // Two groups can have one name.
            while self.parts.iter().any(|part| part.name == name) && self.visited <= MOST_PARTS {
                name.push('+');
            }
            match volume.slices {
                Ok(slices) => self.explore(name, slices, depth + 2),
                Err(what) => {
                    self.visited += 1;
                    let holds = Holds::container(what, Container::Lvm);
                    self.parts.push(Part::out_of_reach(name, volume.size, holds));
                }
            }
        }
    }

    fn descend(&mut self, name: String, slices: Slices, depth: usize, members: &mut Vec<Member>) {
        self.visited += 1;
        let holds = if depth > DEEPEST || self.visited > MOST_PARTS {
            Holds::unopened(
                "a volume past the limit of 1,024 volumes or 6 levels of nesting",
                "open it by its offset",
                None,
            )
        } else if has_sound_superblock(&slices) {
            // The first member of an array starts with the superblock of the whole.
            let is_short = superblock_at::read(&slices, 0)
                .is_ok_and(|it| it.geometry.bytes(it.geometry.data_blocks) > slices.size());
            array_member_by_end(&slices).filter(|_| is_short).map_or(Holds::Xfs, by_signature)
        } else if let Some(label) = PhysicalVolume::read(&slices) {
            return members.push(Member { name, slices, label });
        } else if let Some(table) =
            table_of(&slices).filter(|_| depth == 0 || !starts_as_xfs(&slices))
        {
            return self.descend_table(&name, &slices, table, depth, members);
        } else {
            let holds = contents(&slices);
            self.note_remains(&name, &slices, &holds);
            holds
        };
        self.parts.push(Part::new(name, slices, holds));
    }

    /// Formatting a partition anew leaves most of an old XFS. Only its owner knows if that was meant.
    fn note_remains(&mut self, name: &str, slices: &Slices, holds: &Holds) {
        if let Holds::Other { what } = holds
            && identify(slices, false).is_some()
            && has_usual_copy(&tracking_bad_sectors(slices.part(0..u64::MAX)))
        {
            self.notes.push(format!(
                "volume {name} holds {what} over the remains of an XFS. If it was formatted by mistake, \
 write nothing to it, and select it by name to check those remains"
            ));
        }
    }

    fn descend_table(
        &mut self,
        name: &str,
        slices: &Slices,
        table: Table,
        depth: usize,
        members: &mut Vec<Member>,
    ) {
        self.notes.extend(table.notes);
        for partition in table.partitions {
            let name = match name {
                "" => partition.number.to_string(),
                outer => format!("{outer}:{}", partition.number),
            };
            let size = partition.bytes.end - partition.bytes.start;
            let inner = slices.part(partition.bytes);
            match partition.reserved_for {
                Some(what) if !starts_as_xfs(&inner) => {
                    self.parts.push(Part::new(name, inner, Holds::Other { what: what.into() }))
                }
                _ if inner.size() == 0 => {
                    let holds = Holds::unopened(
                        "a partition past the end of the disk",
                        "copy the disk to its end",
                        None,
                    );
                    self.parts.push(Part::out_of_reach(name, size, holds));
                }
                _ => self.descend(name, inner, depth + 1, members),
            }
        }
        if let Some(why) = table.incomplete {
            let holds = Holds::unopened(
                format!("partitions that cannot be listed: {why}"),
                "find their offsets, for example with testdisk",
                None,
            );
            self.parts.push(Part::new(name.into(), slices.part(0..u64::MAX), holds));
        }
    }
}

/// What a part holds that has no sound superblock, label or table.
fn contents(slices: &Slices) -> Holds {
    const SEARCH: &str = "select it by name, so that all of it is searched for an XFS superblock";
    let ag_length = first_ag_length(slices);
    if starts_as_xfs(slices) {
        return Holds::Xfs;
    }
    if let Some(identity) =
        identify(slices, ag_length.is_some()).or_else(|| array_member_by_end(slices))
    {
        // The headers of an XFS right behind a signature would not have outlived its use.
        return if ag_length.is_some() { Holds::Xfs } else { by_signature(identity) };
    }
    let sighting = || search(&tracking_bad_sectors(slices.part(0..u64::MAX)), None, Effort::Brief);
    match if ag_length.is_some() { Some(0) } else { sighting().map(|it| it.start) } {
        Some(start)
            if slices.disk_offset(0).and_then(|it| it.checked_add_signed(start)) == Some(0) =>
        {
            return Holds::Other {
                what: "a part of an XFS that starts where the disk does".into(),
            };
        }
        Some(_) => return Holds::Xfs,
        None => {}
    }
    let head = read_vec(slices, 0, slices.size().min(1 << 20) as usize);
    let is_blank = head.as_ref().is_ok_and(|head| head.iter().all(|&byte| byte == 0));
    match head {
        Err(_) => Holds::unopened(
            "a volume whose first sectors cannot be read",
            SEARCH,
            Some(Task::Check),
        ),
        _ if slices.size() < SMALLEST_XFS => {
            Holds::Other { what: "no known signature, and it is too small for XFS".into() }
        }
        _ if is_blank && is_covered_briefly(slices) => {
            Holds::Other { what: "no file system".into() }
        }
        _ => Holds::unopened("no known signature", SEARCH, Some(Task::Check)),
    }
}
