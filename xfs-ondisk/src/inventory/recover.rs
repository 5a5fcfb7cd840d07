//! Reads all that can still be read of one inode, and says what cannot.

use super::loss::{HarmKind, Harms};
use crate::device::Blocks;
use crate::format::inode::{FileType, Flags, Fork, Inode};
use crate::format::{Ino, inode};
use crate::locate::Locate;
use crate::volume::file::contents::ContentMap;
use crate::volume::file::listing::RawEntry;
use crate::volume::{Attribute, FirstError, Metadata, Observer, Volume};
use crate::{Error, Result, Structure};

pub(crate) struct Recovered {
    pub metadata: Metadata,
    pub body: Body,
    /// Parent pointers are among them.
    pub attributes: Vec<Attribute>,
    pub harms: Harms,
    /// It belongs to the metadata directory, which no user sees.
    pub is_internal: bool,
}

pub(crate) enum Body {
    Contents(ContentMap),
    /// A directory's, with what its `..` says.
    Entries(Option<Ino>),
    Target(Vec<u8>),
    Nothing,
}

/// What is in an inode's slot.
pub(crate) enum Slot {
    Free,
    InUse(Box<Recovered>),
    /// Nothing that can be used.
    Ruined(Error),
}

impl Volume {
    /// A directory's entries go to `on_entry`, without `.` and `..`. It fails only if it is cancelled.
    pub(crate) fn recover(
        &self,
        number: Ino,
        bytes: &[u8],
        blocks: &mut Blocks,
        on_entry: impl FnMut(RawEntry<'_>),
    ) -> Result<Slot> {
        let geometry = self.geometry();
        let place = self.inode_place(Structure::Inode, number);
        let (inode, seal_fault) = match Inode::parse(bytes, geometry, number) {
            Ok(inode) if inode.core().mode == 0 => return Ok(Slot::Free),
            Ok(inode) => (inode, None),
            Err(fault) => match Inode::view(bytes, geometry, number) {
                Ok(inode) if self.is_at_home(&inode) => (inode, Some(fault)),
                _ => return Ok(Slot::Ruined(place.corrupt(fault))),
            },
        };
        let shape = inode.verify_shape(geometry);
        let mut harms = Harms::default();
        match (inode.file_type(), seal_fault.or(shape.err())) {
            (None, Some(fault)) => return Ok(Slot::Ruined(place.corrupt(fault))),
            (_, Some(fault)) => harms.add(HarmKind::InDoubt, place.corrupt(fault)),
            (_, None) => {}
        }
        let mut file = Recovered {
            metadata: Metadata::of(&inode, inode.file_type().unwrap_or(FileType::Regular)),
            body: Body::Nothing,
            attributes: Vec::new(),
            harms,
            is_internal: inode.has(Flags::METADATA)
                && geometry.has(crate::format::Features::METADIR)
                && seal_fault.is_none()
                && shape.is_ok(),
        };
        match file.metadata.file_type {
            FileType::Regular if file.is_internal => {}
            FileType::Regular => self.recover_map(&inode, shape.is_ok(), blocks, &mut file)?,
            FileType::Directory => self.recover_entries(&inode, blocks, &mut file, on_entry)?,
            FileType::Symlink => {
                let target = shape.in_place(place).and_then(|_| {
                    self.with_fork(
                        &inode,
                        Structure::Symlink,
                        blocks,
                        &crate::volume::Strict,
                        |it| it.read_symlink(&inode),
                    )
                });
                match target {
                    Ok(target) => file.body = Body::Target(target.unwrap_or_default()),
                    Err(Error::Cancelled) => return Err(Error::Cancelled),
                    Err(error) => return Ok(Slot::Ruined(error)),
                }
            }
            _ => {}
        }
        match shape {
            _ if inode.core().fork_offset == 0 => {}
            Ok(_) => {
                let errors = FirstError::default();
                file.attributes =
                    self.with_fork(&inode, Structure::Attributes, blocks, &errors, |it| {
                        it.read_attributes(&inode)
                    })?;
                note(&mut file.harms, HarmKind::Attributes, errors)?;
            }
            Err(_) => file.harms.add(HarmKind::Attributes, "its inode is damaged"),
        }
        Ok(Slot::InUse(file.into()))
    }

    /// Whether a damaged inode is the one that belongs here, and not other bytes or a stray copy.
    fn is_at_home(&self, inode: &Inode<'_>) -> bool {
        let has_magic = inode.core().magic == inode::MAGIC;
        inode.extension().map_or(has_magic, |extension| {
            let has_number = extension.inode == inode.number().0;
            let has_uuid = extension.uuid == self.geometry().metadata_uuid;
            let is_another =
                !has_number && self.geometry().is_valid_inode(Ino(extension.inode.get()));
            has_number && (has_uuid || has_magic) || has_uuid && has_magic && !is_another
        })
    }

    fn recover_map(
        &self,
        inode: &Inode<'_>,
        has_shape: bool,
        blocks: &mut Blocks,
        file: &mut Recovered,
    ) -> Result<()> {
        let geometry = self.geometry();
        let (map, error) = if has_shape {
            self.map_contents(inode, blocks)?
        } else {
            (self.salvage_contents(inode, blocks)?, None)
        };
        if i64::try_from(file.metadata.size).is_err() {
            let last = map.runs(geometry, 0..i64::MAX as u64).last();
            file.metadata.size = last.map_or(0, |run| run.in_file + run.length);
        }
        let reason = error.as_ref().map_or("its inode is damaged".into(), Error::to_string);
        for it in map.unmapped(geometry, file.metadata.size) {
            file.harms.lose(it, &reason);
        }
        if map.has_doubtful_extents(geometry) || error.is_some() && file.harms.is_empty() {
            file.harms.add(HarmKind::InDoubt, reason);
        }
        file.body = Body::Contents(map);
        Ok(())
    }

    fn recover_entries(
        &self,
        inode: &Inode<'_>,
        blocks: &mut Blocks,
        file: &mut Recovered,
        mut on_entry: impl FnMut(RawEntry<'_>),
    ) -> Result<()> {
        let errors = FirstError::default();
        let mut parent = None;
        let place = self.inode_place(Structure::Directory, inode.number());
        let is_sound = file.harms.is_empty()
            && errors.passes(self.short_dir(inode).transpose().map(drop).in_place(place))?;
        if is_sound && inode.extent_count(Fork::Data) > 0 {
            // Only the verifying walk notices an extent that is missing.
            self.walk_extents(inode, Fork::Data, blocks, &errors, drop)?;
        }
        let mut dots = 0;
        self.salvage_entries(inode, blocks, &errors, |entry| match entry.name {
            b"." if dots == 0 => dots = 1,
            b".." if dots == 1 => (dots, parent) = (2, Some(entry.inode)),
            _ => on_entry(RawEntry { is_sound: entry.is_sound && is_sound, ..entry }),
        })?;
        file.body = Body::Entries(parent);
        note(&mut file.harms, HarmKind::Entries, errors)?;
        if !is_sound || parent.is_none() {
            file.harms.add(HarmKind::Entries, "its inode or its first block is damaged");
        }
        Ok(())
    }
}

fn note(harms: &mut Harms, kind: HarmKind, errors: FirstError) -> Result<()> {
    match errors.into_result() {
        Err(Error::Cancelled) => return Err(Error::Cancelled),
        Err(error) => harms.add(kind, error),
        Ok(()) => {}
    }
    Ok(())
}
