//! The AGI: an allocation group's inode header, in its third sector.
//!
//! Besides the roots of the inode btrees, it starts the 64 *unlinked lists*. A file that is deleted
//! while it is open goes on the list `inode number % 64`, so that log recovery can free it after a crash.

use super::agf::{verify_identity, verify_root};
use super::v5::stamp::sealed;
use super::verify::fault::{Refine, Verified, magic, require};
use super::{Be32, Be64, Features, Geometry, Layout, Le32, NULL32, Uuid};

/// `XAGI`.
pub const MAGIC: u32 = 0x5841_4749;

layout! {
    /// The roots of an AG's inode btrees, its lists of unlinked inodes, and its counters.
    #[doc(alias = "xfs_agi")]
    Agi (344) {
        magic: Be32 = "magicnum" Hex,
        version: Be32 = "versionnum" Decimal,
        ag: Be32 = "seqno" Pointer,
        length: Be32 = "length" Pointer,
        inode_count: Be32 = "count" Pointer,
        root: Be32 = "root" Pointer,
        levels: Be32 = "level" Decimal,
        free_inodes: Be32 = "freecount" Pointer,
        newest_chunk: Be32 = "newino" Pointer,
        last_directory: Be32 = "dirino" Pointer,
        /// Heads of the lists of inodes that are deleted but were still open.
        unlinked: [Be32; 64] = "unlinked" Pointer,
        uuid: Uuid = "uuid" Uuid,
        crc: Le32 = "crc" Checksum,
        pad: Be32 = "pad32" Padding,
        lsn: Be64 = "lsn" Hex,
        free_root: Be32 = "free_root" Pointer,
        free_levels: Be32 = "free_level" Decimal,
        btree_blocks: Be32 = "ino_blocks" Decimal,
        free_btree_blocks: Be32 = "fino_blocks" Decimal,
    }
}

impl Agi {
    /// Verifies the AGI of `ag` in its whole sector.
    pub fn parse<'a>(sector: &'a [u8], geometry: &Geometry, ag: u32) -> Verified<&'a Self> {
        let agi = Self::view(sector)?;
        magic("magicnum", agi.magic, MAGIC)?;
        if geometry.is_v5() {
            sealed(sector, &agi.crc, &agi.uuid, geometry)?;
        }
        verify_identity(geometry, ag, [agi.version, agi.ag, agi.length])?;
        verify_root(geometry, ag, ("root", agi.root), ("level", agi.levels))?;
        if geometry.has(Features::FREE_INODE_BTREE) {
            verify_root(
                geometry,
                ag,
                ("free_root", agi.free_root),
                ("free_level", agi.free_levels),
            )?;
        }
        Ok(agi)
    }

    /// Verifies the inode numbers, which no btree depends on.
    pub fn verify_details(&self, geometry: &Geometry) -> Verified {
        let in_group = |field, inode: Be32| {
            let valid =
                inode.get() == NULL32 || geometry.is_valid_ag_inode(self.ag.get(), inode.get());
            require(valid, field, inode, "null, or an inode of this AG")
        };
        in_group("newino", self.newest_chunk)?;
        in_group("dirino", self.last_directory)?;
        self.unlinked
            .iter()
            .enumerate()
            .try_for_each(|(bucket, &head)| in_group("unlinked[]", head).at(bucket))
    }
}
