//! What a round of the repair writes anew. It starts with what the inventory has found wrong, and only grows.

use crate::check::report::collector::Blame;
use crate::format::{Code, Group, Ino, Lsn};
use crate::inventory::facts::Role;
use crate::inventory::file::Faulty;
use crate::inventory::inode_set::InodeSet;
use crate::inventory::loss::HarmKind;
use crate::inventory::names::tree::NEW_LOST_AND_FOUND;
use crate::inventory::take::Inventory;
use crate::{Place, Result, Structure};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Scope {
    pub groups: BTreeSet<Group>,
    /// The users' files, each with its parts that are written.
    pub files: BTreeMap<Ino, Faulty>,
    /// The inodes that become free, or that are free and malformed.
    pub freed: BTreeSet<Ino>,
    /// The files in which only the check has found damage, so that the inventory has not listed them.
    pub doubted: BTreeMap<Ino, Structure>,
    pub superblocks: BTreeSet<Group>,
    pub metadata_files: bool,
    pub quota_records: bool,
    pub log: bool,
    /// The log must be ahead of this.
    pub newest_lsn: Option<Lsn>,
}

/// Whether the fault lies in what can be worked out again from the files, so that none of them is wrong.
fn is_derived(code: Code) -> bool {
    use Code::*;
    matches!(
        code,
        LsnAhead
            | WrongLinkCount
            | WrongParent
            | WrongAllocation
            | BadUnlinkedList
            | BadIndex
            | WrongQuota
    ) || is_about_space(code)
}

fn is_about_space(code: Code) -> bool {
    matches!(
        code,
        Code::DoublyOwned
            | Code::LeakedSpace
            | Code::WrongRefcount
            | Code::WrongReverseMap
            | Code::TreesDisagree
    )
}

impl Scope {
    pub(super) fn of(inventory: &Inventory) -> Result<Self> {
        let (facts, slots) = (&inventory.facts, &inventory.facts.slots);
        let mut scope = Self::default();
        scope.groups.extend(
            facts.groups.iter().filter(|(_, state)| !state.is_consistent).map(|(group, _)| *group),
        );
        scope.freed.extend(slots.ruined.iter().chain(slots.malformed.iter()));
        scope.freed.retain(|inode| !slots.in_use.contains(*inode) && slots.listed.contains(*inode));
        let vanished = scope.drop_names_of_vanished_files(inventory)?;
        for (&inode, about) in &facts.irregular {
            let exists = slots.in_use.contains(inode)
                || about.harms.has(HarmKind::Gone)
                || inode == NEW_LOST_AND_FOUND;
            match about.role {
                _ if !exists => {}
                Role::Internal => {
                    scope.metadata_files |= !about.faulty.is_empty() || !about.harms.is_empty()
                }
                Role::Kept if !vanished.contains(inode) => {
                    scope.freed.remove(&inode);
                    let is_new = !slots.in_use.contains(inode);
                    scope.add_file(inode, if is_new { Faulty::all() } else { about.faulty });
                }
                _ => _ = scope.freed.insert(inode),
            }
        }
        for claim in &inventory.conflicts {
            scope.add_inode(inventory, claim.inode(), Faulty::of(claim.fork()));
        }
        Ok(scope)
    }

    /// Returns the files of which nothing is left but their names.
    fn drop_names_of_vanished_files(&mut self, inventory: &Inventory) -> Result<InodeSet> {
        let mut vanished = InodeSet::default();
        if inventory
            .facts
            .irregular
            .values()
            .any(|it| it.role == Role::Kept && it.harms.has(HarmKind::Gone))
        {
            inventory.facts.each(|item| {
                if item.is_kept() && item.record.stat.mode == 0 && item.inode != inventory.root {
                    vanished.insert(item.inode);
                    item.links.iter().for_each(|link| self.add_file(link.directory, Faulty::DATA));
                }
                Ok(())
            })?;
        }
        Ok(vanished)
    }

    fn add_file(&mut self, inode: Ino, parts: Faulty) {
        if !parts.is_empty() {
            *self.files.entry(inode).or_default() |= parts | Faulty::FIELDS;
        }
    }

    /// Says whether it is a user's file.
    fn add_inode(&mut self, inventory: &Inventory, inode: Ino, parts: Faulty) -> bool {
        let facts = &inventory.facts;
        let is_there = facts.slots.in_use.contains(inode) || self.files.contains_key(&inode);
        match facts.irregular.get(&inode).map_or(Role::Kept, |it| it.role) {
            Role::Internal => self.metadata_files = true,
            Role::Kept if is_there => {
                self.add_file(inode, parts);
                return true;
            }
            _ => _ = self.freed.insert(inode),
        }
        false
    }

    /// Takes in what the check has found in a staged repair. Says whether that adds anything.
    pub(super) fn grow(&mut self, inventory: &Inventory, blame: &Blame) -> bool {
        let before = self.clone();
        self.newest_lsn = self.newest_lsn.max(blame.newest_lsn);
        blame.faults.iter().for_each(|(place, code)| self.add_fault(inventory, place, *code));
        // The obvious cure has not worked, so take in all that the faults touch.
        if *self == before {
            for (place, _) in &blame.faults {
                self.groups.extend(place.group);
                place
                    .inode
                    .into_iter()
                    .for_each(|inode| _ = self.add_inode(inventory, inode, Faulty::all()));
            }
        }
        if *self == before {
            let geometry = inventory.volume().geometry();
            self.groups.extend(
                (0..geometry.ag_count)
                    .map(Group::Ag)
                    .chain((0..geometry.realtime.group_count).map(Group::Realtime)),
            );
        }
        if *self == before {
            (self.metadata_files, self.quota_records) = (true, true);
        }
        *self != before
    }

    fn add_fault(&mut self, inventory: &Inventory, place: &Place, code: Code) {
        let parts = match place.structure {
            Structure::Log => return self.log = true,
            Structure::RealtimeSuperblock => return self.superblocks.extend([Group::Realtime(0)]),
            Structure::Superblock => {
                self.metadata_files |= matches!(
                    code,
                    Code::DanglingEntry | Code::WrongFileType | Code::MissingMetadataFile
                );
                return self.superblocks.extend([place.group.unwrap_or(Group::Ag(0))]);
            }
            Structure::Quota => return self.quota_records = true,
            Structure::RealtimeBitmap | Structure::RealtimeSummary if place.group.is_none() => {
                return self.metadata_files = true;
            }
            Structure::Inode if is_about_space(code) => return,
            // The inventory has seen to each `..`, so what is wrong is a file's parent pointer.
            Structure::Directory if code == Code::WrongParent => return,
            Structure::Inode if code == Code::WrongParent => Faulty::ATTRIBUTES,
            Structure::Inode => Faulty::FIELDS,
            Structure::Directory | Structure::DataMap | Structure::Symlink => Faulty::DATA,
            Structure::Attributes | Structure::AttributeMap => Faulty::ATTRIBUTES,
            _ => return self.groups.extend(place.group),
        };
        self.groups.extend(
            place.group.filter(|_| matches!(code, Code::WrongAllocation | Code::BadUnlinkedList)),
        );
        let Some(inode) = place.inode else { return };
        let was_written = self.files.get(&inode).is_some_and(|it| it.contains(parts));
        // The inventory has compared a directory's entries with its index, so the rest of it is derived.
        let is_harmless = is_derived(code)
            || place.structure == Structure::Directory
                && !matches!(code, Code::DanglingEntry | Code::DuplicateName);
        if self.add_inode(inventory, inode, parts) && !is_harmless && !was_written {
            self.doubted.entry(inode).or_insert(place.structure);
        }
    }
}
