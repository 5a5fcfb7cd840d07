//! Where in the destination each name of the disk goes.

use super::abilities::Abilities;
use super::journal::Place;
use crate::format::Ino;
use crate::format::v5::checksum::crc_append;
use crate::format::v5::checksum::crc_of;
use crate::inventory::chosen::Chosen;
use crate::inventory::link::{Link, unpack_links};
use crate::inventory::take::Inventory;
use crate::sorter::Sorter;
use crate::{Error, Result};
use foldhash::HashSet;
use std::hash::BuildHasher;
use std::path::Path;

/// Stands for the destination itself.
pub(super) const TOP: Ino = Ino(u64::MAX);

pub(super) struct Layout<'a> {
    chosen: &'a Chosen<'a>,
    /// The directory whose entries go into the destination itself, if there is one.
    pub top: Option<Ino>,
    /// Whether the directories above each chosen path are left out.
    drops_ancestors: bool,
    /// The names that the destination would take for others, by their fingerprints.
    clashing: HashSet<u64>,
    reserved_name: Vec<u8>,
    drops_last_dot: bool,
}

/// A name that any file system takes, and that no other file has.
pub(super) fn safe_name(inode: Ino, name: &[u8]) -> Vec<u8> {
    let unique = crc_append(crc_of(name), &inode.0.to_le_bytes());
    // The end is kept, for the sake of the extension.
    let end = &name[name.len().saturating_sub(100)..];
    let mut safe = format!("{unique:08x}-").into_bytes();
    safe.extend(end.iter().map(|&byte| {
        if byte.is_ascii_alphanumeric() || b"-.+".contains(&byte) { byte } else { b'_' }
    }));
    safe.extend(safe.ends_with(b".").then_some(b'_'));
    safe
}

fn fingerprint(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

impl<'a> Layout<'a> {
    pub(super) fn new(
        inventory: &Inventory,
        chosen: &'a Chosen<'a>,
        drops_ancestors: bool,
        reserved_name: &str,
    ) -> Self {
        let top = match chosen.ends[..] {
            _ if !drops_ancestors || chosen.wants_entries_of(inventory.root) => {
                Some(inventory.root)
            }
            [Some(only)] => Some(only).filter(|it| inventory.facts.directories.contains_key(it)),
            _ => None,
        };
        Self {
            chosen,
            top,
            drops_ancestors,
            clashing: HashSet::default(),
            reserved_name: reserved_name.into(),
            drops_last_dot: false,
        }
    }

    /// Decides beforehand which of two names that differ only in case is kept, so that it does not depend on the order of copying.
    pub(super) fn adapt_to(
        &mut self,
        abilities: &Abilities,
        temporary_folder: &Path,
    ) -> Result<()> {
        self.drops_last_dot = abilities.drops_last_dot;
        if !abilities.ignores_case {
            return Ok(());
        }
        let names = Sorter::new(temporary_folder);
        let mut batch = names.batch();
        self.chosen.each(|item| {
            for link in item.links.iter().filter(|_| item.record.stat.mode != 0) {
                let folded = String::from_utf8_lossy(&link.name).to_uppercase();
                batch.push(fingerprint((self.folder_of(link), folded)), |record| link.pack(record));
            }
            Ok(())
        })?;
        let mut find_clashes = || {
            let mut cursor = names.cursor()?;
            while let Some((key, _)) = cursor.current() {
                let mut alike = Vec::new();
                cursor.visit_through(key, |_, link| {
                    alike.extend(unpack_links(link).map(|it| it.owned()))
                })?;
                alike.sort_by(|one, other| one.key().cmp(&other.key()));
                self.clashing.extend(alike.iter().skip(1).map(|link| fingerprint(link.key())));
            }
            Ok(())
        };
        batch.finish().and_then(|()| find_clashes()).map_err(Error::Write)
    }

    /// Whether a directory is made in the destination, or stands for it.
    pub(super) fn has_directory(&self, inode: Ino) -> bool {
        if self.drops_ancestors {
            self.chosen.wants_entries_of(inode)
        } else {
            self.chosen.has_directory(inode)
        }
    }

    fn folder_of(&self, link: &Link<'_>) -> Ino {
        if Some(link.directory) == self.top || !self.has_directory(link.directory) {
            TOP
        } else {
            link.directory
        }
    }

    /// Whether the destination is known not to keep this name.
    pub(super) fn refuses(&self, link: &Link<'_>) -> bool {
        self.drops_last_dot && link.name.ends_with(b".")
            || *link.name == self.reserved_name && self.folder_of(link) == TOP
            || !self.clashing.is_empty() && self.clashing.contains(&fingerprint(link.key()))
    }

    pub(super) fn place(&self, inode: Ino, link: &Link<'_>) -> Place {
        (
            self.folder_of(link),
            if self.refuses(link) { safe_name(inode, &link.name) } else { link.name.to_vec() },
        )
    }
}
