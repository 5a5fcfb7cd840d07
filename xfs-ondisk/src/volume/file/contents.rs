//! Where a regular file's bytes are, and for which of them damage leaves that open.

use crate::device::Blocks;
use crate::format::btree::{LongHeader, NO_SIBLING, Tree};
use crate::format::extent::{BlockMap, Extent, PackedExtent};
use crate::format::inode::{Fork, Inode};
use crate::format::unverified::tree_shape::TreeShape;
use crate::format::{FsBlock, Geometry, Group, Layout, Origin, Sector};
use crate::volume::walk::fork::clip;
use crate::volume::walk::salvage::TreeBlock;
use crate::volume::{Lenient, Section, Strict, Volume};
use crate::{Error, Result};
use rangemap::RangeSet;
use std::ops::Range;

#[derive(Clone, Debug, Default)]
pub(crate) struct ContentMap {
    /// In the order of the file, and without overlaps.
    pub extents: Vec<Extent>,
    pub is_realtime: bool,
    /// The bytes of the file that no sound part of its list speaks for. An extent there may be
    /// wrong, and a hole may be an extent that is lost.
    pub uncertain: RangeSet<u64>,
}

/// Bytes of a file that follow each other on a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    pub section: Section,
    pub on_device: u64,
    pub length: u64,
    pub in_file: u64,
}

impl Run {
    /// The same bytes, in runs of at most `longest`.
    pub(crate) fn in_pieces(self, longest: u64) -> impl Iterator<Item = Self> {
        (0..self.length).step_by(longest as usize).map(move |skipped| Self {
            on_device: self.on_device.saturating_add(skipped),
            in_file: self.in_file + skipped,
            length: longest.min(self.length - skipped),
            ..self
        })
    }

    pub(crate) fn device_range(&self) -> Range<u64> {
        self.on_device..self.on_device.saturating_add(self.length)
    }

    /// The bytes of the file that `on_device` holds, as far as they are in this run.
    pub(crate) fn file_range(&self, on_device: &Range<u64>) -> Range<u64> {
        let in_file =
            |offset: u64| self.in_file + offset.saturating_sub(self.on_device).min(self.length);
        in_file(on_device.start)..in_file(on_device.end)
    }
}

fn file_bytes(geometry: &Geometry, blocks: Range<u64>) -> Range<u64> {
    let bytes = |block: u64| block.saturating_mul(geometry.block_size.into());
    bytes(blocks.start)..bytes(blocks.end)
}

impl ContentMap {
    pub(crate) fn is_certain(&self, bytes: &Range<u64>) -> bool {
        bytes.is_empty() || !self.uncertain.overlaps(bytes)
    }

    /// Where the written parts of `bytes` are. The rest reads as zeroes.
    pub(crate) fn runs<'a>(
        &'a self,
        geometry: &'a Geometry,
        bytes: Range<u64>,
    ) -> impl Iterator<Item = Run> + 'a {
        let block_size = u64::from(geometry.block_size);
        let extents = clip(&self.extents, bytes.start / block_size..bytes.end.div_ceil(block_size));
        self.locate(geometry, extents.filter(|extent| !extent.unwritten), bytes)
    }

    fn locate<'a>(
        &'a self,
        geometry: &'a Geometry,
        extents: impl Iterator<Item = Extent> + 'a,
        bytes: Range<u64>,
    ) -> impl Iterator<Item = Run> + 'a {
        let has_own_device = self.is_realtime && geometry.realtime.internal_start.is_none();
        let section = if has_own_device { Section::Realtime } else { Section::Data };
        extents.filter_map(move |extent| {
            let whole = file_bytes(geometry, extent.file_block..extent.file_end());
            let start = whole.start.max(bytes.start);
            let end = whole.end.min(bytes.end);
            let (group, block) = geometry.split_block(extent.start, self.is_realtime);
            let on_device = geometry.group_offset(group, block).saturating_add(start - whole.start);
            (start < end).then(|| Run { section, on_device, length: end - start, in_file: start })
        })
    }

    /// The bytes of a file of this size for which nothing says where they are.
    pub(crate) fn unmapped(&self, geometry: &Geometry, size: u64) -> RangeSet<u64> {
        let mut unmapped = self.uncertain.clone();
        if !unmapped.is_empty() {
            let mapped =
                self.extents.iter().map(|it| file_bytes(geometry, it.file_block..it.file_end()));
            mapped
                .chain(std::iter::once(size..u64::MAX))
                .filter(|it| !it.is_empty())
                .for_each(|it| unmapped.remove(it));
        }
        unmapped
    }

    /// Whether some of its extents come from a damaged block.
    pub(crate) fn has_doubtful_extents(&self, geometry: &Geometry) -> bool {
        let is_doubtful =
            |it: &Extent| !self.is_certain(&file_bytes(geometry, it.file_block..it.file_end()));
        !self.uncertain.is_empty() && self.extents.iter().any(is_doubtful)
    }
}

impl Volume {
    /// The map of an inode whose shape has been verified, and the first damage in it.
    pub(crate) fn map_contents(
        &self,
        inode: &Inode<'_>,
        blocks: &mut Blocks,
    ) -> Result<(ContentMap, Option<Error>)> {
        let mut map =
            ContentMap { is_realtime: inode.is_realtime(Fork::Data), ..Default::default() };
        match self.walk_extents(inode, Fork::Data, blocks, &Strict, |it| map.extents.push(it)) {
            Ok(_) => Ok((map, None)),
            Err(Error::Cancelled) => Err(Error::Cancelled),
            Err(error) => Ok((self.salvage_contents(inode, blocks)?, Some(error))),
        }
    }

    /// Takes every extent at its word, and relies only on the sound leaves of a btree.
    pub(crate) fn salvage_contents(
        &self,
        inode: &Inode<'_>,
        blocks: &mut Blocks,
    ) -> Result<ContentMap> {
        let geometry = self.geometry();
        let mut map =
            ContentMap { is_realtime: inode.is_realtime(Fork::Data), ..Default::default() };
        map.uncertain.insert(0..u64::MAX);
        // The hole between two leaves is real only if they are neighbours.
        let mut previous: Option<(FsBlock, u64)> = None;
        self.salvage_extents(
            inode,
            Fork::Data,
            blocks,
            &Lenient,
            &mut map.extents,
            |shape, block| {
                if let Some((number, header, covered)) = self.sound_leaf(inode, shape, block) {
                    let start = match previous {
                        _ if header.left == NO_SIBLING => 0,
                        Some((before, end)) if header.left == before.0 => end.min(covered.start),
                        _ => covered.start,
                    };
                    let end = if header.right == NO_SIBLING { u64::MAX } else { covered.end };
                    let certain = file_bytes(geometry, start..end);
                    if !certain.is_empty() {
                        map.uncertain.remove(certain);
                    }
                    previous = Some((number, covered.end));
                }
                Ok(())
            },
        )?;
        map.extents.retain(|extent| extent.blocks > 0);
        self.keep_usable(inode, Fork::Data, &mut map.extents, &Lenient)?;
        Ok(map)
    }

    /// A leaf's number, its header, and the blocks of the file from its first extent to its last.
    fn sound_leaf(
        &self,
        inode: &Inode<'_>,
        shape: &TreeShape,
        block: &TreeBlock<'_>,
    ) -> Option<(FsBlock, LongHeader, Range<u64>)> {
        let geometry = self.geometry();
        let number = block.number?;
        let origin =
            Origin::new(Sector::containing(geometry.block_offset(number)), inode.number().0);
        (shape.verify)(block.bytes, geometry, origin).ok()?;
        let group = if inode.is_realtime(Fork::Data) { Group::Realtime(0) } else { Group::Ag(0) };
        let mut covered: Option<Range<u64>> = None;
        for record in block.records::<PackedExtent>() {
            BlockMap::verify_record(record, geometry, group).ok()?;
            let extent = record.unpack();
            let covered = covered.get_or_insert(extent.file_block..extent.file_block);
            covered.end = (extent.file_block >= covered.end).then(|| extent.file_end())?;
        }
        Some((number, *LongHeader::view(block.bytes).ok()?, covered?))
    }
}
