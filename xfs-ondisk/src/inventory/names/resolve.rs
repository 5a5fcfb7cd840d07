//! Decides the names of each inode, from the entries that lead to it and from its parent pointers.

use crate::format::inode::{FileType, Fork, MetadataKind};
use crate::format::quota::{self, QuotaKind, QuotaRecord};
use crate::format::{Features, Ino, Layout};
use crate::inventory::facts::{Directory, Facts, Irregular, Role};
use crate::inventory::file::{Faulty, FileRecord, Marks};
use crate::inventory::link::{Link, Source, unpack_links};
use crate::inventory::loss::HarmKind;
use crate::inventory::slots::Slots;
use crate::volume::MetadataFile;
use crate::{Name, Result, Volume};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;

/// What can be judged only when all names are known.
#[derive(Default)]
pub(crate) struct Leftovers {
    /// The files that have no name at all. Directories are not among them.
    pub orphans: Vec<Ino>,
    /// Those that have fewer names than their link counts say, and those that have more.
    pub lack_names: Vec<Ino>,
    pub have_extra_names: Vec<Ino>,
    /// The directories that have had an entry taken away, each with the reason.
    pub wrong_entries: Vec<(Ino, String)>,
    /// Whether the parent pointers of some file are not all known.
    pub lacks_pointers: bool,
}

struct Resolver<'a> {
    volume: &'a Volume,
    root: Ino,
    /// Whether only some paths were read, so that other names are unknown.
    is_partial: bool,
    slots: &'a Slots,
    directories: &'a mut HashMap<Ino, Directory>,
    irregular: &'a mut BTreeMap<Ino, Irregular>,
    internal: &'a mut Vec<MetadataFile>,
    leftovers: Leftovers,
}

pub(crate) fn run(
    volume: &Volume,
    facts: &mut Facts,
    root: Ino,
    is_partial: bool,
) -> Result<Leftovers> {
    let Facts { records, slots, directories, irregular, internal, .. } = facts;
    let has_metadata_directory = volume.geometry().has(Features::METADIR);
    if has_metadata_directory {
        directories.entry(Ino(root.0 + 1)).and_modify(|it| it.is_internal = true);
    }
    let mut resolver = Resolver {
        volume,
        root,
        is_partial,
        slots,
        directories,
        irregular,
        internal,
        leftovers: Leftovers::default(),
    };
    let named_by_superblock: HashSet<Ino> = resolver.internal.iter().map(|it| it.inode).collect();
    let has_pointers = volume.geometry().has(Features::PARENT) && !is_partial;
    records.each_file(|inode, record, links| {
        // A damaged file of the metadata directory looks like a user's.
        let is_internal = || {
            has_metadata_directory && unpack_links(links).any(|link| resolver.is_in_internal(&link))
        };
        if !is_plain(&record, links, has_pointers)
            || named_by_superblock.contains(&inode)
            || is_internal()
        {
            resolver.resolve(inode, &record, unpack_links(links).collect());
        }
        Ok(())
    })?;
    Ok(resolver.leftovers)
}

/// Whether it has one sound entry, with which all else agrees, as nearly every file has.
#[inline]
fn is_plain(record: &FileRecord<'_>, links: &[u8], has_pointers: bool) -> bool {
    let (stat, mut links) = (&record.stat, unpack_links(links));
    let (Some(link), None) = (links.next(), links.next()) else { return false };
    let mut pointers = record.attributes().filter_map(|it| Some((it.parent()?.0, it.name)));
    link.is_certain()
        && stat.links == 1
        && !stat.is(FileType::Directory)
        && !stat.has(Marks::LOST | Marks::INTERNAL)
        && link.file_type.is_none_or(|it| stat.is(it))
        && (!has_pointers || pointers.next() == Some(link.key()) && pointers.next().is_none())
}

impl Resolver<'_> {
    fn about(&mut self, inode: Ino) -> &mut Irregular {
        self.irregular.entry(inode).or_default()
    }

    fn is_in_internal(&self, link: &Link<'_>) -> bool {
        self.directories.get(&link.directory).is_some_and(|it| it.is_internal)
    }

    fn reject(&mut self, link: &Link<'_>, why: &str) {
        if link.is_certain() {
            let reason = format!("its entry {} {why}", Name::from(&*link.name));
            self.leftovers.wrong_entries.push((link.directory, reason));
        }
    }

    #[cold]
    fn resolve(&mut self, inode: Ino, record: &FileRecord<'_>, mut links: Vec<Link<'_>>) {
        let stat = &record.stat;
        links.sort_by(|one, other| (one.key(), one.source).cmp(&(other.key(), other.source)));
        let count_on_disk = links.len();
        links.dedup_by(|next, kept| next.key() == kept.key());
        if let Some(role) = self.role_besides_kept(inode, record, &links) {
            for link in links.iter().filter(|it| !self.is_in_internal(it)).collect::<Vec<_>>() {
                self.reject(link, "leads to a file that is no user's");
            }
            return self.set_aside(inode, role, &links);
        }
        links.retain(|link| !self.is_in_internal(link));
        let mut names = self.choose(inode, record, &links);
        if stat.is(FileType::Directory) {
            return self.place_directory(inode, record, names);
        }
        if names.iter().any(|it| it.file_type.is_some_and(|it| stat.mode != 0 && !stat.is(it))) {
            self.about(inode).harms.add(
                HarmKind::InDoubt,
                "its directory entry gives it another type than its inode does",
            );
            names.iter().for_each(|link| {
                self.irregular.entry(link.directory).or_default().faulty |= Faulty::DATA
            });
            names.iter_mut().for_each(|link| link.file_type = stat.file_type());
        }
        self.compare_link_count(inode, record, names.len());
        if names != links || names.len() != count_on_disk || names.is_empty() {
            self.about(inode).names = Some(names.iter().map(Link::owned).collect());
        }
        // An entry that is there twice must go, though no name does.
        for link in names.iter().filter(|it| links.len() < count_on_disk || !it.is_certain()) {
            self.about(link.directory).faulty |= Faulty::DATA;
        }
    }

    fn compare_link_count(&mut self, inode: Ino, record: &FileRecord<'_>, names: usize) {
        let stat = &record.stat;
        let is_known = !stat.has(Marks::LOST) && !self.is_partial;
        match names as u64 {
            0 if stat.mode != 0 => self.leftovers.orphans.push(inode),
            count if !is_known || count == u64::from(stat.links) => return,
            count if count < stat.links.into() => self.leftovers.lack_names.push(inode),
            _ => self.leftovers.have_extra_names.push(inode),
        }
        self.about(inode).faulty |= Faulty::FIELDS;
    }

    /// `None` if it is a user's file.
    fn role_besides_kept(
        &mut self,
        inode: Ino,
        record: &FileRecord<'_>,
        links: &[Link<'_>],
    ) -> Option<Role> {
        let stat = &record.stat;
        let geometry = self.volume.geometry();
        let is_named = links.iter().any(|it| it.is_certain() && !self.is_in_internal(it));
        let is_metadata_root = geometry.has(Features::METADIR) && inode.0 == self.root.0 + 1;
        if inode == self.root {
            return None;
        } else if stat.has(Marks::INTERNAL) || is_metadata_root {
            return Some(Role::Internal);
        } else if stat.is(FileType::Symlink) && stat.size == 0 && !stat.has(Marks::LOST) {
            return Some(Role::Deleted);
        } else if is_named
            && !(stat.mode == 0o100000
                && self
                    .internal
                    .iter()
                    .any(|it| it.inode == inode && it.kind >= MetadataKind::RealtimeBitmap))
        {
            self.internal.retain(|it| it.inode != inode);
            return None;
        }
        let is_listed =
            self.internal.iter().any(|it| it.inode == inode) && !stat.is(FileType::Directory);
        if is_listed || links.iter().any(|it| self.is_in_internal(it)) {
            return Some(Role::Internal);
        }
        // A copy of the superblock does not name the quota files.
        if stat.mode == 0o100000
            && stat.uid == 0
            && let Some(kind) = quota_kind_of(self.volume, inode)
        {
            self.internal.push(MetadataFile { kind: MetadataKind::from(kind), group: 0, inode });
            return Some(Role::Internal);
        }
        match stat.has(Marks::LOST) {
            false => (stat.links == 0 && !stat.has(Marks::HAS_ENTRIES)).then_some(Role::Deleted),
            true => (stat.mode == 0
                && !(self.slots.listed_in_use.contains(inode)
                    && self.slots.ruined.contains(inode)
                    && self.slots.is_in_cluster(geometry, inode)))
            .then_some(Role::Absent),
        }
    }

    fn set_aside(&mut self, inode: Ino, role: Role, links: &[Link<'_>]) {
        self.about(inode).role = role;
        if role == Role::Internal {
            self.about(inode).names = Some(links.iter().map(Link::owned).collect());
            self.directories.entry(inode).and_modify(|it| it.is_internal = true);
        } else {
            self.directories.remove(&inode);
        }
    }

    /// The parent pointers that lead to a directory which is there, or was. Also says whether those are all.
    fn pointers<'r>(&self, record: &FileRecord<'r>) -> (Vec<Link<'r>>, bool) {
        let mut are_all = record.stat.has(Marks::ALL_POINTERS) && !self.is_partial;
        let mut pointers = Vec::new();
        for attribute in record.attributes().filter(|_| !self.is_partial) {
            let Some((directory, generation)) = attribute.parent() else { continue };
            let is_there = |it: &Directory| {
                !it.is_internal && (it.is_lost || it.generation == generation && it.links > 0)
            };
            if self.directories.get(&directory).is_some_and(is_there)
                && !matches!(attribute.name, b"." | b"..")
            {
                pointers.push(Link {
                    directory,
                    name: attribute.name.into(),
                    source: Source::ParentPointer,
                    file_type: None,
                });
            } else {
                are_all = false;
            }
        }
        pointers.sort_by(|one, other| one.key().cmp(&other.key()));
        (pointers, are_all)
    }

    /// `links` are sorted by their keys.
    fn choose<'r>(
        &mut self,
        inode: Ino,
        record: &FileRecord<'r>,
        links: &[Link<'r>],
    ) -> Vec<Link<'r>> {
        let stat = &record.stat;
        let allowed = if stat.is(FileType::Directory) || stat.has(Marks::LOST) {
            1
        } else {
            stat.links as usize
        };
        let (pointers, has_all_pointers) = self.pointers(record);
        self.leftovers.lacks_pointers |= !has_all_pointers;
        let is_among = |all: &[Link<'_>], link: &Link<'_>| {
            all.binary_search_by(|it| it.key().cmp(&link.key())).is_ok()
        };
        let (certain, salvaged): (Vec<_>, Vec<_>) =
            links.iter().cloned().partition(Link::is_certain);
        let (mut names, unconfirmed): (Vec<_>, Vec<_>) =
            certain.iter().cloned().partition(|it| is_among(&pointers, it));
        let is_complete = names.len() >= allowed.max(1);

        if is_complete && has_all_pointers {
            unconfirmed.iter().for_each(|link| {
                self.reject(
                    link,
                    "leads to a file that does not have that name, so it is stale or wrong",
                )
            });
        } else {
            names.extend(unconfirmed.iter().cloned());
        }
        let mut is_disputed = false;
        for pointer in pointers.iter().filter(|it| !is_complete && !is_among(&certain, it)) {
            let is_hurt = self.directories.get(&pointer.directory).is_some_and(|it| it.is_hurt);
            is_disputed |= !unconfirmed.is_empty() || !is_hurt && !self.slots.is_vouched_for(inode);
            names.push(pointer.clone());
        }
        if is_disputed {
            self.about(inode)
                .harms
                .add(HarmKind::Name, "its parent pointers and the directories disagree");
        }
        // An entry from a damaged block counts only if the inode has room for it, and is of its type.
        for link in salvaged {
            let has_type = link.file_type.is_none_or(|it| stat.is(it) || stat.mode == 0);
            let has_parent = self
                .directories
                .get(&inode)
                .and_then(|it| it.dot_dot)
                .is_none_or(|it| it == link.directory);
            if names.len() < allowed && has_type && has_parent && !is_among(&pointers, &link) {
                names.push(link);
            }
        }
        // Whatever has taken a pointer away may have taken other attributes, or turned it into one.
        let on_disk = record.attributes().filter(|it| it.parent().is_some()).count();
        if stat.has(Marks::ALL_POINTERS)
            && inode != self.root
            && on_disk < certain.len().min(allowed)
        {
            self.about(inode).harms.add(
                HarmKind::Attributes,
                "a parent pointer is missing from them, so others may be missing or wrong",
            );
        }
        let has_its_pointers = has_all_pointers
            && names.len() == pointers.len()
            && names.iter().all(|it| is_among(&pointers, it));
        if self.volume.geometry().has(Features::PARENT)
            && !self.is_partial
            && !has_its_pointers
            && inode != self.root
        {
            self.about(inode).faulty |= Faulty::ATTRIBUTES;
        }
        names.sort_by(|one, other| one.key().cmp(&other.key()));
        names
    }

    /// Of several names, the one that its `..` confirms wins, and then the one from the best source.
    fn place_directory(&mut self, inode: Ino, record: &FileRecord<'_>, mut names: Vec<Link<'_>>) {
        let dot_dot = self.directories.get(&inode).and_then(|it| it.dot_dot);
        names.sort_by_key(|link| (Some(link.directory) != dot_dot, link.source));
        let chosen = names
            .iter()
            .position(|link| link.directory != inode && inode != self.root)
            .map(|index| names.remove(index));
        for link in &names {
            self.reject(link, "is a second name of a directory");
            self.about(inode).faulty |= Faulty::ATTRIBUTES;
        }
        if let Some(link) = chosen
            .as_ref()
            .filter(|it| !it.is_certain() || it.file_type.is_some_and(|it| !record.stat.is(it)))
        {
            self.about(link.directory).faulty |= Faulty::DATA;
        }
        self.directories.entry(inode).or_default().link = chosen.map(|link| link.owned());
    }
}

/// What the first sound record of a file says, if it is a quota file.
pub(crate) fn quota_kind_of(volume: &Volume, inode: Ino) -> Option<QuotaKind> {
    let geometry = volume.geometry();
    let extent = *volume.file(inode).ok()?.extents(Fork::Data).ok()?.first()?;
    let block = crate::device::read_vec(
        volume.data(),
        geometry.block_offset(extent.start),
        geometry.block_size as usize,
    )
    .ok()?;
    let mut records =
        block.chunks_exact(size_of::<QuotaRecord>()).filter_map(|it| QuotaRecord::view(it).ok());
    records.find_map(|record| {
        QuotaKind::ALL.into_iter().find(|&kind| {
            record.magic == quota::MAGIC && record.kind & !quota::BIGTIME == kind as u8
        })
    })
}
