//! A verified superblock's sizes, and the address arithmetic that follows from them.

use super::{Superblock, rules};
use crate::format::basics::convert::{capped_u32, low_u32, mask};
use crate::format::verify::fault::{Verified, between, require};
use crate::format::{Features, FsBlock, Group, Ino, Uuid};

/// The shape of a file system. Sizes are in bytes unless their name says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// What it was made with.
    pub features: Features,
    /// The UUID that its metadata blocks carry.
    pub metadata_uuid: Uuid,
    /// The size of an AG header.
    pub sector_size: u32,
    /// The unit of allocation.
    pub block_size: u32,
    /// The size of a directory block.
    pub dir_block_size: u32,
    /// The size of an inode.
    pub inode_size: u32,
    /// Blocks on the data device.
    pub data_blocks: u64,
    /// Blocks in each AG but the last.
    pub ag_blocks: u32,
    /// The number of AGs.
    pub ag_count: u32,
    /// The first block of an internal log.
    pub log_start: Option<FsBlock>,
    /// Blocks in the log.
    pub log_blocks: u32,
    /// The realtime section.
    pub realtime: RealtimeGeometry,
    pub(crate) block_log: u32,
    pub(crate) ag_block_log: u32,
    pub(crate) inodes_per_block_log: u32,
    /// Inode chunks start at a multiple of this many blocks.
    pub(crate) inode_alignment: u32,
}

/// The shape of the realtime section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RealtimeGeometry {
    /// Its blocks, or 0 if there is none.
    pub blocks: u64,
    /// Its units of allocation.
    pub extents: u64,
    /// Blocks in one such unit.
    pub extent_blocks: u32,
    /// The number of groups. A section without groups counts as one.
    pub group_count: u32,
    /// Units in each group but the last.
    pub group_extents: u64,
    /// Blocks in the bitmap of each group.
    pub bitmap_blocks: u32,
    /// Its first block, if it lies on the data device.
    pub internal_start: Option<u64>,
    pub(crate) group_block_log: u32,
}

impl Geometry {
    /// Verifies the fields that addresses depend on.
    pub fn new(sb: &Superblock) -> Verified<Self> {
        rules::verify_geometry(sb)?;
        let features = sb.features();
        let grouped = features.contains(Features::METADIR);
        let internal = features.contains(Features::ZONED) && sb.rt_start.get() != 0;
        let aligned = features.contains(Features::INODE_ALIGN);
        Ok(Self {
            features,
            metadata_uuid: sb.metadata_uuid(),
            sector_size: sb.sector_size.get().into(),
            block_size: sb.block_size.get(),
            dir_block_size: sb.block_size.get() << sb.dir_block_log,
            inode_size: sb.inode_size.get().into(),
            data_blocks: sb.data_blocks.get(),
            ag_blocks: sb.ag_blocks.get(),
            ag_count: sb.ag_count.get(),
            log_start: (sb.log_start.get() != 0).then(|| FsBlock(sb.log_start.get())),
            log_blocks: sb.log_blocks.get(),
            realtime: RealtimeGeometry {
                blocks: sb.rt_blocks.get(),
                extents: sb.rt_extents.get(),
                extent_blocks: sb.rt_extent_size.get(),
                group_count: if grouped {
                    sb.rt_group_count.get()
                } else {
                    (sb.rt_blocks.get() > 0).into()
                },
                group_extents: if grouped {
                    sb.rt_group_extents.get().into()
                } else {
                    sb.rt_extents.get()
                },
                bitmap_blocks: sb.rt_bitmap_blocks.get(),
                internal_start: internal.then(|| sb.rt_start.get()),
                group_block_log: if grouped { sb.rt_group_block_log.into() } else { 63 },
            },
            block_log: sb.block_log.into(),
            ag_block_log: sb.ag_block_log.into(),
            inodes_per_block_log: sb.inodes_per_block_log.into(),
            inode_alignment: if aligned { sb.inode_alignment.get().max(1) } else { 1 },
        })
    }

    /// Whether the file system has all of `features`.
    #[inline]
    pub fn has(&self, features: Features) -> bool {
        self.features.contains(features)
    }

    /// Whether blocks have checksums and describe themselves.
    #[inline]
    pub fn is_v5(&self) -> bool {
        self.has(Features::V5)
    }

    #[inline]
    pub(crate) fn by_version<T>(&self, v4: T, v5: T) -> T {
        if self.is_v5() { v5 } else { v4 }
    }

    /// The blocks in a group: 0 if there is no such group.
    #[inline]
    pub fn group_blocks(&self, group: Group) -> u64 {
        let part = |number: u32, total: u64, each: u64| {
            total.saturating_sub(each.saturating_mul(number.into())).min(each)
        };
        let rt = &self.realtime;
        match group {
            Group::Ag(number) => part(number, self.data_blocks, self.ag_blocks.into()),
            Group::Realtime(number) => part(number, rt.extents, rt.group_extents)
                .saturating_mul(u64::from(rt.extent_blocks)),
        }
    }

    /// The blocks at the start of a group that hold its headers.
    #[inline]
    pub fn header_blocks(&self, group: Group) -> u64 {
        match group {
            Group::Ag(_) => {
                let last_byte = u64::from(self.sector_size).saturating_mul(4).saturating_sub(1);
                (last_byte >> self.block_log).saturating_add(1)
            }
            Group::Realtime(0) if self.has_realtime_superblock() => {
                self.realtime.extent_blocks.into()
            }
            Group::Realtime(_) => 0,
        }
    }

    #[inline]
    pub(crate) fn has_reverse_maps(&self, group: Group) -> bool {
        self.has(Features::REVERSE_MAP)
            && (matches!(group, Group::Ag(_)) || self.has(Features::METADIR))
    }

    /// The byte at which the realtime section ends on its device: 0 if there is none.
    pub(crate) fn realtime_end(&self) -> u64 {
        let Some(last) = self.realtime.group_count.checked_sub(1) else { return 0 };
        self.group_offset(Group::Realtime(last), self.group_blocks(Group::Realtime(last)))
    }

    pub(crate) fn has_realtime_superblock(&self) -> bool {
        self.realtime.blocks > 0 && self.has(Features::METADIR) && !self.has(Features::ZONED)
    }

    /// Splits a block number into its group and its place there.
    #[inline]
    pub fn split_block(&self, block: FsBlock, realtime: bool) -> (Group, u64) {
        // The group's number sits above enough bits for any block in it. Unless a group's length is a
        // power of two, block numbers therefore have gaps, and are not offsets on the device.
        let bits = if realtime { self.realtime.group_block_log } else { self.ag_block_log };
        let number = capped_u32(block.0 >> bits);
        let group = if realtime { Group::Realtime(number) } else { Group::Ag(number) };
        (group, block.0 & mask(bits))
    }

    /// The number of the block at `block` of `group`.
    pub fn join_block(&self, group: Group, block: u64) -> FsBlock {
        FsBlock(match group {
            Group::Ag(number) => u64::from(number) << self.ag_block_log | block,
            Group::Realtime(number) => u64::from(number) << self.realtime.group_block_log | block,
        })
    }

    /// Where a block of a group lies on its device, in bytes.
    #[inline]
    pub fn group_offset(&self, group: Group, block: u64) -> u64 {
        let start = match group {
            Group::Ag(number) => u64::from(number).saturating_mul(u64::from(self.ag_blocks)),
            Group::Realtime(number) => {
                let first = self.realtime.internal_start.unwrap_or(0);
                first.saturating_add(self.realtime_group_stride().saturating_mul(number.into()))
            }
        };
        start.saturating_add(block).saturating_mul(self.block_size.into())
    }

    /// The distance from one realtime group to the next, in blocks.
    pub(crate) fn realtime_group_stride(&self) -> u64 {
        let rt = &self.realtime;
        if self.has(Features::ZONE_GAPS) {
            1 << rt.group_block_log
        } else {
            rt.group_extents.saturating_mul(u64::from(rt.extent_blocks))
        }
    }

    /// Where a block lies on the data device, in bytes.
    #[inline]
    pub fn block_offset(&self, block: FsBlock) -> u64 {
        let (group, block) = self.split_block(block, false);
        self.group_offset(group, block)
    }

    /// Splits an inode number into its AG and its number there.
    #[inline]
    pub fn split_inode(&self, inode: Ino) -> (u32, u32) {
        let bits = self.ag_block_log.saturating_add(self.inodes_per_block_log);
        (capped_u32(inode.0 >> bits), low_u32(inode.0 & mask(bits)))
    }

    /// The number of inode `within` of an AG.
    #[inline]
    pub fn join_inode(&self, ag: u32, within: u32) -> Ino {
        Ino(u64::from(ag) << self.ag_block_log.saturating_add(self.inodes_per_block_log)
            | u64::from(within))
    }

    /// Where an inode lies on the data device, in bytes.
    #[inline]
    pub fn inode_offset(&self, inode: Ino) -> u64 {
        let (ag, within) = self.split_inode(inode);
        self.group_offset(Group::Ag(ag), 0)
            .saturating_add(u64::from(within).saturating_mul(u64::from(self.inode_size)))
    }

    /// Whether an inode could have this number.
    #[inline]
    pub fn is_valid_inode(&self, inode: Ino) -> bool {
        let (ag, within) = self.split_inode(inode);
        self.is_valid_ag_inode(ag, within)
    }

    #[inline]
    pub(crate) fn is_valid_ag_inode(&self, ag: u32, within: u32) -> bool {
        let block = u64::from(within >> self.inodes_per_block_log);
        block >= self.header_blocks(Group::Ag(ag)) && block < self.group_blocks(Group::Ag(ag))
    }

    #[inline]
    pub(crate) fn verify_inode_number(&self, field: &'static str, inode: Ino) -> Verified {
        require(self.is_valid_inode(inode), field, inode, "an inode number inside the file system")
    }

    /// Verifies that a run of blocks lies in a group, after its headers.
    #[inline]
    pub(crate) fn verify_run(
        &self,
        fields: [&'static str; 2],
        group: Group,
        start: u64,
        blocks: u64,
    ) -> Verified {
        let end = self.group_blocks(group);
        require(
            end > 0,
            fields[0],
            self.join_block(group, start).0,
            "a block inside the file system",
        )?;
        between(fields[0], start, self.header_blocks(group), end.saturating_sub(1))?;
        between(fields[1], blocks, 1u8, end.saturating_sub(start))
    }

    pub(crate) fn verify_block(&self, field: &'static str, group: Group, block: u64) -> Verified {
        self.verify_run([field; 2], group, block, 1)
    }

    /// The bytes before the slots in the sector of a v5 AGFL.
    pub(crate) const AGFL_HEADER: usize = 36;

    pub(crate) fn agfl_header_size(&self) -> usize {
        self.by_version(0, Self::AGFL_HEADER)
    }

    /// How many block numbers the sector of an AGFL can hold.
    pub(crate) fn agfl_slots(&self) -> usize {
        (self.sector_size as usize).saturating_sub(self.agfl_header_size()) / 4
    }

    /// The blocks in a *cluster*: the inodes that the kernel reads and writes together.
    pub(crate) fn cluster_blocks(&self) -> u64 {
        // A cluster has 8 KiB on v4. On v5 it grows with the inode size, if the alignment allows.
        let wide = (self.inode_size.saturating_mul(8192) / 256) >> self.block_log;
        let is_wide = self.is_v5() && self.inode_alignment >= wide;
        let cluster = if is_wide { wide } else { 8192 >> self.block_log };
        u64::from(if self.inode_alignment >= cluster { cluster.max(1) } else { 1 })
    }

    /// File system blocks in one directory block.
    #[inline]
    pub fn blocks_per_dir_block(&self) -> u64 {
        (self.dir_block_size >> self.block_log).into()
    }

    #[inline]
    pub(crate) fn bytes(&self, blocks: u64) -> u64 {
        blocks.saturating_mul(self.block_size.into())
    }
}

impl Geometry {
    /// The inode whose slot holds a byte of the data device.
    pub(crate) fn inode_at(&self, offset: u64) -> Ino {
        let (ag, _) = self.split_offset(offset);
        let within = offset.saturating_sub(self.group_offset(Group::Ag(ag), 0));
        self.join_inode(ag, capped_u32(within.checked_div(self.inode_size.into()).unwrap_or(0)))
    }

    /// The AG that holds a byte of the data device, and the block in it.
    pub(crate) fn split_offset(&self, offset: u64) -> (u32, u64) {
        let block = offset >> self.block_log;
        let ag_blocks = u64::from(self.ag_blocks);
        (
            capped_u32(block.checked_div(ag_blocks).unwrap_or(0)),
            block.checked_rem(ag_blocks).unwrap_or(0),
        )
    }
}
