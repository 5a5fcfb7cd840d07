//! Writes the drafts.

use super::draft::Draft;
use super::fields;
use crate::Result;
use crate::format::attr::{Namespace, ParentPointer};
use crate::format::inode::{FileType, Fork, Inode, MetadataKind};
use crate::format::{Features, Geometry, Ino};
use crate::inventory::extent_list::total_blocks;
use crate::inventory::file::{Faulty, unpack_attributes};
use crate::inventory::take::Inventory;
use crate::write::rebuild::{Data, NewInode, RealtimeSpace, Rebuilder};
use std::collections::BTreeMap;
use zerocopy::IntoBytes;

pub(super) fn old_inode<'a>(draft: &'a Draft, geometry: &Geometry) -> Option<Inode<'a>> {
    Inode::view(draft.slot.as_ref()?, geometry, draft.number).ok()
}

pub(super) fn write_all(
    rebuilder: &mut Rebuilder,
    inventory: &Inventory,
    drafts: &BTreeMap<Ino, Draft>,
    realtime: &BTreeMap<u32, RealtimeSpace>,
) -> Result<()> {
    let geometry = inventory.volume().geometry();
    let generation_of = |directory: Ino| {
        let of_draft = drafts.get(&directory).map(|it| it.file.stat.generation);
        of_draft
            .or_else(|| Some(inventory.facts.directories.get(&directory)?.generation))
            .unwrap_or(0)
    };
    for draft in drafts.values() {
        let named = draft.names.iter().filter(|_| geometry.has(Features::PARENT));
        let pointers: Vec<_> = named
            .map(|link| {
                (
                    &*link.name,
                    ParentPointer {
                        inode: link.directory.0.into(),
                        generation: generation_of(link.directory).into(),
                    },
                )
            })
            .collect();
        let others = unpack_attributes(&draft.file.attributes)
            .filter(|it| it.namespace != Namespace::Parent)
            .map(|it| (it.namespace, it.name, it.value));
        let attributes = pointers
            .iter()
            .map(|(name, value)| (Namespace::Parent, *name, value.as_bytes()))
            .chain(others);
        let old = old_inode(draft, geometry);
        let (core, extension, flags) = fields::of(draft, old.as_ref(), geometry);
        let kept_forks = [Fork::Data, Fork::Attributes]
            .into_iter()
            .filter(|&fork| !draft.parts.contains(Faulty::of(fork)));
        let kept_blocks = kept_forks
            .map(|fork| {
                total_blocks(draft.file.extents(fork))
                    + draft.file.map_blocks[fork as usize].len() as u64
            })
            .reduce(|one, other| one + other);
        rebuilder.write_inode(&NewInode {
            number: draft.number,
            core,
            extension,
            flags,
            file_type: draft.file_type(),
            links: links_of(draft, inventory),
            old: old.zip(kept_blocks),
            data: draft.parts.contains(Faulty::DATA).then(|| data_of(draft, realtime)),
            attributes: draft.parts.contains(Faulty::ATTRIBUTES).then(|| attributes.collect()),
        })?;
    }
    Ok(())
}

fn links_of(draft: &Draft, inventory: &Inventory) -> u32 {
    // A directory is named by its entry, by its own `.`, and by the `..` of each one in it.
    match draft.file_type() {
        FileType::Directory if draft.parts.contains(Faulty::DATA) => {
            2 + draft.entries.iter().filter(|it| it.file_type == FileType::Directory).count() as u32
        }
        FileType::Directory => {
            2 + inventory.facts.directories.get(&draft.number).map_or(0, |it| it.subdirectories)
        }
        _ => draft.names.len().max(1) as u32,
    }
}

fn data_of<'a>(draft: &'a Draft, realtime: &'a BTreeMap<u32, RealtimeSpace>) -> Data<'a> {
    let file = &draft.file;
    match (
        draft.file_type(),
        draft
            .kind
            .filter(|&kind| kind >= MetadataKind::RealtimeBitmap)
            .zip(realtime.get(&file.stat.project)),
    ) {
        (_, Some((kind, space))) => Data::Realtime(kind, space),
        (FileType::Regular, _) => {
            Data::Extents { extents: &file.data.extents, copies: &draft.copies }
        }
        (FileType::Directory, _) => Data::Directory {
            parent: draft.names.first().map_or(draft.number, |it| it.directory),
            entries: &draft.entries,
        },
        (FileType::Symlink, _) => Data::Target(&file.target),
        _ => Data::Device(file.stat.device),
    }
}
