//! A directory's entries: from its sound blocks, and from whatever is left of the others.

use super::reader::Reader;
use crate::device::{Blocks, Device};
use crate::format::basics::field::big_endian;
use crate::format::dir::{self, Entry};
use crate::format::dir_data::DataBlock;
use crate::format::dir_free::FreeBlock;
use crate::format::dir_leaf::{Leaf, LeafEntry};
use crate::format::hash_tree::HashNode;
use crate::format::inode::{FileType, Fork, ForkFormat, Inode};
use crate::format::unverified::block_form::Form;
use crate::format::unverified::slots;
use crate::format::verify::fault::Verified;
use crate::format::{Features, FsBlock, Geometry, Ino, Origin, Sector};
use crate::inventory::corrections::is_foreign;
use crate::inventory::file::{Faulty, Marks};
use crate::inventory::link::{Link, Source, name_key};
use crate::inventory::loss::HarmKind;
use crate::volume::walk::fork::{pieces, unit_starts};
use crate::volume::walk::salvage::Unit;
use crate::{Error, Place, Result, Structure};
use std::hash::BuildHasher;

/// The hash index lists each entry once more. So each entry adds a fingerprint of its hash and its
/// address, the index takes the same away, and what is left shows that one side is wrong or stale.
struct IndexBalance {
    sum: u64,
    is_unknown: bool,
}

impl IndexBalance {
    fn fingerprint(hash: u32, address: u64) -> u64 {
        foldhash::quality::FixedState::default().hash_one((hash, address))
    }

    fn take_index(&mut self, index: &[LeafEntry]) {
        for entry in index.iter().filter(|entry| entry.address != 0) {
            self.sum = self
                .sum
                .wrapping_sub(Self::fingerprint(entry.hash.get(), entry.address.get().into()));
        }
    }
}

/// What one block of a directory holds.
enum Parsed<'a> {
    Entries(DataBlock<'a>),
    Index(&'a [LeafEntry]),
}

fn parse<'a>(
    bytes: &'a [u8],
    number: u64,
    geometry: &'a Geometry,
    origin: Origin,
) -> Verified<Parsed<'a>> {
    let is = |form: Form| form.has_magic(bytes, geometry);
    if number < geometry.dir_leaf_block() {
        DataBlock::parse(bytes, geometry, origin, is(Form::DirSingle)).map(Parsed::Entries)
    } else if number >= geometry.dir_free_block() {
        FreeBlock::parse(bytes, geometry, origin).map(|_| Parsed::Index(&[]))
    } else if is(Form::Node) {
        HashNode::parse(bytes, geometry, origin).map(|_| Parsed::Index(&[]))
    } else {
        Leaf::parse(bytes, geometry, origin, is(Form::DirSingleLeaf))
            .map(|leaf| Parsed::Index(leaf.entries))
    }
}

/// The reading of one directory.
struct Listing<'r, 'a, F> {
    reader: &'r mut Reader<'a>,
    number: Ino,
    on_link: &'r mut F,
    balance: IndexBalance,
}

impl Reader<'_> {
    /// `inode` comes with whether its bytes can be believed.
    pub(super) fn read_entries(
        &mut self,
        number: Ino,
        inode: Option<(&Inode<'_>, bool)>,
        loose: &[FsBlock],
        blocks: &mut Blocks,
        on_link: &mut impl FnMut(Ino, Link<'_>),
    ) -> Result<()> {
        self.name_keys.clear();
        let balance = IndexBalance { sum: 0, is_unknown: self.is_proved };
        let mut listing = Listing { reader: self, number, on_link, balance };
        if let Some((inode, is_sound)) = inode {
            listing.read_short_form(inode, is_sound)?;
        }
        listing.read_blocks(inode.map(|(inode, _)| inode), blocks)?;
        listing.read_loose_blocks(loose, blocks)?;
        let IndexBalance { sum, is_unknown } = listing.balance;

        // Deleting a directory empties it first.
        let is_emptied = inode.is_some_and(|(inode, _)| inode.links() == 0 && inode.size() == 0);
        // An index that lists just the entries that were found shows that no block of them is missing.
        let is_proven = sum == 0
            && !is_unknown
            && !self.file.data.extents.is_empty()
            && self.file.dot_dot.is_some();
        if sum != 0 && !is_unknown {
            self.lose_entries(
                "its entries and its index disagree, so one of its blocks is wrong or stale",
            );
        } else if !is_proven && (inode.is_none() || self.file.lost_maps.contains(Faulty::DATA)) {
            self.lose_entries("its inode or its list of extents is damaged");
        } else if self.file.dot_dot.is_none() && !is_emptied {
            self.lose_entries("its first block is missing");
        }
        self.name_keys.sort_unstable();
        self.duplicate_names.extend(
            self.name_keys.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]),
        );
        Ok(())
    }

    #[cold]
    fn lose_entries(&mut self, reason: impl Into<std::borrow::Cow<'static, str>>) {
        self.file.harms.add(HarmKind::Entries, reason);
        self.file.faulty |= Faulty::DATA;
    }
}

impl<F: FnMut(Ino, Link<'_>)> Listing<'_, '_, F> {
    fn take(&mut self, name: &[u8], inode: Ino, file_type: Option<FileType>, source: Source) {
        let geometry = self.reader.volume.geometry();
        let is_valid = source != Source::Salvaged
            || geometry.is_valid_inode(inode) && dir::verify_name("name", name).is_ok();
        match name {
            _ if !is_valid => {}
            b"." => {}
            b".." => _ = self.reader.file.dot_dot.get_or_insert(inode),
            _ => {
                self.reader.file.stat.mark(Marks::HAS_ENTRIES);
                if !self.reader.is_proved {
                    self.reader.name_keys.push(name_key(geometry, self.number, name));
                }
                (self.on_link)(
                    inode,
                    Link { directory: self.number, name: name.into(), source, file_type },
                );
            }
        }
    }

    fn source_of_sound(&self) -> Source {
        if self.reader.file.is_damaged { Source::Recovered } else { Source::Entry }
    }

    fn read_short_form(&mut self, inode: &Inode<'_>, is_sound: bool) -> Result<()> {
        let volume = self.reader.volume;
        if is_sound {
            match volume.short_dir(inode) {
                None => return Ok(()),
                // Blocks that were found for it mean that it has outgrown these entries.
                Some(Ok(short)) if self.reader.file.data.extents.is_empty() => {
                    self.reader.file.dot_dot = Some(short.parent());
                    let source = self.source_of_sound();
                    short.entries().for_each(|entry| {
                        self.take(entry.name, entry.inode, entry.file_type, source)
                    });
                    return Ok(());
                }
                Some(_) => {
                    self.reader.lose_entries("the entries in its inode are damaged or stale")
                }
            }
        }
        if inode.format(Fork::Data) == Some(ForkFormat::Local)
            || self.reader.file.data.extents.is_empty()
        {
            volume.salvage_short_entries(inode, |entry| {
                self.take(entry.name, entry.inode, entry.file_type, Source::Salvaged)
            });
        }
        Ok(())
    }

    fn read_blocks(&mut self, inode: Option<&Inode<'_>>, blocks: &mut Blocks) -> Result<()> {
        let volume = self.reader.volume;
        let geometry = volume.geometry();
        let extents = std::mem::take(&mut self.reader.file.data.extents);
        let unit = geometry.blocks_per_dir_block();
        // A wild extent must cost little, so reading ends soon after the size that the inode gives.
        let on_device = volume.data().size() >> geometry.block_log;
        let stated = inode.map(|it| {
            it.core().blocks.get().max(it.size() >> geometry.block_log << 1).saturating_add(256)
        });
        let most = stated.unwrap_or(on_device).min(on_device) / unit;
        let end = if self.reader.is_proved { geometry.dir_leaf_block() } else { u64::MAX };
        let mut starts = unit_starts(&extents, 0..end, unit);
        let units = starts
            .by_ref()
            .take(most as usize)
            .map(|start| (start, pieces(&extents, geometry, start..start + unit).collect()));
        let place = Place::in_inode(Structure::Directory, self.number);
        volume.read_units(units, place, blocks, |unit, read| self.take_unit(&unit, read))?;
        if starts.next().is_some() {
            self.reader.lose_entries("it has far more blocks than its inode says");
        }
        drop(starts);
        self.reader.file.data.extents = extents;
        Ok(())
    }

    fn take_unit(&mut self, unit: &Unit, read: Result<bytes::Bytes>) -> Result<()> {
        let volume = self.reader.volume;
        let geometry = volume.geometry();
        let size = geometry.dir_block_size as usize;
        let (mut bytes, error) = match read {
            Ok(bytes) if bytes.len() == size => (bytes, None),
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            read => (
                self.readable_part(unit),
                Some(
                    read.err()
                        .map_or("a part of a block is not mapped".into(), |it| it.to_string()),
                ),
            ),
        };
        let origin = Origin::new(Sector::containing(unit.place.offset.unwrap_or(0)), self.number.0);
        let mut source = self.source_of_sound();
        let fault = match parse(&bytes, unit.number, geometry, origin) {
            Ok(parsed) if error.is_none() => {
                self.take_parsed(&parsed, unit.number, source);
                return Ok(());
            }
            parsed => parsed.err(),
        };
        if let Some(corrected) =
            self.reader.sources.corrections.correct(unit.place, &bytes, &unit.pieces)
        {
            (bytes, source) = (corrected.into(), Source::Recovered);
            if let Ok(parsed) = parse(&bytes, unit.number, geometry, origin) {
                self.take_parsed(&parsed, unit.number, source);
                return Ok(());
            }
        }
        if error.is_none() && fault.as_ref().is_some_and(is_foreign) {
            self.reader.correcting.ruins.extend(unit.pieces.iter().cloned());
        }
        self.reader.file.faulty |= Faulty::DATA;
        self.balance.is_unknown |= unit.number < geometry.dir_free_block();
        if unit.number < geometry.dir_leaf_block() {
            let why = error
                .or(fault.map(|fault| unit.place.corrupt(fault).to_string()))
                .unwrap_or_default();
            self.reader.lose_entries(why);
            self.take_damaged(&bytes);
        }
        Ok(())
    }

    /// The block, with zeroes for the sectors that cannot be read.
    fn readable_part(&self, unit: &Unit) -> bytes::Bytes {
        let volume = self.reader.volume;
        let mut bytes = Vec::new();
        for piece in &unit.pieces {
            _ = volume.data().read_around_damage(piece.clone(), |part, read| {
                bytes.extend_from_slice(
                    &read.unwrap_or_else(|_| vec![0; (part.end - part.start) as usize].into()),
                );
                Ok::<_, Error>(())
            });
        }
        bytes.resize(volume.geometry().dir_block_size as usize, 0);
        bytes.into()
    }

    fn take_parsed(&mut self, parsed: &Parsed<'_>, number: u64, source: Source) {
        let geometry = self.reader.volume.geometry();
        let block = match parsed {
            Parsed::Entries(block) => block,
            Parsed::Index(index) => return self.balance.take_index(index),
        };
        self.balance.take_index(block.index);
        for Entry { name, inode, file_type, offset } in block.entries() {
            if !self.balance.is_unknown {
                let address = (geometry.bytes(number) + u64::from(offset)) / 8;
                self.balance.sum = self
                    .balance
                    .sum
                    .wrapping_add(IndexBalance::fingerprint(geometry.dir_hash(name), address));
            }
            self.take(name, inode, file_type, source);
        }
    }

    fn take_damaged(&mut self, block: &[u8]) {
        let geometry = self.reader.volume.geometry();
        // Where the magic number is left, the lengths may still lead past an entry whose tag is wrong.
        let form = Form::of_directory(block, geometry);
        let end = if form == Some(Form::DirSingle) {
            slots::block_index(block, geometry).start
        } else {
            block.len()
        };
        let by_lengths = slots::data_slots(&block[..end], geometry)
            .filter(|slot| form.is_some() && !slot.tagged)
            .take(1);
        for slot in slots::tagged_entries(block, geometry).chain(by_lengths) {
            let Some(name) = slot.name else { continue };
            let file_type = block
                .get(name.end)
                .filter(|_| geometry.has(Features::FILE_TYPE))
                .and_then(|&it| FileType::from_entry(it));
            self.take(
                &block[name],
                Ino(big_endian(&block[slot.bytes.start..][..8])),
                file_type,
                Source::Salvaged,
            );
        }
    }

    fn read_loose_blocks(&mut self, loose: &[FsBlock], blocks: &mut Blocks) -> Result<()> {
        let geometry = self.reader.volume.geometry();
        for range in self.reader.bytes_of(loose, geometry.dir_block_size) {
            let Ok(block) = blocks.get(range) else { continue };
            if [Form::DirSingle, Form::DirData].iter().any(|form| form.has_magic(&block, geometry))
            {
                self.take_damaged(&block);
            }
        }
        Ok(())
    }
}
