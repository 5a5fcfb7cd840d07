//! What makes a superblock's fields valid and consistent.

use super::Superblock;
use crate::format::Features;
use crate::format::basics::convert::mask;
use crate::format::verify::fault::{Verified, at_most, between, equal, equal_bits, require};

const MIN_AG_BLOCKS: u64 = 64;

/// The bytes before the bits in a block of a realtime group's bitmap.
pub(crate) const REALTIME_HEADER: usize = 48;

/// The rules without which no address can be computed.
pub(crate) fn verify_geometry(sb: &Superblock) -> Verified {
    between("versionnum", sb.version_number(), 4u8, 5u8)?;
    verify_features(sb)?;
    verify_sizes(sb)?;
    verify_groups(sb)?;
    verify_log(sb)?;
    verify_realtime(sb)
}

fn verify_features(sb: &Superblock) -> Verified {
    let features = sb.features();
    let has = |feature| features.contains(feature);
    if !sb.is_v5() {
        return require(
            !has(Features::CHECKSUMS),
            "versionnum",
            sb.version_number(),
            "5, as features2 says",
        );
    }
    // Version 5 makes these optional features of version 4 mandatory.
    let implied =
        Features::NLINK32 | Features::INODE_ALIGN | Features::LOG_V2 | Features::UNWRITTEN;
    let implied = implied | Features::DIR_V2 | Features::MORE_BITS;
    equal_bits("versionnum", sb.version, u32::from(sb.version.get()) | implied.words()[0])?;
    let implied =
        Features::LAZY_COUNTERS | Features::ATTR2 | Features::PROJID32 | Features::CHECKSUMS;
    equal_bits("features2", sb.features2, implied.words()[1])?;
    let needs = |feature, other| !has(feature) || has(other);
    let consistent =
        needs(Features::ZONED, Features::METADIR) && needs(Features::ZONE_GAPS, Features::ZONED);
    require(
        consistent,
        "features_incompat",
        sb.features_incompat,
        "each feature with those that it needs",
    )
}

fn verify_sizes(sb: &Superblock) -> Verified {
    // Each size is stored twice, as a number and as its logarithm, and the two must agree.
    between("blocklog", sb.block_log, if sb.is_v5() { 10u8 } else { 9 }, 16u8)?;
    equal("blocksize", sb.block_size, 1u32 << sb.block_log)?;
    between("sectlog", sb.sector_log, 9u8, sb.block_log.min(15))?;
    equal("sectsize", sb.sector_size, 1u32 << sb.sector_log)?;
    between("inodelog", sb.inode_log, if sb.is_v5() { 9u8 } else { 8 }, sb.block_log.min(11))?;
    equal("inodesize", sb.inode_size, 1u32 << sb.inode_log)?;
    equal("inopblog", sb.inodes_per_block_log, sb.block_log.saturating_sub(sb.inode_log))?;
    equal("inopblock", sb.inodes_per_block, 1u32 << sb.inodes_per_block_log)?;
    at_most("dirblklog", sb.dir_block_log, 16u8.saturating_sub(sb.block_log))
}

fn verify_groups(sb: &Superblock) -> Verified {
    let ag_blocks = u64::from(sb.ag_blocks.get());
    let ag_count = u64::from(sb.ag_count.get());
    // An AG has from 16 MiB to 1 TiB. All have one size but the last, which may be shorter.
    between("agblocks", ag_blocks, (1u64 << 24) >> sb.block_log, (1u64 << 40) >> sb.block_log)?;
    equal("agblklog", sb.ag_block_log, ag_blocks.next_power_of_two().ilog2())?;
    at_most("dblocks", sb.data_blocks, (i64::MAX as u64) >> sb.block_log)?;
    between("agcount", ag_count, 1u8, u32::MAX - 1)?;
    between(
        "dblocks",
        sb.data_blocks,
        ag_count.saturating_sub(1).saturating_mul(ag_blocks).saturating_add(MIN_AG_BLOCKS),
        ag_count.saturating_mul(ag_blocks),
    )
}

fn verify_log(sb: &Superblock) -> Verified {
    let most = (1u64 << 20).min((1 << 31) >> sb.block_log);
    between("logblocks", sb.log_blocks, 512u32, most)?;
    let start = sb.log_start.get();
    if start == 0 {
        return Ok(());
    }
    let ag = start >> sb.ag_block_log;
    let block = start & mask(sb.ag_block_log.into());
    let end = block.saturating_add(u64::from(sb.log_blocks.get()));
    let ag_blocks = u64::from(sb.ag_blocks.get());
    let inside = ag < sb.ag_count.get().into() && block > 0 && end <= ag_blocks;
    require(
        inside && ag.saturating_mul(ag_blocks).saturating_add(end) <= sb.data_blocks.get(),
        "logstart",
        start,
        "a log inside one AG",
    )
}

fn verify_realtime(sb: &Superblock) -> Verified {
    let features = sb.features();
    let extent_size = u64::from(sb.rt_extent_size.get());
    let zoned = features.contains(Features::ZONED);
    let smallest = if zoned { 1 } else { (4096u64 >> sb.block_log).max(1) };
    between(
        "rextsize",
        extent_size,
        smallest,
        if zoned { 1 } else { (1u64 << 30) >> sb.block_log },
    )?;
    at_most("rblocks", sb.rt_blocks, (1u64 << 62) >> sb.block_log)?;
    let extents = sb.rt_blocks.get().checked_div(extent_size).unwrap_or(0);
    equal("rextents", sb.rt_extents, extents)?;
    require(
        extents > 0 || sb.rt_blocks.get() == 0,
        "rblocks",
        sb.rt_blocks,
        "0, or one extent or more",
    )?;
    equal("rextslog", sb.rt_extents_log, extents.checked_ilog2().unwrap_or(0))?;
    let mut bitmap_bits = (extents, u64::from(sb.block_size.get()) * 8);
    if features.contains(Features::METADIR) {
        let per_group = u64::from(sb.rt_group_extents.get());
        between("rgextents", per_group, 2u8, mask(31).checked_div(extent_size).unwrap_or(0))?;
        equal("rgcount", sb.rt_group_count, extents.div_ceil(per_group))?;
        equal(
            "rgblklog",
            sb.rt_group_block_log,
            per_group.saturating_mul(extent_size).next_power_of_two().ilog2(),
        )?;
        let header_bits = (REALTIME_HEADER as u64).saturating_mul(8);
        bitmap_bits = (
            if extents == 0 || zoned { 0 } else { per_group },
            bitmap_bits.1.saturating_sub(header_bits),
        );
    }
    if zoned && sb.rt_start.get() != 0 {
        between("rtstart", sb.rt_start, sb.data_blocks, (1u64 << 61) >> sb.block_log)?;
    }
    equal("rbmblocks", sb.rt_bitmap_blocks, bitmap_bits.0.div_ceil(bitmap_bits.1))
}

#[cfg(feature = "std")]
impl Superblock {
    /// The same, with the logarithms and quotients worked out again from the sizes that they follow from.
    pub(crate) fn with_derived_fields(mut self) -> Option<Self> {
        let log = |number: u64| u8::try_from(number.checked_ilog2()?).ok();
        let block_size = self.block_size.get();
        let per_block = block_size.checked_div(self.inode_size.get().into())?;
        self.block_log = log(block_size.into())?;
        self.sector_log = log(self.sector_size.get().into())?;
        self.inode_log = log(self.inode_size.get().into())?;
        self.inodes_per_block = u16::try_from(per_block).ok()?.into();
        self.inodes_per_block_log = log(per_block.into())?;
        self.ag_block_log = log(u64::from(self.ag_blocks.get()).next_power_of_two())?;
        // Without a realtime device, the size of its extents means nothing, and mkfs gives the least.
        if self.rt_blocks == 0 {
            self.rt_extent_size = (4096u32 >> self.block_log).max(1).into();
        }
        self.rt_extents =
            self.rt_blocks.get().checked_div(self.rt_extent_size.get().into())?.into();
        self.rt_extents_log = log(self.rt_extents.get()).unwrap_or(0);
        Some(self)
    }
}
