//! Quota records. A quota file holds them in the order of their IDs, with holes.

use super::superblock::Superblock;
use super::v5::stamp::sealed;
use super::verify::fault::{Refine, Verified, equal, equal_bits, magic};
use super::{Be16, Be32, Be64, Code, Features, Geometry, Layout, Le32, Uuid};

/// `DQ`.
pub const MAGIC: u16 = 0x4451;
pub(crate) const BIGTIME: u8 = 0x80;
/// On v4, groups and projects share one file, and one flag for "checked".
const V4_OTHER_CHECKED: u16 = 0x20;

/// What a quota limits. The numbers are those in its records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
pub enum QuotaKind {
    /// A user.
    User = 1,
    /// A group.
    Group = 4,
    /// A project.
    Project = 2,
}

impl QuotaKind {
    /// All three.
    pub const ALL: [Self; 3] = [Self::User, Self::Group, Self::Project];

    /// The name of its file in the metadata directory.
    pub fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Group => "group",
            Self::Project => "project",
        }
    }

    /// Whether usage is being counted.
    pub fn is_accounted(self, sb: &Superblock) -> bool {
        Self::accounted_in(sb.quota_flags.get()).any(|kind| kind == self)
    }

    pub(crate) fn accounted_in(quota_flags: u16) -> impl Iterator<Item = Self> {
        let flags = Self::ALL.into_iter().zip([0x1, 0x40, 0x8]);
        flags.filter(move |(_, flag)| quota_flags & flag != 0).map(|(kind, _)| kind)
    }

    /// Whether the records are marked as matching the real usage.
    pub fn is_checked(self, sb: &Superblock) -> bool {
        let flag = match self {
            Self::User => 0x4,
            _ if !sb.is_v5() => V4_OTHER_CHECKED,
            Self::Group => 0x100,
            Self::Project => 0x400,
        };
        self.is_accounted(sb) && sb.quota_flags.get() & flag != 0
    }
}

/// The bits of `qflags` that say that the records match the real usage.
#[cfg(feature = "repair")]
pub(crate) const CHECKED_FLAGS: u16 = 0x4 | V4_OTHER_CHECKED | 0x100 | 0x400;

pub(crate) fn known_flags(v5: bool) -> u16 {
    if v5 { 0x7cf } else { 0x7ff }
}

layout! {
    /// The usage and limits of one ID. Space is counted in file system blocks.
    #[doc(alias("xfs_dqblk", "xfs_disk_dquot", "dquot"))]
    QuotaRecord (136) {
        magic: Be16 = "magic" Hex,
        version: u8 = "version" Hex,
        kind: u8 = "type" Hex,
        id: Be32 = "id" Signed,
        block_hard_limit: Be64 = "blk_hardlimit" Decimal,
        block_soft_limit: Be64 = "blk_softlimit" Decimal,
        inode_hard_limit: Be64 = "ino_hardlimit" Decimal,
        inode_soft_limit: Be64 = "ino_softlimit" Decimal,
        blocks: Be64 = "bcount" Decimal,
        inodes: Be64 = "icount" Decimal,
        inode_timer: Be32 = "itimer" Time,
        block_timer: Be32 = "btimer" Time,
        inode_warnings: Be16 = "iwarns" Decimal,
        block_warnings: Be16 = "bwarns" Decimal,
        pad0: Be32 = "pad0" Padding,
        rt_hard_limit: Be64 = "rtb_hardlimit" Decimal,
        rt_soft_limit: Be64 = "rtb_softlimit" Decimal,
        rt_blocks: Be64 = "rtbcount" Decimal,
        rt_timer: Be32 = "rtbtimer" Time,
        rt_warnings: Be16 = "rtbwarns" Decimal,
        pad: Be16 = "pad" Padding,
        fill: [u8; 4] = "fill" Padding,
        crc: Le32 = "crc" Checksum,
        lsn: Be64 = "lsn" Hex,
        uuid: Uuid = "uuid" Uuid,
    }
}

impl QuotaRecord {
    /// How many fit in a block.
    pub fn per_block(geometry: &Geometry) -> u64 {
        u64::from(geometry.block_size).checked_div(size_of::<Self>() as u64).unwrap_or(0)
    }

    /// Verifies the record of `id` at the start of `bytes`.
    pub fn parse<'a>(
        bytes: &'a [u8],
        geometry: &Geometry,
        kind: QuotaKind,
        id: u32,
    ) -> Verified<&'a Self> {
        let record = Self::view(bytes)?;
        magic("magic", record.magic, MAGIC)?;
        if geometry.is_v5() {
            sealed(&bytes[..size_of::<Self>()], &record.crc, &record.uuid, geometry)?;
        }
        equal("version", record.version, 1u8)?;
        equal("id", record.id, id).code(Code::WrongAddress)?;
        let bigtime =
            if geometry.has(Features::BIGTIME) && id != 0 { record.kind & BIGTIME } else { 0 };
        // The shared file of v4 keeps its records' type when its use changes.
        let other = [QuotaKind::Group as u8, QuotaKind::Project as u8];
        if geometry.is_v5() || kind == QuotaKind::User || !other.contains(&record.kind) {
            equal_bits("type", record.kind, kind as u8 | bigtime)?;
        }
        Ok(record)
    }
}
