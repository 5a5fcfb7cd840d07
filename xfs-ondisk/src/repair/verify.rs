//! The second gate: each file is as the inventory has it.
//!
//! The check alone would pass a repair that deleted everything.

use super::source::{self, in_pieces};
use super::stage::Staged;
use super::stage::draft::Draft;
use crate::check::Report;
use crate::device::Section;
use crate::format::attr::Namespace;
use crate::format::inode::{FileType, Fork};
use crate::format::{Geometry, Ino};
use crate::inventory::extent_list::covered;
use crate::inventory::facts::Role;
use crate::inventory::file::{Faulty, unpack_attributes};
use crate::inventory::take::Inventory;
use crate::volume::File;
use crate::{Result, Volume};
use rangemap::RangeSet;
use std::collections::BTreeSet;
use std::ops::Range;

/// The first difference, in words.
pub(super) fn difference(
    inventory: &Inventory,
    staged: &Staged,
    report: &Report,
) -> Result<Option<String>> {
    if report.covered.inodes != staged.inodes_in_use {
        return Ok(Some(format!(
            "it would have {} inodes in use, and should have {}",
            report.covered.inodes, staged.inodes_in_use
        )));
    }
    let volume = Volume::open_uncached(staged.devices.clone())?;
    for (inode, section, bytes) in overwritten(inventory, staged)? {
        for piece in in_pieces(bytes) {
            let [before, after] = [inventory.volume(), &volume]
                .map(|it| source::read(it.device(section)?, section, &piece));
            if before? != after? {
                return Ok(Some(format!("it would overwrite a part of inode {inode}")));
            }
        }
    }
    for draft in staged.drafts.values() {
        if !is_as_drafted(&volume.file(draft.number)?, draft)? {
            return Ok(Some(format!("inode {} would not hold what it should", draft.number)));
        }
    }
    Ok(None)
}

/// The parts of inodes and of their blocks that should stay as they are, and that lie in staged sectors.
fn overwritten(inventory: &Inventory, staged: &Staged) -> Result<Vec<(Ino, Section, Range<u64>)>> {
    let (volume, facts) = (inventory.volume(), &inventory.facts);
    let geometry = volume.geometry();
    let [data, realtime] =
        [Section::Data, Section::Realtime].map(|section| staged.changes.written(section));
    let mut parts = Vec::new();
    let stays = |inode: Ino| {
        facts.slots.in_use.contains(inode)
            && !staged.drafts.contains_key(&inode)
            && !staged.freed.contains_key(&inode)
    };
    for inode in data.iter().flat_map(|bytes| slots_in(geometry, bytes)).filter(|&it| stays(it)) {
        let start = geometry.inode_offset(inode);
        parts.push((inode, Section::Data, start..start + u64::from(geometry.inode_size)));
    }
    if data.is_empty() {
        return Ok(parts);
    }
    facts.records.each_claim(|claim| {
        if !claim.is_of_file() || claim.is_map_block() {
            return;
        }
        let (group, block) = geometry.split_position(claim.start);
        let (section, start) = (volume.section_of(group), geometry.group_offset(group, block));
        let bytes = start..start + geometry.bytes(claim.blocks.into());
        let written: &RangeSet<u64> = if section == Section::Data { &data } else { &realtime };
        if bytes.is_empty() || !written.overlaps(&bytes) {
            return;
        }
        let inode = claim.inode();
        let is_users = facts.irregular.get(&inode).is_none_or(|it| it.role == Role::Kept)
            && !staged.freed.contains_key(&inode);
        // A draft may have given up some of its blocks to the headers or to inodes, and is listed for that.
        let has_it = staged.drafts.get(&inode).is_none_or(|it| {
            !it.drops(&claim)
                && !staged.lost_bytes.iter().any(|lost| lost.0 == inode)
                && !claim.extent().unwritten
        });
        if is_users && has_it {
            parts.extend(
                written
                    .overlapping(&bytes)
                    .map(|it| (inode, section, it.start.max(bytes.start)..it.end.min(bytes.end))),
            );
        }
    })?;
    Ok(parts)
}

fn slots_in(geometry: &Geometry, bytes: &Range<u64>) -> impl Iterator<Item = Ino> {
    bytes.clone().step_by(geometry.inode_size as usize).map(|offset| geometry.inode_at(offset))
}

fn is_as_drafted(file: &File<'_>, draft: &Draft) -> Result<bool> {
    let (inode, stat) = (file.inode(), &draft.file.stat);
    if draft.kind.is_some() {
        return Ok(true);
    }
    let has_data = match file.file_type() {
        FileType::Regular => {
            let extents = file.extents(Fork::Data)?;
            inode.size() == stat.size
                && covered(&extents) == covered(draft.file.data.extents.iter().chain(&draft.copies))
                && (!draft.copies.is_empty() || extents == draft.file.data.extents)
        }
        FileType::Directory if draft.parts.contains(Faulty::DATA) => {
            let entries = file.entries()?;
            let found: BTreeSet<_> =
                entries.iter().map(|it| (it.inode, it.name.as_bytes())).collect();
            found == draft.entries.iter().map(|it| (it.inode, &it.name[..])).collect()
        }
        FileType::Symlink => file.link_target()?.as_bytes() == draft.file.target,
        _ => true,
    };
    let attributes = file.attributes()?;
    let found = attributes.iter().map(|it| (it.namespace, it.name.as_bytes(), &it.value[..]));
    let wanted =
        unpack_attributes(&draft.file.attributes).map(|it| (it.namespace, it.name, it.value));
    let core = inode.core();
    Ok(has_data
        && without_pointers(found) == without_pointers(wanted)
        && (core.mode.get(), core.uid.get(), core.gid.get()) == (stat.mode, stat.uid, stat.gid))
}

fn without_pointers<'a>(
    all: impl Iterator<Item = (Namespace, &'a [u8], &'a [u8])>,
) -> BTreeSet<(u8, &'a [u8], &'a [u8])> {
    all.filter(|it| it.0 != Namespace::Parent)
        .map(|(namespace, name, value)| (namespace as u8, name, value))
        .collect()
}
