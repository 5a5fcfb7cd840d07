//! An inode's extended attributes and parent pointers.

use super::reader::Reader;
use crate::device::Blocks;
use crate::format::attr::{self, Attr, AttrValue, Namespace};
use crate::format::attr_leaf::{AttrLeaf, IndexEntry, RemoteHeader};
use crate::format::attr_short::ShortAttrs;
use crate::format::inode::{Fork, ForkFormat, Inode};
use crate::format::remote;
use crate::format::unverified::block_form::Form;
use crate::format::unverified::slots::{self, AttrSlot};
use crate::format::{Features, FsBlock, Geometry, Ino, Layout, Origin, Sector, acl, dir};
use crate::inventory::file::{Attribute, Faulty, unpack_attributes};
use crate::inventory::loss::HarmKind;
use crate::log::{AttributeChange, Work};
use crate::volume::walk::fork::{ForkReader, pieces, unit_starts};
use crate::volume::{self, Lenient};
use crate::{Result, Structure};

/// An attribute fork with more blocks than this is not read any further, if it is damaged.
const MOST_SALVAGED_BLOCKS: usize = 1 << 18;

impl Reader<'_> {
    /// `inode` comes with whether its bytes can be believed.
    #[inline]
    pub(super) fn read_attributes(
        &mut self,
        number: Ino,
        inode: Option<(&Inode<'_>, bool)>,
        loose: &[FsBlock],
        blocks: &mut Blocks,
    ) -> Result<()> {
        let is_whole = match inode {
            Some((inode, true)) if !self.file.faulty.contains(Faulty::ATTRIBUTES) => {
                self.read_sound_attributes(inode, blocks)?
            }
            _ => false,
        };
        if !is_whole {
            self.salvage_attributes(number, inode, loose, blocks)?;
        }
        if self.is_proved && is_whole {
            return Ok(());
        }
        let is_pointer = |it: &Attribute<'_>| it.namespace == Namespace::Parent;
        let mut others = unpack_attributes(&self.file.attributes).filter(|it| !is_pointer(it));
        let may_be_invalid = others.next().is_some_and(|it| it.namespace == Namespace::Trusted)
            || others.next().is_some();
        drop(others);
        if may_be_invalid || !is_whole {
            self.drop_invalid_attributes();
        }
        Ok(())
    }

    /// Says whether all were read.
    fn read_sound_attributes(&mut self, inode: &Inode<'_>, blocks: &mut Blocks) -> Result<bool> {
        let (volume, file) = (self.volume, &mut self.file);
        if inode.format(Fork::Attributes) == Some(ForkFormat::Local) {
            let Ok(all) = ShortAttrs::parse(inode.fork(Fork::Attributes), volume.geometry()) else {
                return Ok(false);
            };
            for Attr { namespace, name, value } in all.iter() {
                if let AttrValue::Local(value) = value {
                    Attribute { namespace, name, value }.pack(&mut file.attributes);
                }
            }
            return Ok(true);
        }
        self.correcting.met_half_written = false;
        let (all, errors) = self.correcting.walk(blocks, |blocks, observer| {
            let extents = &file.attribute_extents;
            ForkReader {
                volume,
                observer,
                inode: inode.number(),
                structure: Structure::Attributes,
                extents,
                blocks,
            }
            .read_attributes(inode)
        })?;
        if !errors.is_empty() {
            return Ok(false);
        }
        for volume::Attribute { namespace, name, value } in &all {
            Attribute { namespace: *namespace, name: name.as_bytes(), value }
                .pack(&mut file.attributes);
        }
        // A crash leaves one behind, which the kernel ignores.
        if self.correcting.met_half_written {
            file.faulty |= Faulty::ATTRIBUTES;
            if !self.sources.pending.logged.contains(&inode.number()) {
                file.harms.add(HarmKind::Attributes, "one of them is marked as half-written");
            }
        }
        Ok(true)
    }

    /// Reads each leaf by itself, without the tree above it.
    #[cold]
    fn salvage_attributes(
        &mut self,
        number: Ino,
        inode: Option<(&Inode<'_>, bool)>,
        loose: &[FsBlock],
        blocks: &mut Blocks,
    ) -> Result<()> {
        let volume = self.volume;
        let geometry = volume.geometry();
        let extents = self.file.attribute_extents.clone();
        self.file.attributes.clear();
        self.file.faulty |= Faulty::ATTRIBUTES;
        if let Some((inode, _)) = inode.filter(|_| extents.is_empty()) {
            let fork = inode.fork(Fork::Attributes);
            slots::short_attrs(fork)
                .for_each(|slot| self.take_slot(fork, &slot, &fork[slot.value.clone()]));
        }
        let mapped = unit_starts(&extents, 0..u64::MAX, 1).take(MOST_SALVAGED_BLOCKS);
        let mapped = mapped.filter_map(|block| {
            Some((block, pieces(&extents, geometry, block..block + 1).next()?))
        });
        // How many blocks are accounted for, and how many of them are leaves.
        let (mut known, mut leaves) = (0, 0);
        let mut has_root = false;
        for (block, range) in
            mapped.chain(self.bytes_of(loose, geometry.block_size).map(|range| (u64::MAX, range)))
        {
            let origin = Origin::new(Sector::containing(range.start), number.0);
            let Ok(bytes) = blocks.get(range) else { continue };
            match Form::of_attributes(&bytes, geometry) {
                Some(Form::Node) => known += 1,
                Some(Form::AttrValue) => continue,
                _ => {
                    let mut reader = ForkReader {
                        volume,
                        observer: &Lenient,
                        inode: number,
                        structure: Structure::Attributes,
                        extents: &extents,
                        blocks,
                    };
                    let value_blocks = self.take_leaf(&bytes, &mut reader)?;
                    let Some(value_blocks) =
                        value_blocks.filter(|_| AttrLeaf::parse(&bytes, geometry, origin).is_ok())
                    else {
                        continue;
                    };
                    (known, leaves) = (known + 1 + value_blocks, leaves + 1);
                }
            }
            has_root |= block == 0;
        }
        // With two leaves, the first block is a node, and holds no attribute.
        known += u64::from(!has_root && leaves >= 2);
        let is_whole = inode.is_some_and(|(_, is_sound)| is_sound)
            && !self.file.lost_maps.contains(Faulty::ATTRIBUTES)
            && leaves > 0
            && known == crate::inventory::extent_list::total_blocks(&extents);
        let had_fork = inode.is_some_and(|(inode, _)| {
            inode.core().fork_offset != 0 || geometry.has(Features::PARENT)
        });
        if !is_whole && had_fork {
            self.file
                .harms
                .add(HarmKind::Attributes, "the inode or the blocks that hold them are damaged");
        }
        Ok(())
    }

    /// Takes the attributes whose names have the hashes that the index gives. Returns how many blocks
    /// their values take, if all could be read.
    fn take_leaf(
        &mut self,
        block: &[u8],
        reader: &mut ForkReader<'_, Lenient>,
    ) -> Result<Option<u64>> {
        let geometry = self.volume.geometry();
        let mut value_blocks = Some(0);
        let index = block[slots::attr_index(block, geometry)].chunks_exact(size_of::<IndexEntry>());
        let is_leaf = Form::AttrLeaf.has_magic(block, geometry);
        for (entry, slot) in index.zip(slots::leaf_attrs(block, geometry)) {
            let (Ok(entry), Some(slot)) = (IndexEntry::view(entry), slot) else { continue };
            let local = &block[slot.value.clone()];
            let has_hash = namespace_of(&slot).is_some_and(|namespace| {
                let attr = Attr {
                    namespace,
                    name: &block[slot.name.clone()],
                    value: AttrValue::Local(local),
                };
                entry.hash == attr.hash(geometry)
            });
            if !has_hash && !is_leaf {
                continue;
            }
            if slot.flags & attr::LOCAL != 0 {
                self.take_slot(block, &slot, local);
                continue;
            }
            let header = RemoteHeader::view(&block[slot.start..])
                .ok()
                .filter(|it| it.value_length.get() <= attr::MAX_VALUE);
            let value = header
                .map(|it| reader.read_remote_value(it.block.get(), it.value_length.get()))
                .transpose()?
                .flatten();
            value_blocks = value_blocks
                .zip(value.as_ref())
                .map(|(sum, it)| sum + remote::blocks_for(geometry, it.len()));
            // Such a value is kept, but its blocks are not counted, so the file is still listed.
            let value = value.or_else(|| read_value_of_any_owner(reader, header?));
            value.inspect(|value| self.take_slot(block, &slot, value));
        }
        Ok(value_blocks)
    }

    fn take_slot(&mut self, bytes: &[u8], slot: &AttrSlot, value: &[u8]) {
        if let Some(namespace) = namespace_of(slot) {
            Attribute { namespace, name: &bytes[slot.name.clone()], value }
                .pack(&mut self.file.attributes);
        }
    }

    /// Drops the second of two with one name, and whatever no kernel would accept.
    fn drop_invalid_attributes(&mut self) {
        let geometry = self.volume.geometry();
        let mut seen = foldhash::HashSet::default();
        let mut kept = Vec::new();
        for attribute in unpack_attributes(&self.file.attributes) {
            if is_valid(&attribute, geometry)
                && seen.insert((attribute.namespace as u8, attribute.name, attribute.parent()))
            {
                attribute.pack(&mut kept);
            }
        }
        if kept.len() != self.file.attributes.len() {
            self.file.attributes = kept;
            self.file.faulty |= Faulty::ATTRIBUTES;
            self.file.harms.add(HarmKind::Attributes, "one of them is invalid, or is there twice");
        }
    }

    #[inline]
    pub(super) fn finish_attribute_intents(&mut self, number: Ino) {
        for work in self.sources.pending.files.get(&number).iter().flat_map(|it| &it.attributes) {
            let Work::Attribute { change, name, parent, namespace, value, .. } = work else {
                continue;
            };
            let new = Attribute { namespace: *namespace, name: name.as_bytes(), value };
            let old = std::mem::take(&mut self.file.attributes);
            let others = unpack_attributes(&old).filter(|it| {
                (it.namespace, it.name, it.parent()) != (new.namespace, new.name, *parent)
            });
            others
                .chain((*change == AttributeChange::Set).then_some(new))
                .for_each(|it| it.pack(&mut self.file.attributes));
            self.file.faulty |= Faulty::ATTRIBUTES;
        }
    }
}

/// A value whose blocks are sound in all but the owner that they name. The inode's own map leads to them.
fn read_value_of_any_owner(
    reader: &mut ForkReader<'_, Lenient>,
    header: &RemoteHeader,
) -> Option<Vec<u8>> {
    let geometry = reader.volume.geometry();
    let (first, length) = (u64::from(header.block.get()), header.value_length.get() as usize);
    let mut value = Vec::new();
    for number in first..first + remote::blocks_for(geometry, length) {
        let range = pieces(reader.extents, geometry, number..number + 1).next()?;
        let bytes = reader.blocks.get(range.clone()).ok()?;
        let origin = Origin::new(
            Sector::containing(range.start),
            remote::Header::view(&bytes).ok()?.owner.get(),
        );
        let piece =
            remote::Piece::parse(&bytes, geometry, origin, remote::ATTR_MAGIC, value.len()..length)
                .ok()?;
        value.extend_from_slice(piece.bytes);
    }
    Some(value)
}

fn namespace_of(slot: &AttrSlot) -> Option<Namespace> {
    Namespace::decode("flags", slot.flags & !(attr::LOCAL | attr::INCOMPLETE)).ok()
}

fn is_valid(attribute: &Attribute<'_>, geometry: &Geometry) -> bool {
    let Attribute { namespace, name, value } = *attribute;
    match attribute.parent() {
        Some((directory, _)) => {
            geometry.has(Features::PARENT)
                && value.len() == size_of::<attr::ParentPointer>()
                && geometry.is_valid_inode(directory)
                && dir::verify_name("name", name).is_ok()
        }
        None if namespace == Namespace::Parent || name.is_empty() || name.contains(&0) => false,
        None => {
            !acl::is_acl(&Attr { namespace, name, value: AttrValue::Local(value) })
                || acl::parse(value).is_ok()
        }
    }
}
