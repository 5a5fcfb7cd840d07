//! Verifies a version 5 block as what its magic number says that it is, without knowing who points to it.

use super::offsets::V5FieldOffsets;
use crate::format::attr_leaf::AttrLeaf;
use crate::format::btree::Node;
use crate::format::dir_data::DataBlock;
use crate::format::dir_free::FreeBlock;
use crate::format::dir_leaf::Leaf;
use crate::format::extent::BlockMap;
use crate::format::hash_tree::HashNode;
use crate::format::unverified::block_form::Form;
use crate::format::verify::fault::Verified;
use crate::format::{Geometry, Origin, Sector};

/// Only the blocks of directories, attributes and bmap btrees can fail. Any other passes.
pub(crate) fn verify(block: &[u8], geometry: &Geometry, sector: Sector) -> Verified {
    let Some(owner) = V5FieldOffsets::of_block(block).and_then(|it| it.owner(block)) else {
        return Ok(());
    };
    let origin = Origin::new(sector, owner.0);
    if block.starts_with(b"BMA3") {
        return Node::<BlockMap>::parse(block, geometry, origin).map(drop);
    }
    let exact = |form: &Form| form.has_magic(block, geometry);
    let form = Form::of_directory(block, geometry)
        .filter(exact)
        .or_else(|| Form::of_attributes(block, geometry).filter(exact));
    match form {
        Some(Form::DirSingle) => DataBlock::parse(block, geometry, origin, true).map(drop),
        Some(Form::DirData) => DataBlock::parse(block, geometry, origin, false).map(drop),
        Some(Form::DirSingleLeaf) => Leaf::parse(block, geometry, origin, true).map(drop),
        Some(Form::DirLeaf) => Leaf::parse(block, geometry, origin, false).map(drop),
        Some(Form::DirFree) => FreeBlock::parse(block, geometry, origin).map(drop),
        Some(Form::Node) => HashNode::parse(block, geometry, origin).map(drop),
        Some(Form::AttrLeaf) => AttrLeaf::parse_leniently(block, geometry, origin).map(drop),
        Some(Form::AttrValue) | None => Ok(()),
    }
}
