//! The headers and btrees of allocation groups and realtime groups.

use super::walk::descent::{Root, TreeAt};
use super::{File, Strict, Volume};
use crate::format::agf::Agf;
use crate::format::agfl::Agfl;
use crate::format::agi::Agi;
use crate::format::btree::Tree;
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::inode::{Fork, Inode, MetadataKind};
use crate::format::inode_chunk::{AllChunks, CHUNK_INODES, Chunk, ChunksWithRoom};
use crate::format::refcount::{RealtimeRefcounts, Refcount, Refcounts};
use crate::format::reverse_map::{Mapping, RealtimeReverseMaps, ReverseMaps};
use crate::format::{Be32, Features, Group, Ino};
use crate::locate::Locate;
use crate::{Mistake, Place, Result, Structure};

fn in_ag(structure: Structure, ag: Be32, root: Be32, levels: Be32) -> TreeAt<'static> {
    let group = Group::Ag(ag.get());
    TreeAt {
        place: Place::in_group(structure, group),
        group,
        root: Root::Block(root.get(), levels.get()),
    }
}

impl Agf {
    pub(crate) fn by_block(&self) -> TreeAt<'static> {
        in_ag(Structure::FreeSpaceByBlock, self.ag, self.by_block_root, self.by_block_levels)
    }

    pub(crate) fn by_size(&self) -> TreeAt<'static> {
        in_ag(Structure::FreeSpaceBySize, self.ag, self.by_size_root, self.by_size_levels)
    }

    pub(crate) fn reverse_maps(&self) -> TreeAt<'static> {
        in_ag(Structure::ReverseMapBtree, self.ag, self.rmap_root, self.rmap_levels)
    }

    pub(crate) fn refcounts(&self) -> TreeAt<'static> {
        in_ag(Structure::RefcountBtree, self.ag, self.refcount_root, self.refcount_levels)
    }
}

impl Agi {
    pub(crate) fn all_chunks(&self) -> TreeAt<'static> {
        in_ag(Structure::InodeBtree, self.ag, self.root, self.levels)
    }

    pub(crate) fn chunks_with_room(&self) -> TreeAt<'static> {
        in_ag(Structure::FreeInodeBtree, self.ag, self.free_root, self.free_levels)
    }
}

impl Volume {
    /// The tree in the data fork of a realtime group's file, whose project is the group's number.
    pub(crate) fn realtime_tree<'a>(&self, inode: &Inode<'a>) -> TreeAt<'a> {
        let maps = inode.metadata_kind() == Some(MetadataKind::RealtimeReverseMaps);
        let structure = if maps { Structure::ReverseMapBtree } else { Structure::RefcountBtree };
        let group = Group::Realtime(inode.project());
        let place = Place { group: Some(group), ..self.inode_place(structure, inode.number()) };
        TreeAt { place, group, root: Root::Fork(inode.fork(Fork::Data)) }
    }

    fn header(&self, structure: Structure, ag: u32) -> Result<(Vec<u8>, Place)> {
        if ag >= self.geometry().ag_count {
            return Err(Mistake::NoSuchAg.error(&[&ag]));
        }
        let place = self.header_place(structure, ag);
        Ok((self.read(place, self.geometry().sector_size)?, place))
    }

    fn need(&self, feature: Features, structure: Structure) -> Result<()> {
        if self.geometry().has(feature) {
            Ok(())
        } else {
            Err(Mistake::NoSuchStructure.error(&[&structure]))
        }
    }

    fn records<T: Tree>(&self, tree: TreeAt<'_>) -> Result<Vec<T::Record>> {
        let mut records = Vec::new();
        self.walk_tree::<T>(tree, &mut self.blocks(), &Strict, |record| records.push(*record))?;
        Ok(records)
    }

    /// An AG's free-space header.
    pub fn agf(&self, ag: u32) -> Result<Agf> {
        let (sector, place) = self.header(Structure::Agf, ag)?;
        Agf::parse(&sector, self.geometry(), ag).copied().in_place(place)
    }

    /// An AG's inode header.
    pub fn agi(&self, ag: u32) -> Result<Agi> {
        let (sector, place) = self.header(Structure::Agi, ag)?;
        Agi::parse(&sector, self.geometry(), ag).copied().in_place(place)
    }

    /// The blocks on an AG's free list.
    pub fn free_list(&self, ag: u32) -> Result<Vec<u32>> {
        let agf = self.agf(ag)?;
        let (sector, place) = self.header(Structure::Agfl, ag)?;
        Ok(Agfl::parse(&sector, self.geometry(), &agf).in_place(place)?.blocks(&agf).collect())
    }

    /// An AG's free space, in the order of the disk.
    pub fn free_extents(&self, ag: u32) -> Result<Vec<FreeExtent>> {
        self.records::<ByBlock>(self.agf(ag)?.by_block())
    }

    /// An AG's free space, shortest first.
    pub fn free_extents_by_size(&self, ag: u32) -> Result<Vec<FreeExtent>> {
        self.records::<BySize>(self.agf(ag)?.by_size())
    }

    /// An AG's chunks of inodes.
    pub fn inode_chunks(&self, ag: u32) -> Result<Vec<Chunk>> {
        self.records::<AllChunks>(self.agi(ag)?.all_chunks())
    }

    /// An AG's chunks that have a free inode, by the free inode btree.
    pub fn inode_chunks_with_room(&self, ag: u32) -> Result<Vec<Chunk>> {
        self.need(Features::FREE_INODE_BTREE, Structure::FreeInodeBtree)?;
        self.records::<ChunksWithRoom>(self.agi(ag)?.chunks_with_room())
    }

    /// The numbers of an AG's inodes that are in use.
    pub fn inodes(&self, ag: u32) -> Result<impl Iterator<Item = Ino> + '_> {
        Ok(self.inode_chunks(ag)?.into_iter().flat_map(move |chunk| {
            let in_use = (0..CHUNK_INODES).filter(move |index| chunk.in_use() >> index & 1 == 1);
            in_use.map(move |index| self.geometry().join_inode(ag, chunk.first.get() + index))
        }))
    }

    /// A group's reverse maps.
    pub fn reverse_maps(&self, group: Group) -> Result<Vec<Mapping>> {
        self.need(Features::REVERSE_MAP, Structure::ReverseMapBtree)?;
        match group {
            Group::Ag(ag) => self.records::<ReverseMaps>(self.agf(ag)?.reverse_maps()),
            Group::Realtime(number) => self.realtime_records::<RealtimeReverseMaps>(
                &self.metadata_file(MetadataKind::RealtimeReverseMaps, number)?,
            ),
        }
    }

    /// A group's shared and staged blocks.
    pub fn refcounts(&self, group: Group) -> Result<Vec<Refcount>> {
        self.need(Features::REFLINK, Structure::RefcountBtree)?;
        match group {
            Group::Ag(ag) => self.records::<Refcounts>(self.agf(ag)?.refcounts()),
            Group::Realtime(number) => self.realtime_records::<RealtimeRefcounts>(
                &self.metadata_file(MetadataKind::RealtimeRefcounts, number)?,
            ),
        }
    }

    fn realtime_records<T: Tree>(&self, file: &File<'_>) -> Result<Vec<T::Record>> {
        self.records::<T>(self.realtime_tree(&file.inode()))
    }
}

impl Volume {
    /// An AG's free space, in bytes of the device.
    pub(crate) fn free_bytes(&self, ag: u32) -> Result<Vec<std::ops::Range<u64>>> {
        let offset = |block| self.geometry().group_offset(Group::Ag(ag), block);
        let bytes = |free: &FreeExtent| {
            let start = u64::from(free.start.get());
            offset(start)..offset(start + u64::from(free.blocks.get()))
        };
        Ok(self.free_extents(ag)?.iter().map(bytes).collect())
    }

    /// The bytes of the data device that the log takes: none if it is external.
    pub(crate) fn log_bytes(&self) -> std::ops::Range<u64> {
        let geometry = self.geometry();
        let start = geometry.log_start.map(|start| geometry.block_offset(start));
        start.map_or(0..0, |start| start..start + geometry.bytes(geometry.log_blocks.into()))
    }
}

#[cfg(any(feature = "db", feature = "change"))]
impl Volume {
    /// The blocks that the kernel sets aside in an AG of `length` blocks: what its reverse-map, refcount
    /// and free inode btrees would take at their largest, with every block half full.
    pub(crate) fn reserved_blocks(&self, ag: u32, length: u64) -> u64 {
        use crate::format::unverified::tree_shape::TreeShape;
        let geometry = self.geometry();
        let usable =
            length.saturating_sub(self.log_blocks(ag).map_or(0, |log| log.end - log.start));
        let largest = |feature, shape: TreeShape, records: u64| {
            let half = |level| (shape.capacity(geometry, level) as u64 / 2).max(2);
            let levels = std::iter::successors(Some(records.div_ceil(half(0))), |&blocks| {
                (blocks > 1).then(|| blocks.div_ceil(half(1)))
            });
            geometry.has(feature).then(|| levels.sum::<u64>())
        };
        let chunks = (usable << geometry.inodes_per_block_log) / u64::from(CHUNK_INODES);
        let trees = [
            largest(Features::REFLINK, TreeShape::of::<Refcounts>(), usable),
            largest(Features::REVERSE_MAP, TreeShape::of::<ReverseMaps>(), usable)
                .map(|blocks| blocks.max(usable / 100)),
            largest(Features::FREE_INODE_BTREE, TreeShape::of::<ChunksWithRoom>(), chunks),
        ];
        trees.into_iter().flatten().sum()
    }
}
