//! Walks that take damaged metadata at its word, as far as that is safe.
//!
//! `db` and metadumps must reach what lies behind a bad checksum or a wrong count, where the
//! verifying walks stop. Each walk here still tells its observer of what it had to leave out.

use super::descent::{Descent, Root, TreeAt};
use super::fork::pieces;
use crate::device::{Blocks, Sweep};
use crate::format::agf::Agf;
use crate::format::agi::Agi;
use crate::format::btree::Tree;
use crate::format::extent::{BlockMap, Extent, PackedExtent};
use crate::format::free_space::{ByBlock, BySize};
use crate::format::inode::{Fork, ForkFormat, Inode, MetadataKind};
use crate::format::inode_chunk::{AllChunks, CHUNK_INODES, Chunk, ChunksWithRoom};
use crate::format::refcount::{RealtimeRefcounts, Refcounts};
use crate::format::reverse_map::{RealtimeReverseMaps, ReverseMaps};
use crate::format::unverified::tree_shape::{Parts, TreeShape};
use crate::format::{Features, FsBlock, Group, Layout, Sector};
use crate::locate::Locate;
use crate::volume::{Device, Observer, Span, Volume};
use crate::{Place, Result, Structure};
use bytes::Bytes;
use std::ops::Range;

/// A block of a tree, or its root in an inode.
pub(crate) struct TreeBlock<'a> {
    /// `None` for a root in an inode.
    pub number: Option<FsBlock>,
    pub bytes: &'a [u8],
    /// `None` if it is no block of this tree.
    pub parts: Option<Parts>,
}

impl TreeBlock<'_> {
    pub(crate) fn records<R: Layout>(&self) -> impl Iterator<Item = &R> {
        let leaf = self.parts.as_ref().filter(|parts| parts.level == 0);
        let bytes = leaf.map_or(&[][..], |parts| &self.bytes[parts.items.clone()]);
        bytes.chunks_exact(size_of::<R>()).filter_map(|record| R::view(record).ok())
    }
}

/// A block of a fork, or for a directory as many as make one of its own.
pub(crate) struct Unit {
    /// Its first block in the file.
    pub number: u64,
    /// Its parts on the device.
    pub pieces: Vec<Range<u64>>,
    pub place: Place,
}

/// How much of a btree a sweep's user will read.
#[derive(Clone, Copy)]
pub(crate) enum Reach {
    Nothing,
    AboveLeaves,
    Whole,
}

impl Volume {
    /// Visits the blocks of a tree level by level, so that its records come last and in order.
    pub(crate) fn salvage_tree(
        &self,
        shape: &TreeShape,
        tree: TreeAt<'_>,
        blocks: &mut Blocks,
        observer: &impl Observer,
        visit: impl FnMut(TreeBlock<'_>) -> Result<()>,
    ) -> Result<()> {
        self.salvage_levels(shape, tree, u32::MAX, blocks, observer, visit)
    }

    fn salvage_levels(
        &self,
        shape: &TreeShape,
        tree: TreeAt<'_>,
        levels: u32,
        blocks: &mut Blocks,
        observer: &impl Observer,
        mut visit: impl FnMut(TreeBlock<'_>) -> Result<()>,
    ) -> Result<()> {
        let geometry = self.geometry();
        let follow = |descent: &mut Descent<'_, ()>, pointer| {
            observer.passes(descent.follow(pointer, ()).in_place(tree.place)).map(drop)
        };
        let mut descent = Descent::new(self, tree);
        match tree.root {
            Root::Block(block, _) => follow(&mut descent, block.into())?,
            Root::Fork(bytes) => {
                let parts = shape.root(bytes);
                shape
                    .children(bytes, &parts)
                    .try_for_each(|pointer| follow(&mut descent, pointer))?;
                visit(TreeBlock { number: None, bytes, parts: Some(parts) })?;
            }
        }
        descent.run(levels, blocks, |descent, block| {
            let bytes = match block.bytes {
                Ok(bytes) => bytes,
                Err(error) => return observer.failed(error),
            };
            observer
                .passes((shape.verify)(&bytes, geometry, block.origin).in_place(block.place))?;
            let parts = shape.has_magic(&bytes, geometry).then(|| shape.block(&bytes, geometry));
            parts
                .iter()
                .flat_map(|parts| shape.children(&bytes, parts))
                .try_for_each(|pointer| follow(descent, pointer))?;
            visit(TreeBlock { number: Some(block.number), bytes: &bytes, parts })
        })?;
        Ok(())
    }

    /// Asks for the blocks of a tree in a rehearsal, and spends no time on their checksums.
    pub(crate) fn scout_tree(
        &self,
        shape: &TreeShape,
        tree: TreeAt<'_>,
        reach: Reach,
        blocks: &mut Blocks,
    ) {
        let levels = match (reach, tree.root) {
            (Reach::Nothing, _) => return,
            (Reach::AboveLeaves, Root::Block(_, height)) => height.saturating_sub(1),
            _ => u32::MAX,
        };
        let trusting = TreeShape { verify: |_, _, _| Ok(()), ..*shape };
        _ = self
            .salvage_levels(&trusting, tree, levels, blocks, &crate::volume::Lenient, |_| Ok(()));
    }

    /// A sweep over AGs, each with its headers and as much of each btree as `reach` says.
    pub(crate) fn group_sweep<'a>(
        &'a self,
        ags: impl Iterator<Item = u32> + Send + 'a,
        reach: impl Fn(Structure) -> Reach + Sync + 'a,
    ) -> Sweep<'a, u32> {
        Sweep::new(self.data(), ags, move |&ag, blocks| {
            let (agf, agi) =
                self.salvage_headers(ag, blocks, &crate::volume::Lenient).unwrap_or_default();
            for (shape, tree) in self.ag_trees(agf.as_ref(), agi.as_ref()) {
                self.scout_tree(&shape, tree, reach(tree.place.structure), blocks);
            }
        })
    }

    pub(crate) fn salvage_records<T: Tree>(
        &self,
        tree: TreeAt<'_>,
        blocks: &mut Blocks,
        observer: &impl Observer,
        mut on_record: impl FnMut(&T::Record),
    ) -> Result<()> {
        self.salvage_tree(&TreeShape::of::<T>(), tree, blocks, observer, |block| {
            block.records().for_each(&mut on_record);
            Ok(())
        })
    }

    /// An AG's two headers, with the AG's own number whatever they say.
    pub(crate) fn salvage_headers(
        &self,
        ag: u32,
        blocks: &mut Blocks,
        observer: &impl Observer,
    ) -> Result<(Option<Agf>, Option<Agi>)> {
        let geometry = self.geometry();
        let mut read =
            |structure, verify: &dyn Fn(&[u8]) -> crate::format::verify::fault::Verified| {
                let place = self.header_place(structure, ag);
                match self.header_sector(place, blocks) {
                    Ok(sector) => observer.passes(verify(&sector).in_place(place)).map(|_| sector),
                    Err(error) => observer.failed(error).map(|()| Bytes::new()),
                }
            };
        let agf = read(Structure::Agf, &|sector| Agf::parse(sector, geometry, ag).map(drop))?;
        let agi = read(Structure::Agi, &|sector| Agi::parse(sector, geometry, ag).map(drop))?;
        Ok((
            Agf::view(&agf).ok().map(|agf| Agf { ag: ag.into(), ..*agf }),
            Agi::view(&agi).ok().map(|agi| Agi { ag: ag.into(), ..*agi }),
        ))
    }

    /// The btrees that an AG has.
    pub(crate) fn ag_trees(
        &self,
        agf: Option<&Agf>,
        agi: Option<&Agi>,
    ) -> Vec<(TreeShape, TreeAt<'static>)> {
        let all = [
            (Features::empty(), TreeShape::of::<ByBlock>(), agf.map(Agf::by_block)),
            (Features::empty(), TreeShape::of::<BySize>(), agf.map(Agf::by_size)),
            (Features::REVERSE_MAP, TreeShape::of::<ReverseMaps>(), agf.map(Agf::reverse_maps)),
            (Features::REFLINK, TreeShape::of::<Refcounts>(), agf.map(Agf::refcounts)),
            (Features::empty(), TreeShape::of::<AllChunks>(), agi.map(Agi::all_chunks)),
            (
                Features::FREE_INODE_BTREE,
                TreeShape::of::<ChunksWithRoom>(),
                agi.map(Agi::chunks_with_room),
            ),
        ];
        let present = all.into_iter().filter(|(feature, ..)| self.geometry().has(*feature));
        present.filter_map(|(_, shape, tree)| Some((shape, tree?))).collect()
    }

    /// The inodes that an AG's btree lists, free ones too, in the order of the disk.
    pub(crate) fn salvage_spans(
        &self,
        agi: &Agi,
        blocks: &mut Blocks,
        observer: &impl Observer,
    ) -> Result<Vec<Span>> {
        let geometry = self.geometry();
        let ag = agi.ag.get();
        let mut chunks = Vec::new();
        self.salvage_records::<AllChunks>(agi.all_chunks(), blocks, observer, |chunk| {
            chunks.push(*chunk)
        })?;
        chunks.sort_by_key(|chunk| chunk.first.get());
        chunks.dedup_by_key(|chunk| chunk.first.get());
        let mut spans = Vec::new();
        for mut chunk in chunks {
            if !geometry.has(Features::SPARSE_INODES) {
                chunk = Chunk { holes: 0.into(), ..chunk };
            }
            let ends = [chunk.first.get(), chunk.first.get().saturating_add(CHUNK_INODES - 1)];
            let aligned =
                (u64::from(ends[0]) * u64::from(geometry.inode_size)).is_multiple_of(Sector::BYTES);
            let inside = aligned && ends.iter().all(|&inode| geometry.is_valid_ag_inode(ag, inode));
            let verified = crate::format::verify::fault::require(
                inside,
                "startino",
                chunk.first,
                "a chunk inside this AG",
            );
            if observer.passes(verified.in_place(agi.all_chunks().place))? {
                spans.push(Span::of_chunk(self, ag, &chunk));
            }
        }
        Ok(spans)
    }

    /// [`salvage_spans`](Self::salvage_spans) of every AG.
    pub(crate) fn all_spans(&self, observer: &impl Observer) -> Result<Vec<Span>> {
        let sweep = self.group_sweep(0..self.ags_present(), |tree| {
            if tree == Structure::InodeBtree { Reach::Whole } else { Reach::Nothing }
        });
        let mut blocks = self.blocks();
        let mut spans = Vec::new();
        while let Some(ag) = sweep.next(&mut blocks) {
            if let (_, Some(agi)) = self.salvage_headers(ag, &mut blocks, observer)? {
                spans.extend(self.salvage_spans(&agi, &mut blocks, observer)?);
            }
        }
        Ok(spans)
    }

    /// The tree whose root is in a fork, if it has one.
    pub(crate) fn fork_tree<'a>(
        &self,
        inode: &Inode<'a>,
        fork: Fork,
    ) -> Option<(TreeShape, TreeAt<'a>)> {
        match (inode.format(fork)?, inode.metadata_kind()) {
            (ForkFormat::Btree, _) => {
                let structure =
                    if fork == Fork::Data { Structure::DataMap } else { Structure::AttributeMap };
                let place = self.inode_place(structure, inode.number());
                Some((
                    TreeShape::of::<BlockMap>(),
                    TreeAt { place, group: Group::Ag(0), root: Root::Fork(inode.fork(fork)) },
                ))
            }
            (ForkFormat::MetadataBtree, _) if fork == Fork::Attributes => None,
            (ForkFormat::MetadataBtree, Some(MetadataKind::RealtimeReverseMaps)) => {
                Some((TreeShape::of::<RealtimeReverseMaps>(), self.realtime_tree(inode)))
            }
            (ForkFormat::MetadataBtree, Some(MetadataKind::RealtimeRefcounts)) => {
                Some((TreeShape::of::<RealtimeRefcounts>(), self.realtime_tree(inode)))
            }
            _ => None,
        }
    }

    /// Replaces `extents` with those that a fork lists, valid or not, and visits the blocks of its tree.
    pub(crate) fn salvage_extents(
        &self,
        inode: &Inode<'_>,
        fork: Fork,
        blocks: &mut Blocks,
        observer: &impl Observer,
        extents: &mut Vec<Extent>,
        mut visit: impl FnMut(&TreeShape, &TreeBlock<'_>) -> Result<()>,
    ) -> Result<()> {
        extents.clear();
        if inode.format(fork) == Some(ForkFormat::Extents) {
            let records = inode.fork(fork)[..inode.listed_extents(fork)]
                .chunks_exact(size_of::<PackedExtent>());
            extents.extend(
                records.filter_map(|record| Some(PackedExtent::view(record).ok()?.unpack())),
            );
        } else if let Some((shape, tree)) = self.fork_tree(inode, fork) {
            self.salvage_tree(&shape, tree, blocks, observer, |block| {
                if inode.format(fork) == Some(ForkFormat::Btree) {
                    extents.extend(block.records().map(PackedExtent::unpack));
                }
                visit(&shape, &block)
            })?;
        }
        Ok(())
    }

    /// Leaves the extents that lie on their device, in order and without overlaps.
    pub(crate) fn keep_usable(
        &self,
        inode: &Inode<'_>,
        fork: Fork,
        extents: &mut Vec<Extent>,
        observer: &impl Observer,
    ) -> Result<()> {
        let geometry = self.geometry();
        let mut outside = Ok(());
        extents.retain(|extent| {
            let (group, start) = geometry.split_block(extent.start, inode.is_realtime(fork));
            let verified =
                geometry.verify_run(["startblock", "blockcount"], group, start, extent.blocks);
            outside = outside.and(verified);
            verified.is_ok()
        });
        extents.sort_by_key(|extent| extent.file_block);
        extents.dedup_by(|next, kept| next.file_block < kept.file_end());
        if outside.is_err() {
            observer
                .passes(outside.in_place(self.inode_place(Structure::Inode, inode.number())))?;
        }
        Ok(())
    }

    /// Each unit of `unit` blocks that usable extents map: its first block in the file, and its parts on
    /// the device. It ends soon after the inode's own count of blocks, so that a wild extent costs little.
    pub(crate) fn units<'a>(
        &'a self,
        inode: &Inode<'_>,
        extents: &'a [Extent],
        unit: u64,
    ) -> impl Iterator<Item = (u64, Vec<Range<u64>>)> + use<'a> {
        let geometry = self.geometry();
        let on_device = self.data().size() >> geometry.block_log;
        let most = inode.core().blocks.get().saturating_add(256).min(on_device) / unit;
        super::fork::unit_starts(extents, 0..u64::MAX, unit)
            .take(usize::try_from(most).unwrap_or(usize::MAX))
            .map(move |start| (start, pieces(extents, geometry, start..start + unit).collect()))
    }

    /// Reads `units` of the fork at `place`, many at a time.
    pub(crate) fn read_units(
        &self,
        units: impl Iterator<Item = (u64, Vec<Range<u64>>)>,
        place: Place,
        blocks: &mut Blocks,
        mut visit: impl FnMut(Unit, Result<Bytes>) -> Result<()>,
    ) -> Result<()> {
        let mut units = units.peekable();
        while units.peek().is_some() {
            let window: Vec<_> = units
                .by_ref()
                .take(blocks.window() / self.geometry().dir_block_size as usize)
                .collect();
            blocks.load(window.iter().flat_map(|(_, pieces)| pieces.clone()));
            for (number, pieces) in window {
                let place = Place {
                    file_block: Some(number),
                    offset: pieces.first().map(|piece| piece.start),
                    ..place
                };
                let read = blocks.get_joined(pieces.iter().cloned()).in_place(place);
                visit(Unit { number, pieces, place }, read)?;
            }
        }
        Ok(())
    }
}

impl Inode<'_> {
    /// The bytes that a fork's list of extents takes, cut to what fits.
    pub(crate) fn listed_extents(&self, fork: Fork) -> usize {
        let room = self.fork(fork).len() / size_of::<PackedExtent>();
        self.extent_count(fork).min(room as u64) as usize * size_of::<PackedExtent>()
    }
}
