//! An AG's headers and btrees.

use super::Collector;
use crate::device::Blocks;
use crate::format::btree::{LongHeader, ShortHeader};
use crate::format::superblock::Superblock;
use crate::format::unverified::block_form::Form;
use crate::format::unverified::tree_shape::TreeShape;
use crate::volume::Observer;
use crate::volume::walk::inode_sweep::Need;
use crate::volume::walk::salvage::TreeBlock;
use crate::{Error, Result, Structure};
use std::io::Write;
use std::mem::offset_of;

/// For reading again what has been read, whose read errors are counted already.
struct OnlyCorruption<'a, O>(&'a O);

impl<O: Observer> Observer for OnlyCorruption<'_, O> {
    fn failed(&self, error: Error) -> Result<()> {
        if matches!(error, Error::Corrupt(_)) { self.0.failed(error) } else { Ok(()) }
    }
}

impl<W: Write> Collector<'_, W> {
    pub(super) fn group(&mut self, ag: u32, blocks: &mut Blocks) -> Result<()> {
        let volume = self.volume;
        let redactor = self.redactor;
        let warnings = self.warnings;
        for structure in [Structure::Superblock, Structure::Agf, Structure::Agi, Structure::Agfl] {
            let place = volume.header_place(structure, ag);
            let start = place.offset.unwrap_or(0);
            let sector = &[start..start + u64::from(volume.geometry().sector_size)];
            let Some(bytes) = self.readable(volume.header_sector(place, blocks))? else {
                // A dump must start with this sector.
                if start == 0 {
                    self.put(sector, &vec![0; volume.geometry().sector_size as usize])?;
                }
                continue;
            };
            self.put_redacted(sector, &bytes, |copy| match structure {
                Structure::Superblock => redactor.label(
                    &bytes,
                    copy,
                    offset_of!(Superblock, label),
                    offset_of!(Superblock, crc),
                ),
                _ => copy.copy_from_slice(&bytes),
            })?;
        }
        let (agf, agi) = volume.salvage_headers(ag, blocks, &OnlyCorruption(warnings))?;
        for (shape, tree) in volume.ag_trees(agf.as_ref(), agi.as_ref()) {
            volume.salvage_tree(&shape, tree, blocks, warnings, |block| {
                self.tree_block(&shape, &block)
            })?;
        }
        let Some(agi) = agi else { return Ok(()) };
        let spans = volume.salvage_spans(&agi, blocks, warnings)?;
        volume.sweep_inodes(&spans, Need::metadata, warnings, |run, blocks| {
            self.inode_run(run, blocks)
        })
    }

    pub(super) fn tree_block(&mut self, shape: &TreeShape, block: &TreeBlock<'_>) -> Result<()> {
        let geometry = self.volume.geometry();
        let redactor = self.redactor;
        let Some(start) = block.number.map(|number| geometry.block_offset(number)) else {
            return Ok(());
        };
        let pieces = &[start..start + block.bytes.len() as u64];
        let (crc, uuid) = if shape.in_inode {
            (offset_of!(LongHeader, crc), offset_of!(LongHeader, uuid))
        } else {
            (offset_of!(ShortHeader, crc), offset_of!(ShortHeader, uuid))
        };
        // The nodes of directories and attributes have their UUID at the same place.
        let is_other = Form::of_directory(block.bytes, geometry)
            .is_some_and(|form| form.has_magic(block.bytes, geometry))
            || Form::AttrLeaf.has_magic(block.bytes, geometry);
        if block.parts.is_none() && (is_other || !geometry.stamps(block.bytes, uuid)) {
            return self.put_stranger(pieces, block.bytes);
        }
        self.put_redacted(pieces, block.bytes, |copy| {
            redactor.tree_block(block.bytes, copy, shape, crc)
        })
    }
}
