//! The sizes and features of a mounted file system.

use crate::kernel::{Call, xfs};
use crate::units::SECTOR_BYTES;
use crate::{Ag, Device, Errno, FsParts, Ino, RtGroup, SectorRange, Uuid};
use std::ops::Range;
use std::os::fd::BorrowedFd;

flag_set! {
    /// What a file system was made with.
    #[doc(alias = "XFS_FSOP_GEOM_FLAGS")]
    Features {
        ATTRIBUTES = XFS_FSOP_GEOM_FLAGS_ATTR, "attributes";
        NLINK32 = XFS_FSOP_GEOM_FLAGS_NLINK, "32-bit link counts";
        QUOTA = XFS_FSOP_GEOM_FLAGS_QUOTA, "quotas";
        INODE_ALIGN = XFS_FSOP_GEOM_FLAGS_IALIGN, "aligned inodes";
        STRIPE_ALIGN = XFS_FSOP_GEOM_FLAGS_DALIGN, "stripe alignment";
        UNWRITTEN = XFS_FSOP_GEOM_FLAGS_EXTFLG, "unwritten extents";
        DIR_V2 = XFS_FSOP_GEOM_FLAGS_DIRV2, "version 2 directories";
        LOG_V2 = XFS_FSOP_GEOM_FLAGS_LOGV2, "version 2 log";
        SECTOR_SIZE = XFS_FSOP_GEOM_FLAGS_SECTOR, "large sectors";
        ATTR2 = XFS_FSOP_GEOM_FLAGS_ATTR2, "version 2 attributes";
        PROJID32 = XFS_FSOP_GEOM_FLAGS_PROJID32, "32-bit project IDs";
        CASE_INSENSITIVE = XFS_FSOP_GEOM_FLAGS_DIRV2CI, "case-insensitive names";
        LAZY_COUNTERS = XFS_FSOP_GEOM_FLAGS_LAZYSB, "lazy counters";
        V5 = XFS_FSOP_GEOM_FLAGS_V5SB, "checksums";
        FILE_TYPE = XFS_FSOP_GEOM_FLAGS_FTYPE, "file types in directories";
        FREE_INODE_BTREE = XFS_FSOP_GEOM_FLAGS_FINOBT, "free inode btree";
        SPARSE_INODES = XFS_FSOP_GEOM_FLAGS_SPINODES, "sparse inodes";
        REVERSE_MAP = XFS_FSOP_GEOM_FLAGS_RMAPBT, "reverse maps";
        REFLINK = XFS_FSOP_GEOM_FLAGS_REFLINK, "reflink";
        BIGTIME = XFS_FSOP_GEOM_FLAGS_BIGTIME, "bigtime";
        INODE_BTREE_COUNTS = XFS_FSOP_GEOM_FLAGS_INOBTCNT, "inode btree counts";
        NREXT64 = XFS_FSOP_GEOM_FLAGS_NREXT64, "64-bit extent counts";
        EXCHANGE_RANGE = XFS_FSOP_GEOM_FLAGS_EXCHANGE_RANGE, "range exchange";
        PARENT = XFS_FSOP_GEOM_FLAGS_PARENT, "parent pointers";
        METADIR = XFS_FSOP_GEOM_FLAGS_METADIR, "metadata directory";
        ZONED = XFS_FSOP_GEOM_FLAGS_ZONED, "zones";
    }
}

/// The shape of a file system. Sizes are in bytes unless their name says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[doc(alias("xfs_fsop_geom", "XFS_IOC_FSGEOMETRY"))]
pub struct Geometry {
    /// Its identity.
    pub uuid: Uuid,
    /// What it was made with.
    pub features: Features,
    /// The unit of allocation.
    pub block_size: u32,
    /// The sector size that it was made for.
    pub sector_size: u32,
    /// The size of an inode.
    pub inode_size: u32,
    /// Blocks on the data device.
    pub data_blocks: u64,
    /// The number of allocation groups.
    pub ag_count: u32,
    /// Blocks in each but the last.
    pub ag_blocks: u32,
    /// Blocks in the log.
    pub log_blocks: u32,
    /// Blocks in the realtime section.
    pub rt_blocks: u64,
    /// The number of realtime groups: 0 also for a realtime device without groups.
    pub rt_group_count: u32,
    #[cfg_attr(feature = "serde", serde(skip))]
    log_start: u64,
    #[cfg_attr(feature = "serde", serde(skip))]
    rt_start: u64,
    /// What is sick and what was checked, if the kernel keeps such marks.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) marks: Option<(FsParts, FsParts)>,
}

impl Geometry {
    pub(crate) fn read(fd: BorrowedFd<'_>) -> Call<Self> {
        let (raw, has_marks) = match xfs::geometry(fd, Default::default()) {
            Err(Errno(libc::ENOTTY)) => (xfs::old_geometry(fd, Default::default())?, false),
            result => (result?, true),
        };
        Ok(Self {
            uuid: Uuid(raw.uuid),
            features: Features::from_bits_retain(raw.flags),
            block_size: raw.blocksize,
            sector_size: raw.sectsize,
            inode_size: raw.inodesize,
            data_blocks: raw.datablocks,
            ag_count: raw.agcount,
            ag_blocks: raw.agblocks,
            log_blocks: raw.logblocks,
            rt_blocks: raw.rtblocks,
            rt_group_count: raw.rgcount,
            log_start: raw.logstart,
            rt_start: raw.rtstart,
            marks: has_marks.then(|| {
                (FsParts::from_bits_retain(raw.sick), FsParts::from_bits_retain(raw.checked))
            }),
        })
    }

    /// Whether the file system has all of `features`.
    pub fn has(&self, features: Features) -> bool {
        self.features.contains(features)
    }

    /// The allocation groups.
    pub fn ags(&self) -> impl Iterator<Item = Ag> + use<> {
        (0..self.ag_count).map(Ag)
    }

    /// The realtime groups, or group 0 for a realtime device without groups.
    pub fn rt_groups(&self) -> impl Iterator<Item = RtGroup> + use<> {
        (0..self.rt_group_count.max((self.rt_blocks > 0).into())).map(RtGroup)
    }

    /// The devices that it has.
    pub fn devices(&self) -> impl Iterator<Item = Device> + use<> {
        let all = [
            (Device::Data, true),
            (Device::Log, self.log_start == 0),
            (Device::Realtime, self.rt_blocks > 0),
        ];
        all.into_iter().filter_map(|(device, present)| present.then_some(device))
    }

    /// The sectors that it uses on a device, if it has that device.
    pub fn extent_on(&self, device: Device) -> Option<SectorRange> {
        let blocks = match device {
            Device::Data => 0..self.data_blocks,
            Device::Log => 0..self.log_blocks.into(),
            Device::Realtime => self.rt_start..self.rt_start + self.rt_blocks,
        };
        self.devices()
            .any(|own| own == device)
            .then(|| SectorRange::of(device, self.sectors(blocks)))
    }

    pub(crate) fn holds(&self, range: SectorRange) -> bool {
        self.extent_on(range.device).is_some_and(|extent| extent.holds(range))
    }

    pub(crate) fn has_internal_realtime(&self) -> bool {
        self.rt_start != 0
    }

    fn sectors(&self, blocks: Range<u64>) -> Range<u64> {
        let per_block = u64::from(self.block_size) / SECTOR_BYTES;
        blocks.start * per_block..blocks.end * per_block
    }

    fn ag_block_bits(&self) -> u32 {
        self.ag_blocks.next_power_of_two().ilog2()
    }

    fn ag_inode_bits(&self) -> u32 {
        self.ag_block_bits() + (self.block_size / self.inode_size).ilog2()
    }

    /// The inode numbers that belong to an AG.
    pub(crate) fn inodes_of(&self, ag: Ag) -> Range<u64> {
        u64::from(ag.0) << self.ag_inode_bits()..(u64::from(ag.0) + 1) << self.ag_inode_bits()
    }

    fn ag_start(&self, ag: Ag) -> u64 {
        self.sectors(0..u64::from(ag.0) * u64::from(self.ag_blocks)).end
    }

    pub(crate) fn ag_of_sector(&self, sector: u64) -> Ag {
        Ag((sector / self.ag_start(Ag(1))) as u32)
    }

    /// The sectors of the AG that holds `sector`.
    pub(crate) fn ag_around(&self, sector: u64) -> Range<u64> {
        let ag = self.ag_of_sector(sector);
        self.ag_start(ag)..self.ag_start(Ag(ag.0 + 1))
    }

    /// The sectors of the blocks that hold an AG's four headers.
    pub(crate) fn header_sectors(&self, ag: Ag) -> Range<u64> {
        let start = self.ag_start(ag);
        start
            ..start
                + u64::from((4 * self.sector_size).next_multiple_of(self.block_size)) / SECTOR_BYTES
    }

    pub(crate) fn internal_log_sectors(&self) -> Option<Range<u64>> {
        let start = self.log_start;
        let bits = self.ag_block_bits();
        let first = (start >> bits) * u64::from(self.ag_blocks) + (start & ((1 << bits) - 1));
        (start != 0).then(|| self.sectors(first..first + u64::from(self.log_blocks)))
    }

    /// The sectors that `count` inodes take from `first` on.
    pub(crate) fn inode_sectors(&self, first: Ino, count: u64) -> Range<u64> {
        let ag = Ag((first.0 >> self.ag_inode_bits()) as u32);
        let start = self.ag_start(ag);
        let within = first.0 - self.inodes_of(ag).start;
        let size = u64::from(self.inode_size);
        start + within * size / SECTOR_BYTES
            ..start + ((within + count) * size).div_ceil(SECTOR_BYTES)
    }
}
