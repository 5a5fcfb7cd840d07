//! Stages all that a scope calls for.
//!
//! 1. Draft the files, and learn which blocks and inodes they give up.
//! 2. Rebuild the AGs that are damaged, or whose inodes change. Free the dropped blocks in the others.
//! 3. Write the files, which allocate from those AGs.
//! 4. Count what is free, and write the superblock and the log.

use super::base::Base;
use super::draft::{self, Draft, DraftReader};
use super::metadata_files::{self, FIRST_NEW, quota_kind};
use super::space::Space;
use super::staged::Staged;
use super::{files, log, superblock};
use crate::device::Section;
use crate::format::inode::{FileType, MetadataKind};
use crate::format::quota::{CHECKED_FLAGS, QuotaKind};
use crate::format::superblock::Superblock;
use crate::format::{Features, Group, Ino};
use crate::inventory::facts::Role;
use crate::inventory::file::Faulty;
use crate::inventory::loss::Harms;
use crate::inventory::names::tree::NEW_LOST_AND_FOUND;
use crate::repair::Action;
use crate::repair::disk::changes::Changes;
use crate::repair::scope::Scope;
use crate::volume::MetadataFile;
use crate::words::Count;
use crate::write::rebuild::Rebuilder;
use crate::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};

struct Round<'a> {
    base: &'a Base<'a>,
    scope: &'a Scope,
    staged: Staged,
    superblock: Superblock,
    metadata_files: Vec<MetadataFile>,
    rebuilds_metadata_files: bool,
}

pub(in crate::repair) fn run(base: &Base<'_>, scope: &Scope) -> Result<Staged> {
    let inventory = base.inventory;
    let metadata_files = metadata_files::known(inventory);
    let staged = Staged {
        devices: base.devices.clone(),
        changes: base.changes()?,
        actions: base.actions(),
        drafts: BTreeMap::new(),
        freed: BTreeMap::new(),
        inodes_in_use: 0,
        lost_bytes: Vec::new(),
        doubts: Vec::new(),
        keeps_blank_log: false,
        interim: superblock::mended(&base.start.opened.on_disk, inventory.root),
        rebuilt_ags: BTreeSet::new(),
        released: Default::default(),
    };
    let mut round = Round {
        base,
        scope,
        staged,
        superblock: superblock::mended(inventory.volume(), inventory.root),
        rebuilds_metadata_files: scope.metadata_files
            || !metadata_files::are_complete(inventory, &metadata_files),
        metadata_files,
    };
    let mut space = round.draft()?;
    let rebuilds_groups = !space.groups.is_empty();
    let log = log::stage(base, scope, &mut round.staged.changes)?;
    round.staged.keeps_blank_log = log == log::Outcome::KeptBlank;
    round.staged.actions.extend((log == log::Outcome::Reset).then_some(Action::ResetLog));
    round.staged.inodes_in_use = space.in_use.count();
    let has_work = rebuilds_groups
        || !round.staged.actions.is_empty()
        || !round.staged.drafts.is_empty()
        || !round.staged.freed.is_empty()
        || !scope.superblocks.is_empty()
        || scope.quota_records
        || inventory.volume().primary_error().is_some();
    if has_work {
        round.write(&mut space)?;
    }
    round.staged.devices = round.staged.changes.devices(&base.devices);
    Ok(round.staged)
}

impl<'a> Round<'a> {
    fn draft(&mut self) -> Result<Space<'a>> {
        let (inventory, scope) = (self.base.inventory, self.scope);
        let Staged { drafts, freed, .. } = &mut self.staged;
        let mut reader = DraftReader::new(inventory);
        for (&inode, &parts) in &scope.files {
            drafts.insert(inode, reader.read(inode, parts)?);
        }
        draft::add_names(inventory, drafts)?;
        let internal = inventory
            .facts
            .irregular
            .iter()
            .filter(|(_, it)| self.rebuilds_metadata_files && it.role == Role::Internal)
            .map(|(inode, _)| *inode);
        for inode in
            scope.freed.iter().copied().chain(internal).filter(|it| !drafts.contains_key(it))
        {
            let may_have_blocks = inventory.facts.slots.in_use.contains(inode)
                || inventory.facts.found.contains_key(&inode);
            freed.insert(
                inode,
                may_have_blocks
                    .then(|| reader.read(inode, Faulty::all()))
                    .transpose()?
                    .map(Box::new),
            );
        }
        let mut space = Space::new(inventory, &scope.groups);
        if self.rebuilds_metadata_files {
            self.metadata_files =
                metadata_files::draft_all(&mut reader, &self.metadata_files, drafts)?;
            // A quota file stays, and any other only hands its inode on.
            freed.retain(|inode, _| drafts.get(inode).is_none_or(|it| !it.relists_extents()));
            space.groups.extend(
                (0..inventory.volume().geometry().realtime.group_count).map(Group::Realtime),
            );
        }
        freed.iter().for_each(|(&inode, old)| space.free(inode, old.as_deref()));
        drafts.values().for_each(|draft| space.rewrite(draft));
        for file in self
            .metadata_files
            .iter()
            .filter(|it| !self.rebuilds_metadata_files && it.kind >= MetadataKind::RealtimeBitmap)
        {
            if space.groups.contains(&Group::Realtime(file.group)) {
                let draft =
                    Draft { kind: Some(file.kind), ..reader.read(file.inode, Faulty::DATA)? };
                space.rewrite(&draft);
                drafts.insert(file.inode, draft);
            }
        }
        space.add_groups_whose_inodes_change();
        Ok(space)
    }

    fn write(&mut self, space: &mut Space<'_>) -> Result<()> {
        let inventory = self.base.inventory;
        let volume = inventory.volume();
        let overlay = self.staged.changes.overlay(Section::Data)?.clone();
        // A file that is written anew may change its number of blocks, and what it was charged before is not known.
        let recounts_quotas = self.scope.quota_records
            || self.rebuilds_metadata_files
            || self.staged.drafts.values().any(|it| it.kind.is_none());
        let were_checked = QuotaKind::ALL.iter().any(|kind| kind.is_checked(&self.superblock));
        if recounts_quotas {
            self.superblock.quota_flags &= !CHECKED_FLAGS;
        }
        let mut rebuilder = Rebuilder::new(
            overlay,
            self.superblock,
            &volume.readers.devices.known_bad(Section::Data),
        )?;

        let realtime = space.write(&mut rebuilder, &mut self.staged)?;
        self.staged
            .actions
            .extend(space.groups.iter().map(|&group| Action::RebuildGroup { group }));
        self.free_inodes(&mut rebuilder, space)?;
        self.note_files();
        self.allocate_inodes(&mut rebuilder)?;
        files::write_all(&mut rebuilder, inventory, &self.staged.drafts, &realtime)?;
        self.mend_quotas(&mut rebuilder)?;
        self.staged
            .actions
            .extend((recounts_quotas && were_checked).then_some(Action::RecountQuotas));

        if self.rebuilds_metadata_files
            || volume.primary_error().is_some()
            || self.scope.superblocks.contains(&Group::Ag(0))
        {
            superblock::name_quota_files(&mut self.superblock, &self.metadata_files);
        }
        rebuilder.finish(&mut self.superblock)?;
        self.write_superblocks()
    }

    fn free_inodes(&mut self, rebuilder: &mut Rebuilder, space: &Space<'_>) -> Result<()> {
        let inventory = self.base.inventory;
        let is_deleted = |inode: &Ino| {
            inventory.facts.irregular.get(inode).is_some_and(|it| it.role == Role::Deleted)
        };
        let deleted: Vec<&Draft> = self
            .staged
            .freed
            .values()
            .flatten()
            .map(|it| &**it)
            .filter(|it| is_deleted(&it.number))
            .collect();
        for old in
            deleted.iter().filter_map(|it| files::old_inode(it, inventory.volume().geometry()))
        {
            // If that fails, the check finds the usage wrong, and the next round has it counted again.
            _ = rebuilder.refund(&old);
        }
        let files = deleted.len() as u64;
        let slots = &inventory.facts.slots;
        let mut inodes = 0;
        for inode in space.unusable_slots(self.staged.freed.keys().copied()).iter() {
            rebuilder.clear_inode(inode)?;
            inodes += u64::from(!slots.in_use.contains(inode));
        }
        self.staged.actions.extend((files > 0).then_some(Action::FreeDeleted { files }));
        self.staged.actions.extend((inodes > 0).then_some(Action::ClearInodes { inodes }));
        Ok(())
    }

    fn note_files(&mut self) {
        let Staged { drafts, actions, .. } = &mut self.staged;
        actions.extend(self.rebuilds_metadata_files.then_some(Action::RebuildMetadataFiles));
        actions
            .extend(drafts.contains_key(&NEW_LOST_AND_FOUND).then_some(Action::MakeLostAndFound));
        for draft in
            drafts.values().filter(|it| it.kind.is_none() && it.number != NEW_LOST_AND_FOUND)
        {
            let names = &draft.names[..draft.names.len().min(1)];
            let path = self
                .base
                .inventory
                .loss(draft.number, &draft.file.stat, names, &Harms::default())
                .paths
                .pop();
            let (data, is_directory) =
                (draft.parts.contains(Faulty::DATA), draft.file_type() == FileType::Directory);
            actions.push(Action::RewriteFile {
                inode: draft.number,
                path,
                entries: data && is_directory,
                data: data && !is_directory,
                attributes: draft.parts.contains(Faulty::ATTRIBUTES),
            });
        }
    }

    /// Gives the new files their numbers, wherever those are mentioned.
    fn allocate_inodes(&mut self, rebuilder: &mut Rebuilder) -> Result<()> {
        let drafts = &mut self.staged.drafts;
        let new = drafts.keys().filter(|it| **it == NEW_LOST_AND_FOUND || it.0 >= FIRST_NEW);
        let numbers: BTreeMap<Ino, Ino> = new
            .map(|&stand_in| Ok((stand_in, rebuilder.allocate_inode()?)))
            .collect::<Result<_>>()?;
        self.staged.inodes_in_use += numbers.len() as u64;
        let replace = |inode: &mut Ino| *inode = numbers.get(inode).copied().unwrap_or(*inode);
        self.metadata_files.iter_mut().for_each(|file| replace(&mut file.inode));
        for (_, mut draft) in std::mem::take(drafts) {
            replace(&mut draft.number);
            draft.names.iter_mut().for_each(|link| replace(&mut link.directory));
            draft.entries.iter_mut().for_each(|entry| replace(&mut entry.inode));
            drafts.insert(draft.number, draft);
        }
        Ok(())
    }

    fn mend_quotas(&mut self, rebuilder: &mut Rebuilder) -> Result<()> {
        let old = self.base.inventory.volume().superblock();
        for kind in QuotaKind::ALL {
            // A crash while the kernel counted has left new records unwritten. Its next count makes them anew too.
            let was_counting = self.base.start.opened.replay.is_some() && !kind.is_checked(old);
            let lost = match self.metadata_files.iter().find(|it| quota_kind(it) == Some(kind)) {
                Some(file) if self.scope.quota_records => {
                    Some(rebuilder.mend_quota_records(file.inode, kind)?)
                        .filter(|&it| it > 0 && !was_counting)
                        .map(|it| Count(it, "ID").to_string())
                }
                None if kind.is_checked(old) => Some("all IDs".into()),
                _ => None,
            };
            self.staged.doubts.extend(lost.map(|whose| {
                format!(
                    "the {} quota records of {whose} are lost, with any limits that they had",
                    kind.name()
                )
            }));
        }
        if self.scope.quota_records && !QuotaKind::ALL.iter().any(|kind| kind.is_checked(old)) {
            self.staged.actions.push(Action::RecountQuotas);
        }
        Ok(())
    }

    fn write_superblocks(&mut self) -> Result<()> {
        let volume = self.base.inventory.volume();
        let geometry = volume.geometry();
        let changes: &Changes = &self.staged.changes;
        let sb = &mut self.superblock;
        // With a clean log, nothing in it needs a feature, and no record is older than the superblock.
        if sb.is_v5() {
            (sb.features_log_incompat, sb.lsn) = Default::default();
        }
        changes.stage_superblock(0, sb)?;
        if geometry.realtime.blocks > 0 && !geometry.has(Features::ZONED) {
            let staged = crate::Volume::assume(changes.devices(&self.base.devices), *sb, *geometry);
            sb.free_rt_extents = (0..geometry.realtime.group_count)
                .map(|group| staged.free_realtime_extents(group))
                .sum::<Result<u64>>()?
                .into();
            changes.stage_superblock(0, sb)?;
        }
        let mut groups = self.scope.superblocks.clone();
        groups.extend(
            volume
                .primary_error()
                .or(self.base.start.opened.on_disk.primary_error())
                .map(|_| Group::Ag(0)),
        );
        // A crash while growing leaves the copies at the old size, and the kernel's scrub calls those corrupt.
        let stale =
            (1..geometry.ag_count).filter(|&ag| !superblock::has_sound_copy(volume, ag, sb));
        groups.extend(stale.map(Group::Ag));
        groups.extend(
            self.base
                .start
                .opened
                .on_disk
                .geometry()
                .has(Features::NEEDS_REPAIR)
                .then_some(Group::Ag(0)),
        );
        for &group in &groups {
            match group {
                Group::Ag(_) => changes.stage_superblock(geometry.group_offset(group, 0), sb)?,
                Group::Realtime(_) => changes
                    .overlay(Section::Realtime)?
                    .write_at(0, &superblock::realtime_block(sb, geometry))
                    .map_err(Error::Write)?,
            }
        }
        self.staged
            .actions
            .extend(groups.into_iter().map(|group| Action::RewriteSuperblock { group }));
        Ok(())
    }
}
