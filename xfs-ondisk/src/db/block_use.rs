//! What each block of the data device is used for.

use super::{Inspector, Kind};
use crate::device::Blocks;
use crate::format::free_space::{ByBlock, BySize, FreeExtent};
use crate::format::inode::{Fork, ForkFormat};
use crate::format::inode_chunk::AllChunks;
use crate::format::refcount::Refcounts;
use crate::format::{Features, FsBlock, Geometry, Group, Ino};
use crate::volume::walk::inode_sweep::Need;
use crate::volume::walk::salvage::Reach;
use crate::{Result, Structure};
use std::ops::Range;

macro_rules! uses {
    ($($(#[doc = $doc:literal])+ $variant:ident = $name:literal,)*) => {
        /// What a block is used for. A fork's block map counts with what it maps.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
        #[non_exhaustive]
        pub enum Use {
            $($(#[doc = $doc])+ #[serde(rename = $name)] $variant,)*
        }

        impl Use {
            /// Its name in xfs_db.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

uses! {
    /// Nothing claims it.
    Unknown = "unknown",
    /// A superblock, with the other headers that fit in its block.
    Superblock = "sb",
    /// An AGF.
    Agf = "agf",
    /// An AGI.
    Agi = "agi",
    /// An AGFL.
    Agfl = "agfl",
    /// The internal log.
    Log = "log",
    /// On an AG's free list.
    FreeList = "freelist",
    /// Free by one of the two btrees alone.
    HalfFree = "free1",
    /// Free.
    Free = "free2",
    /// The free-space btree by block.
    FreeSpaceByBlock = "btbno",
    /// The free-space btree by size.
    FreeSpaceBySize = "btcnt",
    /// The inode btree.
    InodeBtree = "btino",
    /// The free inode btree.
    FreeInodeBtree = "btfino",
    /// An AG's reverse maps.
    ReverseMaps = "btrmap",
    /// An AG's reference counts.
    Refcounts = "btrefcnt",
    /// A realtime group's reverse maps or reference counts.
    RealtimeBtree = "btrt",
    /// Inodes.
    Inodes = "inode",
    /// A directory.
    Directory = "dir",
    /// Attributes.
    Attributes = "attr",
    /// A symlink's target.
    Symlink = "symlink",
    /// Quota records.
    Quota = "quota",
    /// A realtime bitmap.
    RealtimeBitmap = "rtbitmap",
    /// A realtime summary.
    RealtimeSummary = "rtsum",
    /// A file's data.
    Data = "data",
    /// Data that files share.
    SharedData = "rldata",
    /// Set aside for copy-on-write.
    CowStaging = "cowdata",
    /// The block map of a realtime file, which is on the data device.
    RealtimeData = "rtdata",
}

/// Blocks that have one use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct BlockUse {
    /// The first of them.
    pub start: FsBlock,
    /// How many they are.
    pub blocks: u32,
    /// What they are used for.
    #[serde(rename = "type")]
    pub used_for: Use,
    /// The inode that has them. Of several, the highest.
    pub inode: Option<Ino>,
}

/// The uses of all blocks of the data device. It takes 32 bytes for each extent.
#[derive(Clone, Debug)]
pub struct BlockMap {
    geometry: Geometry,
    /// In the order in which they were found.
    runs: Vec<BlockUse>,
}

impl BlockMap {
    /// Every claim to blocks. Shared blocks, and those that damage gives two owners, come more than once.
    pub fn runs(&self) -> &[BlockUse] {
        &self.runs
    }

    /// The use of each of `count` blocks from `start` on.
    pub fn blocks(&self, start: FsBlock, count: u32) -> impl Iterator<Item = BlockUse> {
        const WINDOW: u64 = 1 << 18;
        let end = start.0.saturating_add(count.into());
        (start.0..end)
            .step_by(WINDOW as usize)
            .flat_map(move |first| self.paint(first..end.min(first.saturating_add(WINDOW))))
    }

    fn paint(&self, window: Range<u64>) -> Vec<BlockUse> {
        let unknown = |block| BlockUse {
            start: FsBlock(block),
            blocks: 1,
            used_for: Use::Unknown,
            inode: None,
        };
        let mut uses: Vec<BlockUse> = window.clone().map(unknown).collect();
        for run in &self.runs {
            for block in
                run.start.0.max(window.start)..window.end.min(run.start.0 + u64::from(run.blocks))
            {
                let slot = &mut uses[(block - window.start) as usize];
                slot.inode = run.inode.or(slot.inode);
                slot.used_for = match (slot.used_for, run.used_for) {
                    (Use::HalfFree, Use::HalfFree) => Use::Free,
                    (Use::SharedData, Use::Data) => Use::SharedData,
                    (_, latest) => latest,
                };
            }
        }
        uses
    }

    /// Leaves out what lies outside the AG.
    fn claim(&mut self, group: Group, blocks: Range<u64>, used_for: Use, inode: Option<Ino>) {
        let end = blocks.end.min(self.geometry.group_blocks(group));
        if blocks.start < end {
            let start = self.geometry.join_block(group, blocks.start);
            self.runs.push(BlockUse {
                start,
                blocks: (end - blocks.start) as u32,
                used_for,
                inode,
            });
        }
    }

    fn claim_at(&mut self, start: FsBlock, blocks: u64, used_for: Use, inode: Option<Ino>) {
        let (group, start) = self.geometry.split_block(start, false);
        self.claim(group, start..start + blocks, used_for, inode);
    }
}

impl Inspector {
    /// Reads every btree and inode.
    #[doc(alias("blockget", "blockuse"))]
    pub fn block_map(&self) -> Result<BlockMap> {
        let mut map = BlockMap { geometry: *self.geometry(), runs: Vec::new() };
        let groups = self.volume.group_sweep(0..self.volume.ags_present(), |_| Reach::Whole);
        let mut blocks = self.volume.blocks();
        while let Some(ag) = groups.next(&mut blocks) {
            self.map_group(ag, &mut blocks, &mut map)?;
        }
        let mut extents = Vec::new();
        self.each_inode(
            |_, _| Need::Extents,
            |inode, blocks| {
                for fork in [Fork::Data, Fork::Attributes] {
                    let owner = Some(inode.number());
                    let held = contents(self.kind_in(inode, fork));
                    let tree = if inode.format(fork) == Some(ForkFormat::MetadataBtree) {
                        Use::RealtimeBtree
                    } else if inode.is_realtime(fork) {
                        Use::RealtimeData
                    } else {
                        held
                    };
                    self.volume.salvage_extents(
                        inode,
                        fork,
                        blocks,
                        self,
                        &mut extents,
                        |_, block| {
                            if let Some(number) = block.number {
                                map.claim_at(number, 1, tree, owner);
                            }
                            Ok(())
                        },
                    )?;
                    for extent in extents.iter().filter(|_| !inode.is_realtime(fork)) {
                        map.claim_at(extent.start, extent.blocks, held, owner);
                    }
                }
                Ok(())
            },
        )?;
        Ok(map)
    }

    fn map_group(&self, ag: u32, blocks: &mut Blocks, map: &mut BlockMap) -> Result<()> {
        let volume = &self.volume;
        let geometry = self.geometry();
        let group = Group::Ag(ag);
        let headers = [Use::Superblock, Use::Agf, Use::Agi, Use::Agfl]
            .into_iter()
            .zip((0..).step_by(geometry.sector_size as usize));
        for (header, offset) in headers.filter(|(_, offset)| offset % geometry.bytes(1) == 0) {
            let block = offset >> geometry.block_log;
            map.claim(group, block..block + 1, header, None);
        }
        if let Some(blocks) = volume.log_blocks(ag) {
            map.claim(group, blocks, Use::Log, None);
        }
        let listed = volume.free_list(ag).unwrap_or_default().into_iter().map(u64::from);
        listed.for_each(|block| map.claim(group, block..block + 1, Use::FreeList, None));
        let (agf, agi) = volume.salvage_headers(ag, blocks, self)?;
        for (shape, tree) in volume.ag_trees(agf.as_ref(), agi.as_ref()) {
            let used_for = match tree.place.structure {
                Structure::FreeSpaceByBlock => Use::FreeSpaceByBlock,
                Structure::FreeSpaceBySize => Use::FreeSpaceBySize,
                Structure::ReverseMapBtree => Use::ReverseMaps,
                Structure::RefcountBtree => Use::Refcounts,
                Structure::FreeInodeBtree => Use::FreeInodeBtree,
                _ => Use::InodeBtree,
            };
            volume.salvage_tree(&shape, tree, blocks, self, |block| {
                if let Some(number) = block.number {
                    map.claim_at(number, 1, used_for, None);
                }
                Ok(())
            })?;
        }
        // Their damage has been told of above.
        let quiet = &crate::volume::Lenient;
        let run = |start: u32, blocks: u32| u64::from(start)..u64::from(start) + u64::from(blocks);
        if let Some(agf) = agf {
            let mut free = |extent: &FreeExtent| {
                map.claim(group, run(extent.start.get(), extent.blocks.get()), Use::HalfFree, None)
            };
            volume.salvage_records::<ByBlock>(agf.by_block(), blocks, quiet, &mut free)?;
            volume.salvage_records::<BySize>(agf.by_size(), blocks, quiet, &mut free)?;
            if geometry.has(Features::REFLINK) {
                volume.salvage_records::<Refcounts>(agf.refcounts(), blocks, quiet, |record| {
                    let used_for =
                        if record.is_staging() { Use::CowStaging } else { Use::SharedData };
                    map.claim(group, run(record.start(), record.blocks.get()), used_for, None);
                })?;
            }
        }
        agi.map_or(Ok(()), |agi| {
            volume.salvage_records::<AllChunks>(agi.all_chunks(), blocks, quiet, |chunk| {
                chunk
                    .blocks(geometry)
                    .for_each(|blocks| map.claim(group, blocks, Use::Inodes, None));
            })
        })
    }
}

fn contents(kind: Kind) -> Use {
    match kind {
        Kind::Directory => Use::Directory,
        Kind::Attributes => Use::Attributes,
        Kind::Symlink => Use::Symlink,
        Kind::Quota => Use::Quota,
        Kind::RealtimeBitmap | Kind::GroupBitmap => Use::RealtimeBitmap,
        Kind::RealtimeSummary | Kind::GroupSummary => Use::RealtimeSummary,
        _ => Use::Data,
    }
}
