//! Walks that take damaged metadata at its word, as far as that is safe.
//!
//! `db` and metadumps must reach what lies behind a bad checksum or a wrong count, where the
//! verifying walks stop. Each walk here still tells its observer of what it had to leave out.

use super::btree::{Root, TreeAt};
use super::fork::pieces;
use super::{Observer, Volume};
use crate::format::agf::Agf;
use crate::format::agi::Agi;
use crate::format::extent::{BlockMap, Extent, PackedExtent};
use crate::format::free_space::{ByBlock, BySize};
use crate::format::inode::{Fork, ForkFormat, Inode, MetadataKind};
use crate::format::inode_chunk::{AllChunks, CHUNK_INODES, Chunk, ChunksWithRoom};
use crate::format::refcount::{RealtimeRefcounts, Refcounts};
use crate::format::reverse_map::{RealtimeReverseMaps, ReverseMaps};
use crate::format::tree_shape::{Parts, TreeShape};
use crate::format::{Features, FsBlock, Group, Ino, Layout, Origin, btree::Tree};
use crate::place::Locate;
use crate::{Result, Structure};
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

/// Inodes that follow each other on disk, or the one that a bad sector has left of them.
pub(crate) struct InodeRun<'a> {
    pub first: Ino,
    pub bytes: &'a mut [u8],
    /// A bit for each, from the lowest.
    #[cfg_attr(not(feature = "db"), allow(dead_code))]
    pub in_use: u64,
}

impl Volume {
    /// Visits the blocks of a tree level by level, so that its records come last and in order.
    pub(crate) fn salvage_tree(
        &self,
        shape: &TreeShape,
        tree: TreeAt<'_>,
        observer: &impl Observer,
        mut visit: impl FnMut(TreeBlock<'_>) -> Result<()>,
    ) -> Result<()> {
        let geometry = self.geometry();
        let mut waiting = std::collections::VecDeque::new();
        match tree.root {
            Root::Block(block, _) => waiting.push_back(u64::from(block)),
            Root::Fork(bytes) => {
                let parts = shape.root(bytes);
                waiting.extend(shape.children(bytes, &parts));
                visit(TreeBlock { number: None, bytes, parts: Some(parts) })?;
            }
        }
        let (Group::Ag(group_number) | Group::Realtime(group_number)) = tree.group;
        let owner = tree.place.inode.map_or(group_number.into(), |inode| inode.0);
        let (mut seen, mut bytes) =
            (foldhash::HashSet::default(), vec![0; geometry.block_size as usize]);
        while let Some(pointer) = waiting.pop_front() {
            let (group, block) = if shape.in_inode {
                geometry.split_block(FsBlock(pointer), false)
            } else {
                (tree.group, pointer)
            };
            let valid = geometry.verify_block("ptrs", group, block).and_then(|()| {
                crate::format::fault::require(
                    seen.insert(pointer),
                    "ptrs",
                    pointer,
                    "a block that the tree has only once",
                )
            });
            let offset = geometry.group_offset(group, block);
            let place = tree.place.at(offset);
            if !observer.passes(valid.in_place(tree.place))?
                || !observer.passes(self.data().read_at(offset, &mut bytes).in_place(place))?
            {
                continue;
            }
            let origin = Origin { sector: offset / 512, owner };
            observer.passes((shape.verify)(&bytes, geometry, origin).in_place(place))?;
            let parts = shape.has_magic(&bytes, geometry).then(|| shape.block(&bytes, geometry));
            waiting.extend(parts.iter().flat_map(|parts| shape.children(&bytes, parts)));
            visit(TreeBlock {
                number: Some(geometry.join_block(group, block)),
                bytes: &bytes,
                parts,
            })?;
        }
        Ok(())
    }

    pub(crate) fn salvage_records<T: Tree>(
        &self,
        tree: TreeAt<'_>,
        observer: &impl Observer,
        mut on_record: impl FnMut(&T::Record),
    ) -> Result<()> {
        self.salvage_tree(&TreeShape::of::<T>(), tree, observer, |block| {
            block.records().for_each(&mut on_record);
            Ok(())
        })
    }

    /// An AG's two headers, with the AG's own number whatever they say.
    pub(crate) fn salvage_headers(
        &self,
        ag: u32,
        observer: &impl Observer,
    ) -> Result<(Option<Agf>, Option<Agi>)> {
        fn read<H: Layout>(volume: &Volume, structure: Structure, ag: u32) -> Option<H> {
            H::view(&volume.read(volume.header_place(structure, ag), 512).ok()?).ok().copied()
        }
        observer.passes(self.agf(ag).map(drop))?;
        observer.passes(self.agi(ag).map(drop))?;
        Ok((
            read(self, Structure::Agf, ag).map(|agf| Agf { ag: ag.into(), ..agf }),
            read(self, Structure::Agi, ag).map(|agi| Agi { ag: ag.into(), ..agi }),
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

    /// Reads the inodes that an AG's btree lists, free ones too, in the order of the disk.
    pub(crate) fn salvage_inodes(
        &self,
        agi: &Agi,
        observer: &impl Observer,
        mut visit: impl FnMut(InodeRun<'_>) -> Result<()>,
    ) -> Result<()> {
        let (geometry, ag) = (self.geometry(), agi.ag.get());
        let mut chunks = Vec::new();
        self.salvage_records::<AllChunks>(agi.all_chunks(), observer, |chunk| chunks.push(*chunk))?;
        chunks.sort_by_key(|chunk| chunk.first.get());
        chunks.dedup_by_key(|chunk| chunk.first.get());
        let size = geometry.inode_size as usize;
        let mut buffer = vec![0; CHUNK_INODES as usize * size];
        for mut chunk in chunks {
            if !geometry.has(Features::SPARSE_INODES) {
                chunk = Chunk { holes: 0.into(), ..chunk };
            }
            let ends = [chunk.first.get(), chunk.first.get().saturating_add(CHUNK_INODES - 1)];
            let aligned = (ends[0] as usize * size).is_multiple_of(512);
            let inside = aligned && ends.iter().all(|&inode| geometry.is_valid_ag_inode(ag, inode));
            let verified = crate::format::fault::require(
                inside,
                "startino",
                chunk.first,
                "a chunk inside this AG",
            );
            if !observer.passes(verified.in_place(agi.all_chunks().place))? {
                continue;
            }
            for (start, length) in chunk.runs() {
                let mut read = |start: u32, length: u32| {
                    let first = geometry.join_inode(ag, ends[0] + start);
                    let bytes = &mut buffer[..length as usize * size];
                    let place = self.inode_place(Structure::Inode, first);
                    match self.data().read_at(geometry.inode_offset(first), bytes).in_place(place) {
                        Ok(()) => visit(InodeRun { first, bytes, in_use: chunk.in_use() >> start })
                            .map(Ok),
                        unreadable => Ok(unreadable),
                    }
                };
                if read(start, length)?.is_err() {
                    let per_sector = (512 / geometry.inode_size).max(1);
                    for start in (start..start + length).step_by(per_sector as usize) {
                        observer.passes(read(start, per_sector)?)?;
                    }
                }
            }
        }
        Ok(())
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
            self.salvage_tree(&shape, tree, observer, |block| {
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
        let (geometry, mut outside) = (self.geometry(), Ok(()));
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
}

impl Inode<'_> {
    /// The bytes that a fork's list of extents takes, cut to what fits.
    pub(crate) fn listed_extents(&self, fork: Fork) -> usize {
        let room = self.fork(fork).len() / size_of::<PackedExtent>();
        self.extent_count(fork).min(room as u64) as usize * size_of::<PackedExtent>()
    }
}
