//! The quota and realtime files, and the metadata directory that names them.
//!
//! The realtime files are derived from the users' files, so they are made anew. Quota files keep their
//! blocks, because nothing else has the limits in them.

use super::draft::{Draft, DraftReader};
use crate::Result;
use crate::format::inode::{FileType, MetadataKind};
use crate::format::quota::{QuotaKind, QuotaRecord};
use crate::format::{Features, Ino};
use crate::inventory::facts::Role;
use crate::inventory::file::Faulty;
use crate::inventory::link::{Link, Source};
use crate::inventory::names::resolve::quota_kind_of;
use crate::inventory::take::Inventory;
use crate::volume::MetadataFile;
use crate::volume::metadata_files::{kind_by_name, name_of, realtime_files};
use crate::write::rebuild::NewEntry;
use std::collections::{BTreeMap, BTreeSet};

/// Numbers from here on stand for inodes that are not allocated yet.
pub(super) const FIRST_NEW: u64 = 1 << 63;

pub(super) fn quota_kind(file: &MetadataFile) -> Option<QuotaKind> {
    QuotaKind::ALL.into_iter().find(|&kind| file.kind == kind.into())
}

/// The quota and realtime files as the inventory knows them, one of each.
pub(super) fn known(inventory: &Inventory) -> Vec<MetadataFile> {
    let facts = &inventory.facts;
    let is_internal =
        |inode: &Ino| facts.irregular.get(inode).is_some_and(|it| it.role == Role::Internal);
    // A damaged inode does not say what it holds, but its name does.
    let by_name =
        facts.irregular.iter().filter(|it| is_internal(it.0)).filter_map(|(&inode, about)| {
            let (kind, group) = kind_by_name(&about.names.as_ref()?.first()?.name)?;
            Some(MetadataFile { kind, group, inode })
        });
    let mut all: Vec<_> = by_name
        .chain(facts.internal.iter().copied())
        .filter(|it| it.kind != MetadataKind::Directory && is_internal(&it.inode))
        .collect();
    all.sort_by_cached_key(|file| {
        (
            quota_kind(file)
                .is_some_and(|kind| quota_kind_of(inventory.volume(), file.inode) != Some(kind)),
            !facts.slots.in_use.contains(file.inode),
        )
    });
    let (mut inodes, mut kinds) = (BTreeSet::new(), BTreeSet::new());
    all.retain(|file| {
        !kinds.contains(&(file.kind, file.group))
            && inodes.insert(file.inode)
            && kinds.insert((file.kind, file.group))
    });
    all.sort_unstable();
    all
}

/// Whether every realtime file that the geometry calls for is there, and any metadata directory names just those that are known.
pub(super) fn are_complete(inventory: &Inventory, known: &[MetadataFile]) -> bool {
    let is_there = |wanted| {
        known
            .binary_search_by_key(&wanted, |it| (it.kind, it.group))
            .is_ok_and(|index| inventory.facts.slots.in_use.contains(known[index].inode))
    };
    let volume = inventory.volume();
    realtime_files(volume.geometry()).all(is_there)
        && (volume.metadata_root().is_none()
            || volume.metadata_files().is_ok_and(|named| named == known))
}

/// Drafts all of them. Returns those that the file system then has.
pub(super) fn draft_all(
    reader: &mut DraftReader<'_>,
    known: &[MetadataFile],
    drafts: &mut BTreeMap<Ino, Draft>,
) -> Result<Vec<MetadataFile>> {
    let (root, geometry) = (reader.inventory.root, *reader.inventory.volume().geometry());
    let mut files = Vec::new();
    for file in known.iter().filter(|it| quota_kind(it).is_some()) {
        let mut draft = reader.read(file.inode, Faulty::all())?;
        draft.file.stat.size = 0;
        let most_blocks = u64::from(u32::MAX) / QuotaRecord::per_block(&geometry) + 1;
        draft.file.data.extents.retain(|it| {
            !it.unwritten && it.file_end() <= most_blocks && !draft.file.data.is_realtime
        });
        if draft.file.stat.is(FileType::Regular) {
            drafts.insert(file.inode, as_metadata(draft, file.kind, 0));
            files.push(*file);
        }
    }
    for ((kind, group), index) in realtime_files(&geometry).zip(0..) {
        // Without a metadata directory, the bitmap and the summary follow the root.
        let inode = Ino(if geometry.has(Features::METADIR) {
            FIRST_NEW + 2 + index
        } else {
            root.0 + 1 + index
        });
        drafts.insert(inode, as_metadata(Draft::new(inode, FileType::Regular), kind, group));
        files.push(MetadataFile { kind, group, inode });
    }
    if geometry.has(Features::METADIR) {
        draft_directories(Ino(root.0 + 1), &files, drafts);
    }
    Ok(files)
}

pub(super) fn as_metadata(mut draft: Draft, kind: MetadataKind, group: u32) -> Draft {
    (draft.kind, draft.file.stat.project, draft.file.data.is_realtime) = (Some(kind), group, false);
    draft.file.attributes.clear();
    draft
}

fn draft_directories(top: Ino, files: &[MetadataFile], drafts: &mut BTreeMap<Ino, Draft>) {
    let directory =
        |inode| as_metadata(Draft::new(inode, FileType::Directory), MetadataKind::Directory, 0);
    drafts.insert(top, directory(top));
    for file in files {
        let (folder, name) = if quota_kind(file).is_some() {
            (Ino(FIRST_NEW), "quota")
        } else {
            (Ino(FIRST_NEW + 1), "rtgroups")
        };
        if drafts.entry(folder).or_insert_with(|| directory(folder)).names.is_empty() {
            link(drafts, top, name.into(), folder);
        }
        link(drafts, folder, name_of(file.kind, file.group), file.inode);
    }
}

fn link(drafts: &mut BTreeMap<Ino, Draft>, directory: Ino, name: String, inode: Ino) {
    let (name, file_type) = (name.into_bytes(), drafts[&inode].file_type());
    drafts
        .entry(directory)
        .and_modify(|it| it.entries.push(NewEntry { inode, name: name.clone(), file_type }));
    drafts.entry(inode).and_modify(|it| {
        it.names =
            vec![Link { directory, name: name.into(), source: Source::Entry, file_type: None }]
    });
}
