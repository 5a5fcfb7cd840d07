//! One structure, as it was read.

mod by_fields;
mod verify;

use super::Kind;
use crate::format::inode::Inode;
use crate::format::unverified::block_form::Form;
use crate::format::v5::checksum;
use crate::format::{Geometry, Ino, Sector};
use crate::volume::Section;
use std::ops::Range;

/// Bytes of a device, and the type that they are read as. They need not be valid.
#[derive(Clone, Debug)]
pub struct Object {
    pub(super) kind: Kind,
    pub(super) section: Section,
    /// Where the bytes are on the device. Only a directory block can have several parts.
    pub(super) pieces: Vec<Range<u64>>,
    /// The sectors that the kernel would read to get them, in bytes.
    pub(super) buffer: Range<u64>,
    pub(super) bytes: Vec<u8>,
    pub(super) inode: Option<Ino>,
    /// Its block in a fork of that inode.
    pub(super) file_block: Option<u64>,
    pub(super) geometry: Geometry,
}

impl Object {
    /// Its type.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The device that it is on.
    pub fn section(&self) -> Section {
        self.section
    }

    /// Where it starts on that device, in bytes.
    pub fn offset(&self) -> u64 {
        self.pieces.first().map_or(0, |piece| piece.start)
    }

    pub(super) fn sector(&self) -> Sector {
        Sector::containing(self.offset())
    }

    /// Its bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The inode that it is, or by way of which it was reached.
    pub fn inode(&self) -> Option<Ino> {
        self.inode
    }

    pub(super) fn is_sealed(&self, at: usize) -> bool {
        checksum::error(&self.bytes, at) == 0
    }

    pub(super) fn type_name(&self) -> &'static str {
        self.kind.name_in(&self.geometry)
    }

    pub(super) fn as_inode(&self) -> Option<Inode<'_>> {
        (self.kind == Kind::Inode)
            .then(|| Inode::view(&self.bytes, &self.geometry, self.inode?).ok())?
    }

    /// The form of a directory or attribute block. If nothing in it tells, its place does.
    pub(super) fn form(&self) -> Option<Form> {
        let geometry = &self.geometry;
        match self.kind {
            Kind::Attributes => {
                Form::of_attributes(&self.bytes, geometry).or(Some(match self.file_block {
                    Some(0) => Form::AttrLeaf,
                    _ => geometry.by_version(Form::AttrValue, Form::AttrLeaf),
                }))
            }
            Kind::Directory => {
                Form::of_directory(&self.bytes, geometry).or(Some(match self.file_block {
                    Some(block) if block >= geometry.dir_free_block() => Form::DirFree,
                    Some(block) if block >= geometry.dir_leaf_block() => Form::DirLeaf,
                    _ => Form::DirData,
                }))
            }
            _ => None,
        }
    }
}
