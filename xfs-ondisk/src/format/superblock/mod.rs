//! The superblock: the first sector of every allocation group.

pub(crate) mod copies;
pub(crate) mod details;
pub(crate) mod features;
pub(crate) mod geometry;
pub(crate) mod rules;

use super::v5::checksum;
use super::verify::fault::{Verified, magic, require};
use super::{Be16, Be32, Be64, Features, Ino, Layout, Le32, NULL64, Sector, Uuid};
#[cfg(feature = "change")]
use crate::format::basics::convert::low_u16;

/// `XFSB`.
pub const MAGIC: u32 = 0x5846_5342;

layout! {
    /// The superblock. Only the one in AG 0 is kept up to date.
    #[doc(alias = "xfs_dsb")]
    Superblock (304) {
        magic: Be32 = "magicnum" Hex,
        block_size: Be32 = "blocksize" Decimal,
        data_blocks: Be64 = "dblocks" Decimal,
        rt_blocks: Be64 = "rblocks" Decimal,
        rt_extents: Be64 = "rextents" Decimal,
        uuid: Uuid = "uuid" Uuid,
        /// Zero if the log is on a device of its own.
        log_start: Be64 = "logstart" Pointer,
        root_inode: Be64 = "rootino" Pointer,
        rt_bitmap_inode: Be64 = "rbmino" Pointer,
        rt_summary_inode: Be64 = "rsumino" Pointer,
        rt_extent_size: Be32 = "rextsize" Pointer,
        ag_blocks: Be32 = "agblocks" Pointer,
        ag_count: Be32 = "agcount" Decimal,
        rt_bitmap_blocks: Be32 = "rbmblocks" Decimal,
        log_blocks: Be32 = "logblocks" Decimal,
        version: Be16 = "versionnum" Hex,
        sector_size: Be16 = "sectsize" Decimal,
        inode_size: Be16 = "inodesize" Decimal,
        inodes_per_block: Be16 = "inopblock" Decimal,
        label: [u8; 12] = "fname" Text,
        block_log: u8 = "blocklog" Decimal,
        sector_log: u8 = "sectlog" Decimal,
        inode_log: u8 = "inodelog" Decimal,
        inodes_per_block_log: u8 = "inopblog" Decimal,
        ag_block_log: u8 = "agblklog" Decimal,
        rt_extents_log: u8 = "rextslog" Decimal,
        /// Set until mkfs has finished.
        in_progress: u8 = "inprogress" Decimal,
        max_inode_percent: u8 = "imax_pct" Decimal,
        inode_count: Be64 = "icount" Decimal,
        free_inodes: Be64 = "ifree" Decimal,
        free_blocks: Be64 = "fdblocks" Decimal,
        free_rt_extents: Be64 = "frextents" Decimal,
        user_quota_inode: Be64 = "uquotino" Pointer,
        group_quota_inode: Be64 = "gquotino" Pointer,
        quota_flags: Be16 = "qflags" Hex,
        flags: u8 = "flags" Hex,
        shared_version: u8 = "shared_vn" Decimal,
        inode_alignment: Be32 = "inoalignmt" Decimal,
        stripe_unit: Be32 = "unit" Decimal,
        stripe_width: Be32 = "width" Decimal,
        dir_block_log: u8 = "dirblklog" Decimal,
        log_sector_log: u8 = "logsectlog" Decimal,
        log_sector_size: Be16 = "logsectsize" Decimal,
        log_stripe_unit: Be32 = "logsunit" Decimal,
        features2: Be32 = "features2" Hex,
        bad_features2: Be32 = "bad_features2" Hex,
        features_compat: Be32 = "features_compat" Hex,
        features_ro_compat: Be32 = "features_ro_compat" Hex,
        features_incompat: Be32 = "features_incompat" Hex,
        features_log_incompat: Be32 = "features_log_incompat" Hex,
        crc: Le32 = "crc" Checksum,
        sparse_inode_alignment: Be32 = "spino_align" Decimal,
        project_quota_inode: Be64 = "pquotino" Pointer,
        lsn: Be64 = "lsn" Hex,
        meta_uuid: Uuid = "meta_uuid" Uuid,
        metadir_inode: Be64 = "metadirino" Pointer,
        rt_group_count: Be32 = "rgcount" Decimal,
        rt_group_extents: Be32 = "rgextents" Decimal,
        rt_group_block_log: u8 = "rgblklog" Decimal,
        pad: [u8; 7] = "pad" Hex,
        /// Where an internal realtime section starts on the data device.
        rt_start: Be64 = "rtstart" Decimal,
        rt_reserved: Be64 = "rtreserved" Decimal,
    }
}

impl Superblock {
    /// Verifies the magic and the checksum. `bytes` must hold at least the whole sector.
    ///
    /// [`Geometry::new`](super::Geometry::new) verifies the fields.
    pub fn parse(bytes: &[u8]) -> Verified<&Self> {
        let sb = Self::view(bytes)?;
        magic("magicnum", sb.magic, MAGIC)?;
        let size = usize::from(sb.sector_size.get());
        let fits = size >= Sector::LEN && size.is_power_of_two() && size <= bytes.len();
        require(fits, "sectsize", size, "a power of two from 512 to 32768")?;
        // A v5 superblock whose version was hit must not pass as a v4 one.
        if sb.is_v5() || sb.features().contains(Features::CHECKSUMS) {
            checksum::verify(&bytes[..size], &sb.crc)?;
        }
        Ok(sb)
    }

    /// Whether this is version 5, with checksums.
    pub fn is_v5(&self) -> bool {
        self.version_number() == 5
    }

    /// The format version: 4 or 5 on any file system of this century.
    pub fn version_number(&self) -> u16 {
        self.version.get() & 0xf
    }

    /// The feature bits.
    pub fn features(&self) -> Features {
        let mut features = Features::from_bits_retain(u128::from(self.version.get() & !0xf));
        if features.contains(Features::MORE_BITS) {
            // Old kernels wrote this word at the wrong offset; either place counts.
            let stray = if self.is_v5() { 0 } else { self.bad_features2.get() };
            features |= Features::from_bits_retain(u128::from(self.features2.get() | stray) << 32);
        }
        if self.is_v5() {
            let read_only = u128::from(self.features_ro_compat.get()) << 64;
            let incompatible = u128::from(self.features_incompat.get()) << 96;
            features |= Features::V5 | Features::from_bits_retain(read_only | incompatible);
        } else if features.contains(Features::V4_FILE_TYPE) {
            features |= Features::FILE_TYPE;
        }
        features
    }

    /// Sets or clears a feature that is stored in `versionnum` or in `features_incompat`.
    #[cfg(feature = "change")]
    pub(crate) fn set_feature(&mut self, feature: Features, is_on: bool) {
        let [version, _, _, incompatible] = feature.words();
        let with = |word: u32, bits: u32| if is_on { word | bits } else { word & !bits };
        self.version = low_u16(with(self.version.get().into(), version).into()).into();
        self.features_incompat = with(self.features_incompat.get(), incompatible).into();
    }

    /// The UUID that metadata blocks carry.
    pub fn metadata_uuid(&self) -> Uuid {
        if self.features().contains(Features::META_UUID) { self.meta_uuid } else { self.uuid }
    }
}

/// An inode field of the superblock, where both 0 and null mean "none".
pub(crate) fn optional_inode(field: Be64) -> Option<Ino> {
    (field.get() != 0 && field.get() != NULL64).then(|| Ino(field.get()))
}
