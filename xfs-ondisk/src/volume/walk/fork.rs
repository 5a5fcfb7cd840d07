//! A fork's extents, and reading the metadata blocks that they map.

use super::btree::{Walked, in_order};
use super::descent::{Root, TreeAt};
use crate::device::Blocks;
use crate::format::btree::{RootHeader, Tree};
use crate::format::extent::{BlockMap, Extent, PackedExtent};
use crate::format::inode::{Fork, ForkFormat, Inode};
use crate::format::verify::fault::{Refine, Verified, at_least, counted};
use crate::format::{Fault, Geometry, Group, Ino, Layout, Lsn, Origin, Sector};
use crate::locate::Locate;
use crate::volume::{Observer, Volume};
use crate::{Place, Result, Structure};
use bytes::Bytes;
use std::ops::Range;
use zerocopy::FromBytes;

/// After this many bad blocks in a row, the extents are taken to lead into something else.
const GIVE_UP_AFTER: usize = 256;

impl Volume {
    /// Runs `read` with a reader for the fork that holds `structure`.
    pub(crate) fn with_fork<O: Observer, T>(
        &self,
        inode: &Inode<'_>,
        structure: Structure,
        blocks: &mut Blocks,
        observer: &O,
        read: impl FnOnce(&mut ForkReader<'_, O>) -> Result<T>,
    ) -> Result<T> {
        let fork = if structure == Structure::Attributes { Fork::Attributes } else { Fork::Data };
        let mut extents = Vec::new();
        self.walk_extents(inode, fork, blocks, observer, |extent| extents.push(extent))?;
        extents.sort_by_key(|extent| extent.file_block);
        read(&mut ForkReader {
            volume: self,
            observer,
            inode: inode.number(),
            structure,
            extents: &extents,
            blocks,
        })
    }

    /// Visits the valid extents of a fork, in order. The inode's shape must have been verified.
    #[inline]
    pub(crate) fn walk_extents(
        &self,
        inode: &Inode<'_>,
        fork: Fork,
        blocks: &mut Blocks,
        observer: &impl Observer,
        mut visit: impl FnMut(Extent),
    ) -> Result<Walked> {
        let structure =
            if fork == Fork::Data { Structure::DataMap } else { Structure::AttributeMap };
        let place = || self.inode_place(structure, inode.number());
        let group = if inode.is_realtime(fork) { Group::Realtime(0) } else { Group::Ag(0) };
        let bytes = inode.fork(fork);
        let count = inode.extent_count(fork);
        let mut walked = Walked { blocks: Vec::new(), sound: true };
        let verified = if inode.format(fork) == Some(ForkFormat::Btree) {
            let tree = TreeAt { place: place(), group, root: Root::Fork(bytes) };
            let mut found = 0u64;
            walked = self.walk_tree::<BlockMap>(tree, blocks, observer, |record| {
                found += 1;
                visit(record.unpack());
            })?;
            // A root in an inode is never a leaf: extents that fit there are stored as a list.
            let has_blocks =
                RootHeader::view(bytes).and_then(|root| at_least("level", root.level, 1u8));
            if walked.sound {
                has_blocks.and_then(|()| counted("nextents", count, found))
            } else {
                Ok(())
            }
        } else {
            walk_list(bytes, count as usize, self.geometry(), group, visit)
        };
        if let Err(fault) = verified {
            walked.sound = false;
            observer.failed(place().corrupt(fault))?;
        }
        Ok(walked)
    }
}

#[inline]
fn walk_list(
    bytes: &[u8],
    count: usize,
    geometry: &Geometry,
    group: Group,
    mut visit: impl FnMut(Extent),
) -> Verified {
    let records = <[PackedExtent]>::ref_from_prefix(bytes).map_or(&[][..], |(records, _)| records);
    let mut next = [0; 3];
    for (index, record) in records.iter().take(count).enumerate() {
        BlockMap::verify_record(record, geometry, group).at(index)?;
        in_order("recs[]", BlockMap::record_key(record), next).at(index)?;
        next = BlockMap::next_key(record);
        visit(record.unpack());
    }
    Ok(())
}

/// A block of a fork, as it was read. A directory's may span several file system blocks.
pub(crate) struct ForkBlock<'a> {
    pub bytes: &'a [u8],
    pub origin: Origin,
    /// Where it starts in the fork.
    pub number: u64,
}

/// Reads the blocks of one fork on the data device.
pub(crate) struct ForkReader<'a, O> {
    pub volume: &'a Volume,
    pub observer: &'a O,
    pub inode: Ino,
    pub structure: Structure,
    pub extents: &'a [Extent],
    pub blocks: &'a mut Blocks,
}

impl<'a, O: Observer> ForkReader<'a, O> {
    pub(crate) fn geometry(&self) -> &'a Geometry {
        self.volume.geometry()
    }

    /// The block that follows the last mapped one.
    pub(crate) fn end(&self) -> u64 {
        self.extents.last().map_or(0, Extent::file_end)
    }

    pub(crate) fn place(&self, block: u64) -> Place {
        let offset =
            pieces(self.extents, self.geometry(), block..block + 1).next().map(|piece| piece.start);
        Place { file_block: Some(block), offset, ..Place::in_inode(self.structure, self.inode) }
    }

    /// Passes a fault that is not in one block to the observer, and says whether there was none.
    pub(crate) fn accept(&self, result: Verified) -> Result<bool> {
        self.observer.passes(result.in_place(self.volume.inode_place(self.structure, self.inode)))
    }

    /// Reads a small fork whole, which merges more reads than going part by part.
    pub(crate) fn preload(&mut self) {
        let blocks: u64 = self.extents.iter().map(|extent| extent.blocks).sum();
        if self.geometry().bytes(blocks) <= self.blocks.window() as u64 {
            self.blocks.load(pieces(self.extents, self.geometry(), 0..u64::MAX));
        }
    }

    /// The starts of the units of `unit` blocks in `range` that are mapped, even in part.
    pub(crate) fn mapped(
        &self,
        range: Range<u64>,
        unit: u64,
    ) -> impl Iterator<Item = u64> + use<'a, O> {
        unit_starts(self.extents, range, unit)
    }

    /// Reads each unit and has `verify` look at it. Says whether all were good.
    pub(crate) fn visit(
        &mut self,
        starts: impl IntoIterator<Item = u64>,
        unit: u64,
        mut verify: impl FnMut(ForkBlock<'_>) -> Verified<Lsn>,
    ) -> Result<bool> {
        let geometry = self.geometry();
        let extents = self.extents;
        let mut starts = starts.into_iter();
        let mut window = Vec::new();
        let mut sound = true;
        let mut bad_in_a_row = 0;
        while bad_in_a_row < GIVE_UP_AFTER {
            window.clear();
            window.extend(
                starts.by_ref().take((self.blocks.window() / geometry.bytes(unit) as usize).max(1)),
            );
            if window.is_empty() {
                break;
            }
            self.blocks.load(
                window.iter().flat_map(|&start| pieces(extents, geometry, start..start + unit)),
            );
            for &number in &window {
                let place = self.place(number);
                let origin =
                    Origin::new(Sector::containing(place.offset.unwrap_or(0)), self.inode.0);
                let verified = self.read(place, number..number + unit).and_then(|bytes| {
                    verify(ForkBlock { bytes: &bytes, origin, number }).in_place(place)
                });
                let good =
                    self.observer.passes(verified.map(|lsn| self.observer.visited(&place, lsn)))?;
                bad_in_a_row = if good { 0 } else { bad_in_a_row + 1 };
                sound &= good;
            }
        }
        Ok(sound)
    }

    fn read(&mut self, place: Place, blocks: Range<u64>) -> Result<Bytes> {
        let geometry = self.geometry();
        let length = geometry.bytes(blocks.end - blocks.start);
        let bytes =
            self.blocks.get_joined(pieces(self.extents, geometry, blocks)).in_place(place)?;
        if bytes.len() as u64 != length {
            return Err(place.corrupt(
                Fault::text("mapping", "a hole", "a block")
                    .says("the extent map has a hole where this block should be"),
            ));
        }
        Ok(bytes)
    }
}

/// The starts of the units of `unit` blocks in `range` that `extents` map, even in part.
pub(crate) fn unit_starts(
    extents: &[Extent],
    range: Range<u64>,
    unit: u64,
) -> impl Iterator<Item = u64> {
    let mut next = range.start;
    extents.iter().flat_map(move |extent| {
        let start = next.max(extent.file_block / unit * unit);
        let end = extent.file_end().min(range.end);
        next = next.max(end.next_multiple_of(unit));
        (start..end).step_by(unit as usize)
    })
}

/// The parts of `extents` that lie in `blocks` of the file.
pub(crate) fn clip(extents: &[Extent], blocks: Range<u64>) -> impl Iterator<Item = Extent> {
    let first = extents.partition_point(|extent| extent.file_end() <= blocks.start);
    extents[first..].iter().take_while(move |extent| extent.file_block < blocks.end).filter_map(
        move |extent| {
            let file_block = extent.file_block.max(blocks.start);
            let start = crate::format::FsBlock(extent.start.0 + file_block - extent.file_block);
            Some(Extent {
                file_block,
                start,
                blocks: extent.file_end().min(blocks.end).checked_sub(file_block)?,
                ..*extent
            })
        },
    )
}

/// Where `blocks` of a file lie on the data device, in bytes.
pub(crate) fn pieces<'a>(
    extents: &'a [Extent],
    geometry: &'a Geometry,
    blocks: Range<u64>,
) -> impl Iterator<Item = Range<u64>> + 'a {
    clip(extents, blocks).map(|extent| {
        let offset = geometry.block_offset(extent.start);
        offset..offset + geometry.bytes(extent.blocks)
    })
}
