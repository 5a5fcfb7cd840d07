//! The walk over an inode's attributes, and the values that have blocks of their own.

use crate::Result;
use crate::format::attr::{Attr, AttrValue};
use crate::format::attr_leaf::AttrLeaf;
use crate::format::attr_short::ShortAttrs;
use crate::format::inode::{Fork, ForkFormat, Inode};
use crate::format::remote;
use crate::format::remote::Piece;
use crate::format::verify::fault::{Rule, Verified, counted};
use crate::volume::walk::fork::{ForkReader, clip};
use crate::volume::walk::hash_tree::LeafSummary;
use crate::volume::{Attribute, Observer};

impl<O: Observer> ForkReader<'_, O> {
    /// Visits every attribute. Says whether all were reached.
    #[inline]
    pub(crate) fn walk_attributes(
        &mut self,
        inode: &Inode<'_>,
        mut on_attr: impl FnMut(Attr<'_>) -> Verified,
    ) -> Result<bool> {
        let geometry = self.geometry();
        if inode.format(Fork::Attributes) == Some(ForkFormat::Local) {
            let walked = ShortAttrs::parse(inode.fork(Fork::Attributes), geometry)
                .and_then(|attrs| attrs.iter().try_for_each(on_attr));
            return if walked.is_ok() { Ok(true) } else { self.accept(walked) };
        }
        if self.extents.is_empty() {
            return Ok(true);
        }
        self.preload();
        let observer = self.observer;
        let blocks = self.walk_hash_tree(0..self.end(), 1, |block| {
            let leaf = match AttrLeaf::parse(block.bytes, geometry, block.origin) {
                Err(fault)
                    if fault.rule == Rule::CompleteAttribute
                        && observer.passes_over_half_written(inode.number(), &fault) =>
                {
                    AttrLeaf::parse_leniently(block.bytes, geometry, block.origin)
                }
                parsed => parsed,
            }?;
            leaf.iter().try_for_each(&mut on_attr)?;
            let ends = leaf.index.first().zip(leaf.index.last());
            Ok(LeafSummary {
                links: leaf.links,
                hashes: ends.map(|(first, last)| first.hash.get()..=last.hash.get()),
            })
        })?;
        Ok(blocks.is_some())
    }

    /// All attributes with their values. One whose value is damaged is left out.
    pub(crate) fn read_attributes(&mut self, inode: &Inode<'_>) -> Result<Vec<Attribute>> {
        let mut found = Vec::new();
        self.walk_attributes(inode, |attr| {
            let (value, remote) = match attr.value {
                AttrValue::Local(bytes) => (bytes.into(), None),
                AttrValue::Remote { block, length } => (Vec::new(), Some((block, length))),
            };
            found.push((
                Attribute { namespace: attr.namespace, name: attr.name.into(), value },
                remote,
            ));
            Ok(())
        })?;
        let mut attributes = Vec::with_capacity(found.len());
        for (attribute, remote) in found {
            attributes.extend(match remote {
                None => Some(attribute),
                Some((block, length)) => self
                    .read_remote_value(block, length)?
                    .map(|value| Attribute { value, ..attribute }),
            });
        }
        Ok(attributes)
    }

    /// Reads an attribute value that starts at `block`: `None` if it is damaged.
    pub(crate) fn read_remote_value(&mut self, block: u32, length: u32) -> Result<Option<Vec<u8>>> {
        let geometry = self.geometry();
        let length = length as usize;
        let blocks = u64::from(block)..u64::from(block) + remote::blocks_for(geometry, length);
        let mut value = Vec::with_capacity(length);
        let piece_size =
            geometry.block_size as usize - geometry.by_version(0, size_of::<remote::Header>());
        let sound = self.visit(blocks.clone(), 1, |block| {
            let start = (block.number - blocks.start) as usize * piece_size;
            let piece = Piece::parse(
                block.bytes,
                geometry,
                block.origin,
                remote::ATTR_MAGIC,
                start..length,
            )?;
            value.extend_from_slice(piece.bytes);
            Ok(piece.lsn)
        })?;
        Ok(sound.then_some(value))
    }

    /// Reads a symlink's target: `None` if it is damaged.
    pub(crate) fn read_symlink(&mut self, inode: &Inode<'_>) -> Result<Option<Vec<u8>>> {
        let geometry = self.geometry();
        let length = inode.size() as usize;
        if inode.format(Fork::Data) == Some(ForkFormat::Local) {
            return Ok(Some(inode.fork(Fork::Data)[..length].to_vec()));
        }
        let blocks = remote::blocks_for(geometry, length);
        let mut target = Vec::with_capacity(length);
        if !self.accept(counted("blocks", self.end(), blocks).and(counted(
            "blocks",
            self.mapped(0..blocks, 1).count(),
            blocks,
        )))? {
            return Ok(None);
        }
        // On v5, each extent of a symlink starts with one header, however many blocks it has.
        for extent in clip(self.extents, 0..blocks) {
            let sound = self.visit([extent.file_block], extent.blocks, |block| {
                let piece = Piece::parse(
                    block.bytes,
                    geometry,
                    block.origin,
                    remote::SYMLINK_MAGIC,
                    target.len()..length,
                )?;
                target.extend_from_slice(piece.bytes);
                Ok(piece.lsn)
            })?;
            if !sound {
                return Ok(None);
            }
        }
        Ok(Some(target))
    }
}
