//! One structure, as it was read.

use super::fields::{self, FieldValue, Node};
use super::{Kind, invalid};
use crate::Result;
use crate::format::block_form::Form;
use crate::format::inode::Inode;
use crate::format::{Geometry, Ino, checksum};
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

    /// Its bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The inode that it is, or by way of which it was reached.
    pub fn inode(&self) -> Option<Ino> {
        self.inode
    }

    /// The fields that an expression such as `recs[1-3].startblock` selects. The empty one selects all.
    pub fn fields(&self, expression: &str) -> Result<Vec<FieldValue>> {
        let tree = self.tree()?;
        Ok(fields::select(&tree, expression)?
            .iter()
            .flat_map(|selected| selected.values(self))
            .collect())
    }

    /// Whether its checksum is right: `None` if it has none.
    pub fn checksum_is_right(&self) -> Option<bool> {
        self.checksum_offset().map(|at| self.is_sealed(at))
    }

    pub(super) fn is_sealed(&self, at: usize) -> bool {
        checksum::stored(&self.bytes, at) == checksum::compute(&self.bytes, at)
    }

    pub(super) fn checksum_offset(&self) -> Option<usize> {
        self.geometry.is_v5().then(|| fields::checksum(&self.tree().ok()?).map(|(_, at)| at))?
    }

    pub(super) fn type_name(&self) -> &'static str {
        self.kind.name_in(&self.geometry)
    }

    pub(super) fn tree(&self) -> Result<Vec<Node>> {
        fields::describe(self).ok_or_else(|| invalid!("no fields for type {}", self.type_name()))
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

mod verify;
