//! Goes down through RAID members, partition tables and LVM, and says what each part at the bottom holds.
//!
//! Tools leave old signatures behind, so one device can have several. They count in the order that
//! blkid, the kernel and LVM give them:
//!
//! 1. The superblock of an md array.
//! 2. A sound XFS superblock, whose checksum shows that no table has been written into its sector.
//! 3. A partition table. LVM refuses a disk that has one.
//! 4. An LVM label.
//! 5. The signature of anything else.

use super::lvm::{self, Member, PhysicalVolume};
use super::table::Table;
use super::{Content, Disk, Holds, Part, gpt, labels, mbr};
use crate::advice::{Container, Task};
use crate::device::{Device, Readers, Slices, read_vec};
use crate::probe::blank::is_blank;
use crate::probe::search::{Effort, has_usual_copy, is_covered_briefly, search};
use crate::probe::signatures::{ARRAY_MEMBER, Identity, Kind, identify, starts_as_xfs};
use crate::probe::superblock_at::first_ag_length;
use crate::probe::{array, superblock_at};
use crate::{Devices, Foreign};
use std::collections::BTreeSet;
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
    names: BTreeSet<String>,
    /// Whether the part in hand lies in one half of a mirror.
    is_in_mirror: bool,
}

const OLD_SIGNATURE: &str = "the disk starts with the signature of an older XFS, which blkid still shows. Its volumes were made over that file system, so it is not checked";

pub(super) fn disk(device: Arc<dyn Device>) -> Disk {
    let all = Slices::whole(device);
    let mut explorer = Explorer::default();
    // A mirror that takes the whole disk stands for the disk, whatever it holds.
    let mut member = None;
    let slices = match array_member(&all).map(|member| member.mirrored) {
        Some(None) => {
            let whole = Part {
                is_whole_disk: true,
                ..Part::new(String::new(), all, by_signature(ARRAY_MEMBER))
            };
            return Disk { whole, parts: Vec::new(), notes: Vec::new() };
        }
        Some(Some(data)) => {
            explorer.is_in_mirror = true;
            let slices = all.part(data.clone());
            member = Some((all.into(), data.start));
            slices
        }
        None => all,
    };
    let again = || slices.part(0..u64::MAX);
    if is_divided(&slices) {
        explorer.explore(String::new(), again(), 0);
    }
    let Explorer { mut parts, mut notes, is_in_mirror, .. } = explorer;
    let is_xfs = |part: &Part| part.holds == Holds::Xfs;
    // A table or a label that leads to no XFS may have been written over one.
    let is_overwritten = !parts.is_empty()
        && !parts.iter().any(is_xfs)
        && search(&tracking_bad_sectors(again()), first_ag_length(&slices), Effort::Brief)
            .is_some_and(|it| it.start == 0);
    if is_overwritten {
        parts.clear();
    }
    if !parts.is_empty() && starts_as_xfs(&slices) {
        notes.push(OLD_SIGNATURE.into());
    }
    let identity = (parts.is_empty() && !is_overwritten && !starts_as_xfs(&slices))
        .then(|| identify(&slices, true));
    let holds = match identity.flatten().filter(|it| it.kind != Kind::File) {
        _ if !parts.is_empty() => Holds::Other { what: "partitions or logical volumes".into() },
        Some(identity) => by_signature(identity),
        // Whoever opens it finds out, with a search for copies of the superblock if need be.
        None => Holds::Xfs,
    };
    let is_whole_disk = slices.disk_offset(0).is_none_or(|start| start == 0);
    let whole =
        Part { is_whole_disk, is_in_mirror, member, ..Part::new(String::new(), slices, holds) };
    Disk { whole, parts, notes }
}

/// The md superblock of this very device, and not of a partition at its end.
fn array_member(device: &dyn Device) -> Option<array::Member> {
    let member = array::member(device)?;
    let is_of_a_partition = member.old_extent.as_ref().is_some_and(|extent| {
        let partitions = table_of(device).map(|table| table.partitions).unwrap_or_default();
        partitions.iter().any(|it| it.bytes.start <= extent.start && extent.end <= it.bytes.end)
    });
    (!is_of_a_partition).then_some(member)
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

fn table_of(device: &dyn Device) -> Option<Table> {
    // A GPT that was replaced by an MBR often leaves its backup behind, so the MBR decides.
    match mbr::read(device) {
        Some(mbr::Found::Table(table)) => Some(table),
        Some(mbr::Found::GuardOfGpt) => gpt::read(device).or_else(|| {
            Some(Table {
                incomplete: Some("both copies of its GPT are damaged"),
                ..Table::default()
            })
        }),
        // Linux ignores a GPT whose first sector is gone. It is still worth reading, unless the disk has a newer use.
        None => labels::read(device).or_else(|| {
            let is_unclaimed =
                identify(device, false).is_none_or(|it| it.foreign == Foreign::Partitioned);
            is_unclaimed.then(|| gpt::read(device))?
        }),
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
            self.add(Part::new(name.clone(), slices.part(0..u64::MAX), holds));
        }
        // A volume may have segments in several members, so one mirror among them makes all of it one.
        let outer = self.is_in_mirror;
        self.is_in_mirror |= members.iter().any(|member| member.is_in_mirror);
        let count = volumes.len();
        for (done, volume) in volumes.into_iter().enumerate() {
            let mut name = format!("{prefix}{}", volume.name);
            if self.visited > MOST_PARTS {
                let what = format!(
                    "the first of {} logical volumes past the limit of {MOST_PARTS}",
                    count - done
                );
                self.add(Part::out_of_reach(
                    name,
                    volume.size,
                    Holds::container(what, Container::Lvm),
                ));
                break;
            }
            // Two groups can have one name.
            while self.names.contains(&name) {
                name.push('+');
            }
            match volume.slices {
                Ok(slices) => self.explore(name, slices, depth + 2),
                Err(what) => {
                    self.visited += 1;
                    let holds = Holds::container(what, Container::Lvm);
                    self.add(Part::out_of_reach(name, volume.size, holds));
                }
            }
        }
        self.is_in_mirror = outer;
    }

    fn add(&mut self, part: Part) {
        self.names.insert(part.name.clone());
        self.parts.push(Part { is_in_mirror: self.is_in_mirror, ..part });
    }

    fn descend(&mut self, name: String, slices: Slices, depth: usize, members: &mut Vec<Member>) {
        self.visited += 1;
        let holds = if depth > DEEPEST || self.visited > MOST_PARTS {
            Holds::unopened(
                "a volume past the limit of 1,024 volumes or 6 levels of nesting",
                "open it by its offset",
                None,
            )
        } else if let Some(member) = array_member(&slices) {
            let Some(data) = member.mirrored else {
                return self.add(Part::new(name, slices, by_signature(ARRAY_MEMBER)));
            };
            let outer = std::mem::replace(&mut self.is_in_mirror, true);
            self.descend(name.clone(), slices.part(data.clone()), depth + 1, members);
            if let Some(part) = self.parts.last_mut().filter(|part| part.name == name) {
                part.member = Some((slices.into(), data.start));
            }
            self.is_in_mirror = outer;
            return;
        } else if has_sound_superblock(&slices) {
            Holds::Xfs
        } else if let Some(table) =
            table_of(&slices).filter(|_| depth == 0 || !starts_as_xfs(&slices))
        {
            return self.descend_table(&name, &slices, table, depth, members);
        } else if let Some(label) = PhysicalVolume::read(&slices) {
            return members.push(Member { name, slices, label, is_in_mirror: self.is_in_mirror });
        } else {
            let (holds, content) = contents(&slices);
            self.note_remains(&name, &slices, &holds);
            let part = Part::new(name, slices, holds);
            return self.add(Part { content: content.unwrap_or(part.content), ..part });
        };
        self.add(Part::new(name, slices, holds));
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
                    self.add(Part::new(name, inner, Holds::Other { what: what.into() }))
                }
                _ if inner.size() == 0 => {
                    let holds = Holds::unopened(
                        "a partition past the end of the disk",
                        "copy the disk to its end",
                        None,
                    );
                    self.add(Part::out_of_reach(name, size, holds));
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
            self.add(Part::new(name.into(), slices.part(0..u64::MAX), holds));
        }
    }
}

/// What a part holds that has no sound superblock, label or table, and whether that is blank or unknown.
fn contents(slices: &Slices) -> (Holds, Option<Content>) {
    const SEARCH: &str = "select it by name, so that all of it is searched for an XFS superblock";
    let ag_length = first_ag_length(slices);
    // The headers of an XFS right behind a signature would not have outlived its use.
    if starts_as_xfs(slices) || ag_length.is_some() {
        return (Holds::Xfs, None);
    }
    if let Some(identity) = identify(slices, false) {
        return (by_signature(identity), None);
    }
    let other = |what: &str| Holds::Other { what: what.into() };
    let sighting = search(&tracking_bad_sectors(slices.part(0..u64::MAX)), None, Effort::Brief);
    match sighting
        .map(|it| slices.disk_offset(0).and_then(|start| start.checked_add_signed(it.start)))
    {
        Some(Some(0)) => return (other("a part of an XFS that starts where the disk does"), None),
        Some(_) => return (Holds::Xfs, None),
        None => {}
    }
    let content = if is_blank(slices) { Content::Blank } else { Content::Unknown };
    let holds = match read_vec(slices, 0, slices.size().min(1 << 20) as usize) {
        Err(_) => Holds::unopened(
            "a volume whose first sectors cannot be read",
            SEARCH,
            Some(Task::Check),
        ),
        _ if slices.size() < SMALLEST_XFS => {
            other("no known signature, and it is too small for XFS")
        }
        Ok(head) if head.iter().all(|&byte| byte == 0) && is_covered_briefly(slices) => {
            other("no file system")
        }
        _ => Holds::unopened("no known signature", SEARCH, Some(Task::Check)),
    };
    (holds, Some(content))
}
