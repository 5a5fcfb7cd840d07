//! LVM2. A volume group pools *physical* volumes, and cuts *logical* ones from them in segments.

mod label;
mod text;

pub(super) use label::PhysicalVolume;

use crate::Device;
use crate::device::Slices;
use crate::format::Sector;
use std::collections::{BTreeMap, BTreeSet};
use text::Section;

/// More than any real volume has. Segments of segments could otherwise multiply without end.
const MOST_SLICES: usize = 1 << 16;

/// A physical volume that was found on the disk.
pub(super) struct Member {
    pub name: String,
    pub slices: Slices,
    pub label: PhysicalVolume,
    pub is_in_mirror: bool,
}

pub(super) struct LogicalVolume {
    /// `group/volume`.
    pub name: String,
    pub size: u64,
    /// Its bytes, or what it is if they cannot be had.
    pub slices: Result<Slices, String>,
}

pub(super) struct Assembled {
    pub volumes: Vec<LogicalVolume>,
    /// The members that no group's description names, by index, and whether each is known to be unused.
    pub strays: Vec<(usize, bool)>,
}

pub(super) fn assemble(members: &[Member]) -> Assembled {
    let texts = members.iter().flat_map(|member| &member.label.texts);
    let texts: Vec<_> = texts.map(|text| String::from_utf8_lossy(text)).collect();
    let parsed: Vec<_> = texts.iter().filter_map(|text| Section::parse(text)).collect();

    // Each member has a description of the whole group, and one may have missed the last change.
    let mut groups: Vec<_> = parsed.iter().filter_map(|text| text.sections().next()).collect();
    groups.sort_by_key(|(_, group)| (group.word("id"), std::cmp::Reverse(group.number("seqno"))));
    groups.dedup_by_key(|(_, group)| group.word("id"));

    let mut volumes = Vec::new();
    let mut is_stray = vec![true; members.len()];
    for (name, description) in groups {
        let group = Group::new(description, members);
        group.members.values().for_each(|&(index, _)| is_stray[index] = false);
        volumes.extend(group.volumes(name, members));
    }
    let strays = (0..members.len()).filter(|&index| is_stray[index]);
    Assembled {
        volumes,
        strays: strays.map(|index| (index, members[index].label.is_unused)).collect(),
    }
}

struct Group<'a> {
    description: &'a Section<'a>,
    /// The unit of all segments, in bytes.
    extent: u64,
    /// By their names in the description: each one's index, and where its first extent is.
    members: BTreeMap<&'a str, (usize, u64)>,
}

impl<'a> Group<'a> {
    fn new(description: &'a Section<'a>, found: &[Member]) -> Self {
        let member = |(name, member): (&'a str, &Section<'_>)| {
            let id = member.word("id")?.replace('-', "");
            let index = found.iter().position(|it| it.label.id == id.as_bytes())?;
            Some((name, (index, Sector(member.number("pe_start")?).checked_start()?)))
        };
        Self {
            description,
            extent: description.number("extent_size").unwrap_or(0).saturating_mul(Sector::BYTES),
            members: description.sections_in("physical_volumes").filter_map(member).collect(),
        }
    }

    fn volumes(&self, group_name: &str, members: &[Member]) -> Vec<LogicalVolume> {
        let all = || self.description.sections_in("logical_volumes");
        // A snapshot is a linear volume that holds only differences. While it is merged, its origin is not whole.
        let segments = all().flat_map(|(_, volume)| volume.sections());
        let in_snapshots: BTreeSet<_> = segments
            .flat_map(|(_, it)| {
                let merging = it.word("merging_store");
                [it.word("cow_store"), merging, merging.and(it.word("origin"))]
            })
            .flatten()
            .collect();
        let is_pool = |volume: &Section<'_>| {
            let mut kinds = volume.sections().filter_map(|(_, segment)| segment.word("type"));
            kinds.any(|kind| kind.ends_with("-pool") || kind == "snapshot")
        };
        let for_users = all().filter(|(name, volume)| {
            (volume.list("status").contains(&"VISIBLE") || in_snapshots.contains(name))
                && !is_pool(volume)
        });
        let describe = |(name, volume): (&str, &Section<'_>)| {
            let extents =
                volume.sections().filter_map(|(_, segment)| segment.number("extent_count"));
            LogicalVolume {
                name: format!("{group_name}/{name}").escape_default().to_string(),
                size: extents.fold(0, u64::saturating_add).saturating_mul(self.extent),
                slices: if in_snapshots.contains(name) {
                    Err("an LVM snapshot".into())
                } else {
                    self.join_segments(volume, members)
                },
            }
        };
        for_users.map(describe).collect()
    }

    fn join_segments(&self, volume: &Section<'_>, members: &[Member]) -> Result<Slices, String> {
        let malformed = || "an LVM volume whose description makes no sense".to_string();
        let bytes = |extents: Option<u64>| extents?.checked_mul(self.extent);
        let mut segments: Vec<_> = volume.sections().map(|(_, segment)| segment).collect();
        segments.sort_by_key(|segment| segment.number("start_extent"));
        let mut joined = members[0].slices.empty();
        let mut absent = 0;
        for segment in segments {
            let (member, first_extent) = match (segment.word("type"), segment.list("stripes")) {
                (Some("striped" | "linear"), &[member, first]) => (member, first.parse().ok()),
                (kind, _) => {
                    return Err(format!(
                        "an LVM volume of type {}",
                        kind.unwrap_or("?").escape_default()
                    ));
                }
            };
            let &(index, first_byte) =
                self.members.get(member).ok_or("an LVM volume that lies on other disks too")?;
            let start = bytes(first_extent)
                .and_then(|it| it.checked_add(first_byte))
                .ok_or_else(malformed)?;
            let length = bytes(segment.number("extent_count")).ok_or_else(malformed)?;
            // Where the disk is cut short, the later segments must still keep their places.
            if absent > 0 {
                joined.append_missing(absent);
            }
            let before = joined.size();
            if bytes(segment.number("start_extent")) != Some(before)
                || joined.slice_count() > MOST_SLICES
            {
                return Err(malformed());
            }
            joined.append(
                &members[index].slices,
                start..start.checked_add(length).ok_or_else(malformed)?,
            );
            absent = length - (joined.size() - before);
        }
        Ok(joined)
    }
}
