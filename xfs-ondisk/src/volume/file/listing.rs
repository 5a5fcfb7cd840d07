//! A directory's entries as they are on disk, valid or not.

use crate::device::Blocks;
use crate::format::basics::field::big_endian;
use crate::format::inode::{FileType, Fork, ForkFormat, Inode};
use crate::format::unverified::block_form::Form;
use crate::format::unverified::slots;
use crate::format::{Features, Ino, Layout, Origin, Sector, dir_data, dir_short};
use crate::locate::Locate;
use crate::volume::{Observer, Volume};
use crate::{Place, Result, Structure};

#[derive(Clone, Copy)]
pub(crate) struct RawEntry<'a> {
    /// Its byte in the directory: its start, or its end where there are several blocks.
    #[cfg_attr(not(feature = "db"), allow(dead_code))]
    pub offset: u64,
    pub inode: Ino,
    pub file_type: Option<FileType>,
    pub name: &'a [u8],
    /// Whether the block that holds it has passed verification.
    pub is_sound: bool,
}

impl Volume {
    /// Visits every entry, `.` and `..` too. A damaged block is told of, and still taken at its word.
    pub(crate) fn salvage_entries(
        &self,
        inode: &Inode<'_>,
        blocks: &mut Blocks,
        observer: &impl Observer,
        mut visit: impl FnMut(RawEntry<'_>),
    ) -> Result<()> {
        if inode.format(Fork::Data) == Some(ForkFormat::Local) {
            self.salvage_short_entries(inode, visit);
            return Ok(());
        }
        let geometry = self.geometry();
        let mut extents = Vec::new();
        self.salvage_extents(inode, Fork::Data, blocks, observer, &mut extents, |_, _| Ok(()))?;
        self.keep_usable(inode, Fork::Data, &mut extents, observer)?;
        let units = self.units(inode, &extents, geometry.blocks_per_dir_block());
        let units = units.take_while(|(number, _)| *number < geometry.dir_leaf_block());
        self.read_units(
            units,
            Place::in_inode(Structure::Directory, inode.number()),
            blocks,
            |unit, read| {
                let bytes = match read {
                    Ok(bytes) => bytes,
                    Err(error) => return observer.failed(error),
                };
                let is_whole = bytes.len() == geometry.dir_block_size as usize;
                let form = if is_whole { Form::of_directory(&bytes, geometry) } else { None };
                let single = form == Some(Form::DirSingle);
                let origin = Origin {
                    sector: unit
                        .pieces
                        .first()
                        .map_or(0, |piece| Sector::containing(piece.start).0),
                    owner: inode.number().0,
                };
                let parsed = dir_data::DataBlock::parse(&bytes, geometry, origin, single);
                let is_sound = observer.passes(parsed.map(drop).in_place(unit.place))?;
                if !single && form != Some(Form::DirData) {
                    return Ok(());
                }
                let end =
                    if single { slots::block_index(&bytes, geometry).start } else { bytes.len() };
                for slot in slots::data_slots(&bytes[..end], geometry) {
                    let Some(name) = slot.name else { continue };
                    visit(RawEntry {
                        offset: geometry.bytes(unit.number)
                            + if single { slot.bytes.start } else { slot.bytes.end } as u64,
                        inode: Ino(big_endian(&bytes[slot.bytes.start..][..8])),
                        file_type: self.entry_type(&bytes, name.end),
                        name: &bytes[name],
                        is_sound,
                    });
                }
                Ok(())
            },
        )
    }

    fn entry_type(&self, bytes: &[u8], at: usize) -> Option<FileType> {
        bytes
            .get(at)
            .filter(|_| self.geometry().has(Features::FILE_TYPE))
            .and_then(|&byte| FileType::from_entry(byte))
    }

    pub(crate) fn salvage_short_entries(
        &self,
        inode: &Inode<'_>,
        mut visit: impl FnMut(RawEntry<'_>),
    ) {
        let geometry = self.geometry();
        let fork = inode.fork(Fork::Data);
        let Some((parent, entries)) = slots::short_dir(fork, geometry) else { return };
        // The two dots are not stored, but have their places, as they would in a block.
        let dot = RawEntry {
            offset: dir_data::header_size(geometry) as u64,
            inode: inode.number(),
            file_type: geometry.has(Features::FILE_TYPE).then_some(FileType::Directory),
            name: b".",
            is_sound: true,
        };
        visit(dot);
        let offset = dot.offset + dir_data::entry_size(geometry, 1) as u64;
        visit(RawEntry { offset, inode: Ino(big_endian(&fork[parent])), name: b"..", ..dot });
        for slot in entries {
            visit(RawEntry {
                offset: dir_short::EntryHeader::view(&fork[slot.start..])
                    .map_or(0, |entry| entry.offset.get())
                    .into(),
                inode: Ino(big_endian(&fork[slot.inode])),
                file_type: self.entry_type(fork, slot.name.end),
                name: &fork[slot.name],
                is_sound: true,
            });
        }
    }
}
