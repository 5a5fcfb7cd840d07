//! Takes names, values and stale bytes out of one structure, and leaves it as sound or damaged as it was.

use super::obfuscate_names::{Rules, Speller};
use super::stale_text;
use crate::format::basics::field::big_endian;
use crate::format::inode::{Extension, FileType, Fork, ForkFormat, Inode};
use crate::format::unverified::block_form::Form;
use crate::format::unverified::slots;
use crate::format::unverified::slots::AttrSlot;
use crate::format::unverified::tree_shape::{Parts, TreeShape};
use crate::format::v5::checksum;
use crate::format::{
    Features, Geometry, Layout, acl, attr, attr_leaf, attr_short, dir, dir_data, dir_free, inode,
    remote,
};
use std::mem::offset_of;
use std::ops::Range;

const VALUE_FILL: u8 = b'v';
const LABEL_FILL: u8 = b'L';

#[derive(Clone, Copy)]
pub(super) struct Redactor<'a> {
    pub geometry: &'a Geometry,
    /// `None` leaves names and values as they are.
    pub speller: Option<&'a Speller>,
    pub zero_stale: bool,
}

/// A structure, and its copy in the making. The copy starts as zeroes unless stale bytes are wanted.
struct Copy<'a> {
    from: &'a [u8],
    to: &'a mut [u8],
}

impl Copy<'_> {
    fn keep(&mut self, range: Range<usize>) -> &mut [u8] {
        let range = range.start.min(self.to.len())..range.end.min(self.to.len());
        self.to[range.clone()].copy_from_slice(&self.from[range.clone()]);
        &mut self.to[range]
    }

    fn part(&mut self, range: Range<usize>) -> Copy<'_> {
        Copy { from: &self.from[range.clone()], to: &mut self.to[range] }
    }
}

impl Redactor<'_> {
    /// For the metadata directory, whose names are a part of the format.
    pub(super) fn keeping_names(self) -> Self {
        Self { speller: None, ..self }
    }

    /// Has `fill` make the copy, then leaves the checksum at `crc` wrong by as much as it was.
    fn copy(&self, from: &[u8], to: &mut [u8], crc: usize, fill: impl FnOnce(&mut Copy<'_>)) {
        if self.zero_stale {
            to.fill(0)
        } else {
            to.copy_from_slice(from)
        }
        fill(&mut Copy { from, to });
        if self.geometry.is_v5() && from != to {
            let error = checksum::error(from, crc);
            checksum::store(to, crc, checksum::compute(to, crc) ^ error);
        }
    }

    /// Keeps an array, and has `blank` take out the text that damage has put in it.
    fn array(&self, copy: &mut Copy<'_>, range: Range<usize>, blank: impl FnOnce(&mut [u8])) {
        let array = copy.keep(range);
        if self.speller.is_some() {
            blank(array);
        }
    }

    fn tree(&self, copy: &mut Copy<'_>, shape: &TreeShape, parts: &Parts) {
        copy.keep(0..parts.items.end);
        copy.keep(parts.pointers.clone());
        if self.speller.is_some() {
            stale_text::blank_in_tree(copy.to, shape, parts, self.geometry);
        }
    }

    fn hash_entries(&self, copy: &mut Copy<'_>) {
        let entries = slots::hash_entries(copy.from, self.geometry);
        copy.keep(0..entries.start);
        self.array(copy, entries, stale_text::blank_in_hash_entries);
    }

    fn file_name(&self, name: &mut [u8]) {
        let rules = if self.geometry.has(Features::CASE_INSENSITIVE) {
            Rules::FoldedFile
        } else {
            Rules::File
        };
        self.speller.inspect(|speller| speller.respell(name, rules));
    }

    /// A superblock, of either device.
    pub(super) fn label(&self, from: &[u8], to: &mut [u8], label: usize, crc: usize) {
        self.copy(from, to, crc, |copy| {
            let label = &mut copy.keep(0..from.len())[label..label + 12];
            label
                .iter_mut()
                .filter(|byte| self.speller.is_some() && **byte != 0)
                .for_each(|byte| *byte = LABEL_FILL);
        });
    }

    pub(super) fn tree_block(&self, from: &[u8], to: &mut [u8], shape: &TreeShape, crc: usize) {
        self.copy(from, to, crc, |copy| self.tree(copy, shape, &shape.block(from, self.geometry)));
    }

    /// `trees` are those whose roots the two forks hold.
    pub(super) fn inode(
        &self,
        inode: &Inode<'_>,
        from: &[u8],
        to: &mut [u8],
        trees: [Option<TreeShape>; 2],
    ) {
        let crc = size_of::<inode::Core>() + offset_of!(Extension, crc);
        self.copy(from, to, crc, |copy| {
            let start = from.len() - inode.forks.len();
            let boundary = start + inode.fork(Fork::Data).len();
            copy.keep(0..start);
            if inode.core().mode.get() == 0 {
                return;
            }
            let forks = [(Fork::Data, start..boundary), (Fork::Attributes, boundary..from.len())];
            for ((fork, range), tree) in forks.into_iter().zip(trees) {
                let copy = &mut copy.part(range);
                match (inode.format(fork), fork, tree) {
                    (_, _, Some(shape)) => self.tree(copy, &shape, &shape.root(copy.from)),
                    (Some(ForkFormat::Device), Fork::Data, _) => _ = copy.keep(0..4),
                    (Some(ForkFormat::Extents), ..) => {
                        self.array(copy, 0..inode.listed_extents(fork), |list| {
                            stale_text::blank_in_extents(
                                list,
                                self.geometry,
                                inode.is_realtime(fork),
                            )
                        })
                    }
                    (Some(ForkFormat::Local), Fork::Attributes, _) => self.short_attrs(copy),
                    (Some(ForkFormat::Local), Fork::Data, _) => self.local_data(inode, copy),
                    _ => {}
                }
            }
        });
    }

    fn local_data(&self, inode: &Inode<'_>, copy: &mut Copy<'_>) {
        let size = inode.size().min(copy.from.len() as u64) as usize;
        if inode.file_type() == Some(FileType::Symlink) {
            let target = copy.keep(0..size);
            self.speller.inspect(|speller| speller.scramble_path(target));
        } else if inode.file_type() == Some(FileType::Directory) {
            let Some((parent, entries)) = slots::short_dir(copy.from, self.geometry) else {
                return;
            };
            let entries: Vec<_> = entries.collect();
            // Unless the entries fill the size, what looks like their other fields may be parts of names.
            let trusted = self.speller.is_none()
                || entries.last().map_or(parent.end, |last| last.inode.end) == size;
            copy.keep(0..parent.end);
            for entry in entries {
                copy.keep(entry.start..if trusted { entry.inode.end } else { entry.start + 1 });
                self.file_name(copy.keep(entry.name));
            }
        }
    }

    fn short_attrs(&self, copy: &mut Copy<'_>) {
        copy.keep(0..size_of::<attr_short::Header>());
        slots::short_attrs(copy.from).for_each(|slot| self.attribute(copy, &slot));
    }

    fn attribute(&self, copy: &mut Copy<'_>, slot: &AttrSlot) {
        copy.keep(slot.start..slot.value.end);
        let Some(speller) = self.speller.filter(|_| !is_acl(copy.from, slot)) else { return };
        let name = &mut copy.to[slot.name.clone()];
        if slot.is_parent_pointer() {
            self.file_name(name);
            return stale_text::blank_in_parent_pointer(&mut copy.to[slot.value.clone()]);
        }
        speller.respell(name, Rules::Attribute);
        copy.to[slot.value.clone()].fill(VALUE_FILL);
    }

    pub(super) fn block(&self, from: &[u8], to: &mut [u8], form: Form) {
        let geometry = self.geometry;
        self.copy(from, to, form.stamp().0, |copy| match form {
            Form::DirSingle => {
                let index = slots::block_index(from, geometry);
                // Past the last entry with a tag, a wrong count would have names taken for the index.
                let entries_end = self.entries(copy, index.start);
                let trusted = self.speller.is_none() || entries_end == index.start;
                copy.keep(if trusted { index.start } else { index.end }..from.len());
            }
            Form::DirData => _ = self.entries(copy, from.len()),
            Form::DirSingleLeaf => {
                let table = slots::leaf_table(from, geometry);
                self.hash_entries(copy);
                // A table that runs into the entries must not bring back what was taken out of them.
                let start = table.start.max(slots::hash_entries(from, geometry).end.min(table.end));
                self.array(copy, start..table.end, stale_text::blank_in_gap_table);
                copy.keep(table.end..from.len());
            }
            Form::DirLeaf | Form::Node => self.hash_entries(copy),
            Form::DirFree => {
                let header = dir_free::Header::view(&from[dir::header_size(geometry)..]);
                let count = header.map_or(0, |header| header.valid.get() as usize);
                let table =
                    slots::fitting::<u16>(dir_free::table_offset(geometry), count, from.len());
                copy.keep(0..table.start);
                self.array(copy, table, stale_text::blank_in_gap_table);
            }
            Form::AttrLeaf => {
                let index = slots::attr_index(from, geometry);
                let attributes = || slots::leaf_attrs(from, geometry).flatten();
                let first_name = attributes().map(|slot| slot.start).min().unwrap_or(index.start);
                copy.keep(0..index.start);
                let entries = index.start..index.end.min(first_name).max(index.start);
                self.array(copy, entries, stale_text::blank_in_hash_entries);
                attributes().for_each(|slot| self.attribute(copy, &slot));
            }
            Form::AttrValue => {
                let value = copy.keep(self.payload(copy.from));
                self.speller.inspect(|_| value.fill(VALUE_FILL));
                copy.keep(0..size_of::<remote::Header>());
            }
        });
    }

    /// Returns where the entries that can be told apart end.
    fn entries(&self, copy: &mut Copy<'_>, end: usize) -> usize {
        let mut reached = dir_data::header_size(self.geometry);
        copy.keep(0..reached);
        let mut slots = slots::data_slots(&copy.from[..end], self.geometry).peekable();
        while let Some(slot) = slots.next() {
            let Range { start, end } = slot.bytes;
            if !slot.tagged && !slots.peek().is_some_and(|next| next.tagged) {
                let hidden = self.speller.is_some();
                copy.keep(
                    start..if hidden {
                        start + size_of::<dir_data::GapHeader>()
                    } else {
                        copy.from.len()
                    },
                );
                break;
            }
            copy.keep(end - 2..end);
            match slot.name {
                None => _ = copy.keep(start..start + size_of::<dir_data::GapHeader>()),
                Some(name) => {
                    copy.keep(
                        start..name.end + usize::from(self.geometry.has(Features::FILE_TYPE)),
                    );
                    self.file_name(&mut copy.to[name]);
                }
            }
            reached = end;
        }
        reached
    }

    /// The part of a value or target that a v5 block says it has.
    fn payload(&self, block: &[u8]) -> Range<usize> {
        let length = big_endian(&block[offset_of!(remote::Header, bytes)..][..4]) as usize;
        slots::fitting::<u8>(size_of::<remote::Header>(), length, block.len())
    }

    /// A block of a v4 attribute value, which has `length` bytes from here on.
    pub(super) fn bare_value(&self, from: &[u8], to: &mut [u8], length: usize) {
        self.copy(from, to, 0, |copy| {
            let value = copy.keep(0..length);
            self.speller.inspect(|_| value.fill(VALUE_FILL));
        });
    }

    /// An extent of a symlink, whose target has `length` bytes from here on.
    pub(super) fn symlink(&self, from: &[u8], to: &mut [u8], length: usize) {
        self.copy(from, to, offset_of!(remote::Header, crc), |copy| {
            let header = self.geometry.by_version(0, size_of::<remote::Header>());
            copy.keep(0..header);
            let target = copy.keep(header..header + length);
            self.speller.inspect(|speller| speller.scramble_path(target));
        });
    }
}

/// ACLs stay, so that damage to them does: they hold only numbers that inodes also hold.
fn is_acl(bytes: &[u8], slot: &AttrSlot) -> bool {
    slot.flags & !attr::LOCAL == attr::TRUSTED && acl::NAMES.contains(&&bytes[slot.name.clone()])
}

/// The values of a leaf that have blocks of their own: the first block, the length, and whether it is an ACL.
pub(super) fn remote_values<'a>(
    leaf: &'a [u8],
    geometry: &Geometry,
) -> impl Iterator<Item = (u64, usize, bool)> + use<'a> {
    let remote =
        slots::leaf_attrs(leaf, geometry).flatten().filter(|slot| slot.flags & attr::LOCAL == 0);
    remote.filter_map(|slot| {
        let header = attr_leaf::RemoteHeader::view(&leaf[slot.start..]).ok()?;
        let length = header.value_length.get().min(attr::MAX_VALUE);
        Some((header.block.get().into(), length as usize, is_acl(leaf, &slot)))
    })
}
