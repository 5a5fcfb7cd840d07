//! From the bytes of a slot to a file, or to a stand-in for one whose inode is lost.

use super::reader::Reader;
use crate::device::{Blocks, read_vec};
use crate::format::inode::{self, FileType, Flags, Fork, Inode};
use crate::format::unverified::block_form::Form;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::{Fault, Features, Ino, Sector};
use crate::inventory::extent_list;
use crate::inventory::file::{Faulty, Marks, Stat};
use crate::inventory::found::Found;
use crate::inventory::link::Link;
use crate::inventory::loss::HarmKind;
use crate::{Result, Structure};

/// What is in an inode's slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    /// The reader has the file.
    InUse,
    Free,
    /// It is free, but has fields that a free inode must not have.
    Malformed,
    /// It is an inode of this file system, but nothing of it can be used.
    Unusable,
    /// It is something else.
    Foreign,
}

impl Reader<'_> {
    /// A directory's entries go to `on_link`, each with the inode that it leads to. It fails only if it is cancelled.
    pub(crate) fn read(
        &mut self,
        number: Ino,
        bytes: &[u8],
        found: Option<&Found>,
        blocks: &mut Blocks,
        on_link: &mut impl FnMut(Ino, Link<'_>),
    ) -> Result<Slot> {
        let volume = self.volume;
        let geometry = volume.geometry();
        self.correcting.has_corrected = false;
        let corrected;
        let (inode, wrong_seal) = match Inode::parse(bytes, geometry, number) {
            Ok(inode) => (inode, None),
            Err(fault) => {
                let start = geometry.inode_offset(number);
                let place = volume.inode_place(Structure::Inode, number);
                corrected = self.sources.corrections.correct(
                    place,
                    bytes,
                    std::slice::from_ref(&(start..start + bytes.len() as u64)),
                );
                self.correcting.has_corrected = corrected.is_some();
                let bytes = corrected.as_deref().unwrap_or(bytes);
                match (Inode::parse(bytes, geometry, number), Inode::view(bytes, geometry, number))
                {
                    (Ok(inode), _) => (inode, None),
                    (_, Ok(inode)) if self.is_at_home(&inode) => (inode, Some(fault)),
                    _ => return Ok(Slot::Foreign),
                }
            }
        };
        match inode.file_type() {
            Some(file_type) => {
                self.read_in_use(&inode, file_type, wrong_seal, found, blocks, on_link)
            }
            None if inode.core().mode != 0 || wrong_seal.is_some() => Ok(Slot::Unusable),
            None => {
                Ok(if inode.verify_free(geometry).is_ok() { Slot::Free } else { Slot::Malformed })
            }
        }
    }

    /// Whether a damaged inode is the one that belongs here, and not other bytes or a stray copy.
    fn is_at_home(&self, inode: &Inode<'_>) -> bool {
        let geometry = self.volume.geometry();
        let has_magic = inode.core().magic == inode::MAGIC;
        let Some(extension) = inode.extension() else {
            // Version 4 has no number in it, so all else must fit.
            return has_magic
                || (1..=2).contains(&inode.core().version) && inode.verify_shape(geometry).is_ok();
        };
        let has_number = extension.inode == inode.number().0;
        let has_uuid = extension.uuid == geometry.metadata_uuid;
        // A copy of another inode has that one's checksum. If this one is wrong too, the number itself is.
        let other = Ino(extension.inode.get());
        let is_copy = || {
            let original = read_vec(
                self.volume.data(),
                geometry.inode_offset(other),
                geometry.inode_size as usize,
            );
            let is_same = |bytes: Vec<u8>| {
                Inode::view(&bytes, geometry, other)
                    .is_ok_and(|it| it.core().generation == inode.core().generation)
            };
            geometry.is_valid_inode(other) && original.is_ok_and(is_same)
        };
        has_number && (has_uuid || has_magic) || has_uuid && has_magic && !is_copy()
    }

    fn read_in_use(
        &mut self,
        inode: &Inode<'_>,
        file_type: FileType,
        wrong_seal: Option<Fault>,
        found: Option<&Found>,
        blocks: &mut Blocks,
        on_link: &mut impl FnMut(Ino, Link<'_>),
    ) -> Result<Slot> {
        let geometry = self.volume.geometry();
        let number = inode.number();
        self.file.reset(Stat::of(inode));
        let shape = inode.verify_shape(geometry).err();
        let details =
            || (!self.is_proved).then(|| inode.verify_details(geometry, file_type).err())?;
        match wrong_seal.or(shape).or_else(details) {
            Some(fault) => self.doubt_fields(fault),
            None if inode.has(Flags::METADATA) => {
                self.file.stat.mark(Marks::INTERNAL);
                self.file.metadata_kind = inode.metadata_kind();
            }
            None => {}
        }
        self.file.data.is_realtime &=
            file_type == FileType::Regular && geometry.realtime.blocks > 0;
        self.file.stat.set_flags(Flags::REALTIME, self.file.data.is_realtime);

        let is_sound = wrong_seal.is_none() && shape.is_none();
        self.read_maps(inode, is_sound, found, blocks)?;
        self.file.is_damaged |= self.correcting.has_corrected;
        let loose = found.map_or(&[][..], |found| &found.loose_blocks);
        match file_type {
            FileType::Regular => self.settle_contents(number),
            FileType::Directory => {
                self.read_entries(number, Some((inode, is_sound)), loose, blocks, on_link)?
            }
            // Deleting a symlink frees its target first.
            FileType::Symlink if inode.links() == 0 => {
                _ = self.read_target(number, Some((inode, is_sound)), loose, blocks)?
            }
            FileType::Symlink
                if !self.read_target(number, Some((inode, is_sound)), loose, blocks)? =>
            {
                return Ok(Slot::Unusable);
            }
            _ => {}
        }
        if inode.core().fork_offset != 0 || found.is_some() || !is_sound {
            self.read_attributes(number, Some((inode, is_sound)), loose, blocks)?;
        }
        self.finish_attribute_intents(number);
        if geometry.has(Features::PARENT) && !self.file.harms.has(HarmKind::Attributes) {
            self.file.stat.mark(Marks::ALL_POINTERS);
        }
        Ok(Slot::InUse)
    }

    #[cold]
    pub(super) fn doubt_fields(&mut self, fault: Fault) {
        self.file.harms.add(HarmKind::InDoubt, format!("its inode is damaged: {fault}"));
        self.file.faulty |= Faulty::FIELDS;
        self.file.is_damaged = true;
    }

    /// Settles a regular file's size, and which of its bytes are lost.
    fn settle_contents(&mut self, number: Ino) {
        let geometry = self.volume.geometry();
        let file = &mut self.file;
        if let Some(changes) =
            self.sources.pending.files.get(&number).filter(|it| it.extents.is_some())
        {
            file.data.extents = changes.extents.clone().unwrap_or_default();
            file.stat.size = changes.size.unwrap_or(file.stat.size);
            file.faulty |= Faulty::DATA;
        }
        if i64::try_from(file.stat.size).is_err() {
            file.stat.size = file.written_end(geometry);
        }
        if !file.data.uncertain.is_empty() {
            for bytes in file.data.unmapped(geometry, file.stat.size) {
                file.harms.lose(bytes, "its list of extents is damaged");
            }
            if file.data.has_doubtful_extents(geometry) || file.harms.is_empty() {
                file.harms.add(HarmKind::InDoubt, "its list of extents is damaged");
            }
        }
        if !self.sources.lacking.is_empty() {
            for run in file.data.runs(geometry, 0..file.stat.size) {
                for (bytes, why) in self.sources.lacking.in_run(run) {
                    file.harms.lose(run.file_range(bytes), why.to_string());
                }
            }
        }
    }

    /// Makes what it can of an inode that is lost. `called` is the type that entries or parent pointers give it.
    pub(crate) fn rebuild(
        &mut self,
        number: Ino,
        called: Option<FileType>,
        found: Option<&Found>,
        blocks: &mut Blocks,
        on_link: &mut impl FnMut(Ino, Link<'_>),
    ) -> Result<()> {
        let nothing = Found::default();
        let found = found.unwrap_or(&nothing);
        let file_type = called.or_else(|| self.type_by_blocks(number, found));
        self.file.reset(Stat::of_lost(file_type));
        (self.file.faulty, self.file.is_damaged) = (Faulty::all(), true);
        self.file.data.is_realtime = found.is_realtime;
        self.file.stat.set_flags(Flags::REALTIME, found.is_realtime);
        for (fork, finds) in [Fork::Data, Fork::Attributes].into_iter().zip(&found.forks) {
            extent_list::fill_holes(
                self.file.extents_mut(fork),
                finds.unclaimed.iter().chain(&finds.contested),
            );
        }
        let reason = match file_type {
            Some(FileType::Directory) => {
                self.read_entries(number, None, &found.loose_blocks, blocks, on_link)?;
                "a rescue or a repair makes the directory anew, without its owner, mode, times and attributes"
            }
            Some(FileType::Symlink)
                if self.read_target(number, None, &found.loose_blocks, blocks)? =>
            {
                "its target was found, but not its owner or times"
            }
            Some(FileType::Regular) => {
                self.file.stat.size = self.file.written_end(self.volume.geometry());
                self.settle_contents(number);
                "its blocks were found, but not its owner, mode, times or attributes. Its size is rounded up to the end of its last block"
            }
            _ => {
                self.file.reset(Stat::of_lost(None));
                self.file.harms.add(HarmKind::Gone, "nothing else says what the file held");
                return Ok(());
            }
        };
        self.read_attributes(number, None, &found.loose_blocks, blocks)?;
        self.file.harms.add(HarmKind::Gone, reason);
        Ok(())
    }

    /// Directory and symlink blocks name their owner. A regular file's look like anything.
    fn type_by_blocks(&self, number: Ino, found: &Found) -> Option<FileType> {
        let geometry = self.volume.geometry();
        let extents = found.forks[0].unclaimed.iter().chain(&found.forks[0].contested);
        let extents = extents.filter(|extent| !extent.unwritten);
        let starts =
            extents.clone().filter(|_| !found.is_realtime).map(|extent| extent.start).take(4);
        let by_header = found.loose_blocks.iter().copied().chain(starts).find_map(|block| {
            let sector =
                read_vec(self.volume.data(), geometry.block_offset(block), Sector::LEN).ok()?;
            V5FieldOffsets::of_block(&sector)?.owner(&sector).filter(|&owner| owner == number)?;
            match Form::of_directory(&sector, geometry)
                .filter(|form| form.has_magic(&sector, geometry))
            {
                Some(Form::Node) | None => sector.starts_with(b"XSLM").then_some(FileType::Symlink),
                Some(_) => Some(FileType::Directory),
            }
        });
        by_header.or(extents.map(|_| FileType::Regular).next())
    }
}
