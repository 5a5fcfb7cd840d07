//! The rules for the fields of a superblock that nothing needs in order to read the file system.

use super::{Superblock, optional_inode};
use crate::format::verify::fault::{
    Refine, Verified, at_most, between, equal, equal_bits, require, zero,
};
use crate::format::{Features, Geometry, quota};

impl Superblock {
    /// Verifies the fields that no address depends on. `sector` is the superblock's whole sector.
    pub fn verify_details(&self, sector: &[u8], geometry: &Geometry) -> Verified {
        at_most("imax_pct", self.max_inode_percent, 100u8)?;
        zero("shared_vn", self.shared_version)?;
        zero("flags", self.flags)?;
        equal_bits(
            "qflags",
            self.quota_flags,
            self.quota_flags.get() & quota::known_flags(self.is_v5()),
        )?;
        self.verify_stripes()?;
        self.verify_unused_inodes(geometry)?;
        if self.rt_blocks.get() == 0 || geometry.has(Features::ZONED) {
            zero("frextents", self.free_rt_extents)?;
        }
        self.verify_inode_alignment(geometry)?;
        if geometry.has(Features::ZONED) {
            at_most("rtreserved", self.rt_reserved, self.rt_blocks.get().saturating_sub(1))?;
        }
        if geometry.has(Features::METADIR) {
            require(self.pad == [0; 7], "pad", self.pad.into_iter().max().unwrap_or(0), "0")?;
        }
        let unused = sector.get(self.used_bytes()..).unwrap_or_default();
        let stray = unused
            .iter()
            .position(|&byte| byte != 0)
            .map(|at| at.saturating_add(self.used_bytes()));
        stray.map_or(Ok(()), |at| {
            require(false, "unused space", at, "zeroes, also at this byte")
                .says("the unused rest of the superblock's sector is not zero")
        })
    }

    fn verify_unused_inodes(&self, geometry: &Geometry) -> Verified {
        let quotas = [
            ("uquotino", self.user_quota_inode),
            ("gquotino", self.group_quota_inode),
            ("pquotino", self.project_quota_inode),
        ];
        if geometry.has(Features::METADIR) {
            let realtime = [("rbmino", self.rt_bitmap_inode), ("rsumino", self.rt_summary_inode)];
            return quotas
                .into_iter()
                .chain(realtime)
                .try_for_each(|(field, inode)| zero(field, inode));
        }
        // A copy that is still as mkfs left it cannot know of quotas. One that a growth has just made can.
        let is_from_mkfs = self.in_progress == 1 && !geometry.has(Features::QUOTA);
        if is_from_mkfs {
            equal_bits("qflags", self.quota_flags, 0u8)?;
        }
        let mut named = quotas
            .into_iter()
            .filter(|&(_, inode)| is_from_mkfs && optional_inode(inode).is_some());
        named.try_for_each(|(field, inode)| require(false, field, inode, "null"))
    }

    /// How much of the layout the features put to use.
    pub(crate) fn used_bytes(&self) -> usize {
        use core::mem::offset_of;
        match self.features() {
            features if features.contains(Features::ZONED) => size_of::<Self>(),
            features if features.contains(Features::METADIR) => offset_of!(Self, rt_start),
            features if features.contains(Features::META_UUID) => offset_of!(Self, metadir_inode),
            features if features.contains(Features::V5) => offset_of!(Self, meta_uuid),
            _ => offset_of!(Self, features_compat),
        }
    }

    pub(crate) fn verify_stripes(&self) -> Verified {
        let features = self.features();
        let unit = self.stripe_unit.get();
        let width = self.stripe_width.get();
        if features.contains(Features::STRIPE_ALIGN) {
            between("unit", unit, 1u8, self.ag_blocks)?;
            require(
                width >= unit && width.is_multiple_of(unit),
                "width",
                width,
                "a multiple of the stripe unit",
            )?;
        } else {
            zero("unit", unit)?;
            zero("width", width)?;
        }
        if features.contains(Features::SECTOR_SIZE) {
            between("logsectlog", self.log_sector_log, 9u8, 15u8)?;
            equal("logsectsize", self.log_sector_size, 1u32 << self.log_sector_log)?;
        } else {
            zero("logsectlog", self.log_sector_log)?;
            zero("logsectsize", self.log_sector_size)?;
        }
        let log_unit = self.log_stripe_unit.get();
        let whole_blocks = log_unit <= 1 || log_unit.is_multiple_of(self.block_size.get());
        require(
            whole_blocks && log_unit <= 256 << 10,
            "logsunit",
            log_unit,
            "whole blocks, up to 256 KiB",
        )
    }

    pub(crate) fn verify_inode_alignment(&self, geometry: &Geometry) -> Verified {
        let chunk_blocks = geometry.inode_size.saturating_mul(64) >> geometry.block_log;
        let cluster_bytes =
            if self.is_v5() { (geometry.inode_size / 256).saturating_mul(8192) } else { 8192 };
        let cluster_blocks = cluster_bytes >> geometry.block_log;
        if geometry.has(Features::SPARSE_INODES) {
            equal("inoalignmt", self.inode_alignment, chunk_blocks)?;
            return equal("spino_align", self.sparse_inode_alignment, cluster_blocks);
        }
        zero("spino_align", self.sparse_inode_alignment)?;
        if !geometry.has(Features::INODE_ALIGN) {
            return zero("inoalignmt", self.inode_alignment);
        }
        // The first v5 file systems kept the cluster size of v4.
        if self.inode_alignment.get() == 8192 >> geometry.block_log {
            return Ok(());
        }
        equal("inoalignmt", self.inode_alignment, cluster_blocks)
    }
}
