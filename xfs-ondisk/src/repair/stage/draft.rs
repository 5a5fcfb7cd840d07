//! A file as it will be written: what the inventory can read of it, with the names that it has decided on.

use crate::device::{Blocks, read_vec};
use crate::format::Features;
use crate::format::Ino;
use crate::format::attr::{Namespace, ParentPointer};
use crate::format::extent::Extent;
use crate::format::inode::{FileType, Fork, MetadataKind};
use crate::inventory::blocks::claim::Claim;
use crate::inventory::file::{Attribute, unpack_attributes};
use crate::inventory::file::{Faulty, File, Stat};
use crate::inventory::link::Link;
use crate::inventory::names::tree::NEW_LOST_AND_FOUND;
use crate::inventory::read::Reader;
use crate::inventory::take::Inventory;
use crate::locate::Locate;
use crate::write::rebuild::NewEntry;
use crate::{Result, Structure};
use std::collections::BTreeMap;

pub(in crate::repair) struct Draft {
    /// For a file that has no inode yet, a number that no inode can have.
    pub number: Ino,
    pub file: File,
    /// The inode's bytes, unless it is lost.
    pub slot: Option<Vec<u8>>,
    pub parts: Faulty,
    /// Set unless it is a user's file.
    pub kind: Option<MetadataKind>,
    pub names: Vec<Link<'static>>,
    /// A directory's, if its data is written.
    pub entries: Vec<NewEntry>,
    /// The extents that another file keeps, and of which this one gets a copy.
    pub copies: Vec<Extent>,
    pub shares_blocks: bool,
}

pub(super) struct DraftReader<'a> {
    pub inventory: &'a Inventory,
    reader: Reader<'a>,
    blocks: Blocks,
}

impl Draft {
    pub(super) fn new(number: Ino, file_type: FileType) -> Self {
        let mut stat = Stat::of_lost(Some(file_type));
        stat.generation = fastrand::u32(..);
        Self::of(number, File { stat, ..File::default() }, None, Faulty::all())
    }

    fn of(number: Ino, file: File, slot: Option<Vec<u8>>, parts: Faulty) -> Self {
        Self {
            number,
            file,
            slot,
            parts,
            kind: None,
            names: Vec::new(),
            entries: Vec::new(),
            copies: Vec::new(),
            shares_blocks: false,
        }
    }

    pub(super) fn file_type(&self) -> FileType {
        self.file.stat.file_type().unwrap_or(FileType::Regular)
    }

    /// Whether its data is written as a new list of the blocks that it has. All other data goes into new blocks.
    pub(super) fn relists_extents(&self) -> bool {
        self.parts.contains(Faulty::DATA)
            && self.file.stat.is(FileType::Regular)
            && self.kind.is_none_or(|kind| kind < MetadataKind::RealtimeBitmap)
    }

    /// A parent pointer that has lost its flag looks like a user's attribute, with the file's own name.
    fn drop_disguised_pointers(&mut self) {
        let is_pointer = |attribute: &Attribute<'_>| {
            let directory = Attribute { namespace: Namespace::Parent, ..*attribute }
                .parent()
                .filter(|_| attribute.value.len() == size_of::<ParentPointer>());
            directory.is_some_and(|(directory, _)| {
                self.names.iter().any(|link| link.key() == (directory, attribute.name))
            })
        };
        let mut kept = Vec::new();
        unpack_attributes(&self.file.attributes)
            .filter(|it| !is_pointer(it))
            .for_each(|it| it.pack(&mut kept));
        self.file.attributes = kept;
    }

    /// Whether it gives up these blocks of its own.
    pub(in crate::repair) fn drops(&self, claim: &Claim) -> bool {
        let is_relisted =
            self.relists_extents() && claim.fork() == Fork::Data && !claim.is_map_block();
        self.parts.contains(Faulty::of(claim.fork())) && !is_relisted
    }
}

impl<'a> DraftReader<'a> {
    pub(super) fn new(inventory: &'a Inventory) -> Self {
        Self {
            inventory,
            reader: Reader::new(&inventory.sources),
            blocks: inventory.volume().blocks(),
        }
    }

    /// Reads an inode just as the inventory has.
    pub(super) fn read(&mut self, number: Ino, parts: Faulty) -> Result<Draft> {
        let (volume, facts) = (self.inventory.volume(), &self.inventory.facts);
        let geometry = volume.geometry();
        if facts.slots.in_use.contains(number) {
            let slot = read_vec(
                volume.data(),
                geometry.inode_offset(number),
                geometry.inode_size as usize,
            )
            .in_place(volume.inode_place(Structure::Inode, number))?;
            self.reader.read(
                number,
                &slot,
                facts.found.get(&number).map(Box::as_ref),
                &mut self.blocks,
                &mut |_, _| {},
            )?;
            let mut file = std::mem::take(&mut self.reader.file);
            let parts = parts | file.faulty;
            file.harms = Default::default();
            return Ok(Draft::of(number, file, Some(slot), parts));
        }
        let is_directory = facts.directories.contains_key(&number);
        if number == NEW_LOST_AND_FOUND {
            return Ok(Draft::new(number, FileType::Directory));
        }
        let (called, found) = facts.clues_to_lost(geometry, number);
        let called = if is_directory {
            Some(FileType::Directory)
        } else {
            called.filter(|&it| it != FileType::Directory)
        };
        self.reader.rebuild(number, called, found, &mut self.blocks, &mut |_, _| {})?;
        let mut file = std::mem::take(&mut self.reader.file);
        file.stat.generation = fastrand::u32(..);
        Ok(Draft::of(number, file, None, Faulty::all()))
    }
}

/// Gives each draft its names, and each directory its entries.
pub(super) fn add_names(inventory: &Inventory, drafts: &mut BTreeMap<Ino, Draft>) -> Result<()> {
    if drafts.is_empty() {
        return Ok(());
    }
    inventory.facts.each(|item| {
        let Some(file_type) = item.record.stat.file_type().filter(|_| item.is_kept()) else {
            return Ok(());
        };
        if let Some(draft) = drafts.get_mut(&item.inode) {
            draft.names = item.links.iter().map(Link::owned).collect();
            if inventory.volume().geometry().has(Features::PARENT)
                && draft.parts.contains(Faulty::ATTRIBUTES)
            {
                draft.drop_disguised_pointers();
            }
        }
        for link in &item.links {
            let Some(directory) =
                drafts.get_mut(&link.directory).filter(|it| it.parts.contains(Faulty::DATA))
            else {
                continue;
            };
            directory.entries.push(NewEntry {
                inode: item.inode,
                name: link.name.to_vec(),
                file_type,
            });
            // The parent pointers in the files of a lost directory stay valid if it gets its old generation back.
            let mut pointers = item.record.attributes().filter_map(|it| it.parent());
            if directory.slot.is_none()
                && let Some((_, generation)) = pointers.find(|it| it.0 == link.directory)
            {
                directory.file.stat.generation = generation;
            }
        }
        Ok(())
    })
}
