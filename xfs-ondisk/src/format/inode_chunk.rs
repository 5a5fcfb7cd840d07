//! The two inode btrees of an allocation group, which list its inodes in chunks of 64.
//!
//! XFS has no fixed inode table. It allocates 64 inodes at a time from free space, and only these btrees
//! say where they are. Where free space is fragmented, a *sparse* chunk leaves some of the 64 out.

use super::btree::{Key, Tree, tree};
use super::verify::fault::{Verified, counted, equal_bits, require, zero};
use super::{Be16, Be32, Be64, Features, Geometry, Group};

/// Inodes in a chunk.
pub const CHUNK_INODES: u32 = 64;

layout! {
    /// A chunk of inodes. Without sparse inodes, `holes` and `count` are 0.
    #[doc(alias = "xfs_inobt_rec")]
    Chunk (16) {
        first: Be32 = "startino" Pointer,
        /// A bit for each four inodes that do not exist.
        holes: Be16 = "holemask" Hex,
        count: u8 = "count" Decimal,
        free_count: u8 = "freecount" Decimal,
        free: Be64 = "free" Hex,
    }
}

layout! {
    /// The key of a chunk.
    ChunkKey (4) {
        first: Be32 = "startino" Pointer,
    }
}

impl Chunk {
    /// A bit for each inode that exists on disk.
    pub fn present(&self) -> u64 {
        match self.holes.get() {
            0 => u64::MAX,
            holes => (0u32..16)
                .filter(|bit| holes >> bit & 1 == 0)
                .fold(0, |all, bit| all | 0xf << bit.saturating_mul(4)),
        }
    }

    /// A bit for each inode that is in use.
    pub fn in_use(&self) -> u64 {
        self.present() & !self.free.get()
    }

    /// The runs of inodes that exist, each as its first index in the chunk and its length.
    pub fn runs(&self) -> impl Iterator<Item = (u32, u32)> + use<> {
        runs_of(self.present())
    }

    fn verify(&self, geometry: &Geometry, group: Group) -> Verified {
        let first = self.first.get();
        let present = self.present();
        let block = first >> geometry.inodes_per_block_log;
        let last_block = (u64::from(first) + 63) >> geometry.inodes_per_block_log;
        let inside = u64::from(block) >= geometry.header_blocks(group)
            && last_block < geometry.group_blocks(group);
        require(inside, "recs[].startino", first, "a chunk inside this AG")?;
        let in_block = first.saturating_sub(block << geometry.inodes_per_block_log);
        let aligned =
            in_block.is_multiple_of(CHUNK_INODES) && block.is_multiple_of(geometry.inode_alignment);
        require(aligned, "recs[].startino", first, "an aligned chunk")?;
        if geometry.has(Features::SPARSE_INODES) {
            require(present != 0, "recs[].holemask", self.holes, "some inodes")?;
            counted("recs[].count", self.count, present.count_ones())?;
            // An inode in a hole is marked as free, but not counted as free.
            equal_bits("recs[].free", self.free, self.free.get() | !present)?;
        } else {
            // Without sparse inodes, these bytes are the high part of a 32-bit free count.
            zero(
                "recs[].freecount",
                u32::from(self.holes.get()) << 16 | u32::from(self.count) << 8,
            )?;
        }
        counted("recs[].freecount", self.free_count, (self.free.get() & present).count_ones())
    }
}

/// The runs of set bits, each as its first index and its length.
pub(crate) fn runs_of(mut bits: u64) -> impl Iterator<Item = (u32, u32)> {
    core::iter::from_fn(move || {
        let start = bits.trailing_zeros();
        let length = bits.checked_shr(start)?.trailing_ones();
        bits &= u64::MAX.checked_shl(start.saturating_add(length)).unwrap_or(0);
        Some((start, length))
    })
}

macro_rules! chunk_tree {
    ($name:ident, $magic:expr) => {
        impl Tree for $name {
            type Record = Chunk;
            type Keys = ChunkKey;
            const MAGIC: [u32; 2] = $magic;
            const IN_INODE: bool = false;

            fn record_key(record: &Chunk) -> Key {
                [record.first.get().into(), 0, 0]
            }

            fn child_key(keys: &ChunkKey) -> Key {
                [keys.first.get().into(), 0, 0]
            }

            fn next_key(record: &Chunk) -> Key {
                [u64::from(record.first.get()).saturating_add(u64::from(CHUNK_INODES)), 0, 0]
            }

            fn verify_record(record: &Chunk, geometry: &Geometry, group: Group) -> Verified {
                record.verify(geometry, group)
            }
        }
    };
}

tree! {
    /// Every chunk.
    #[doc(alias = "inobt")]
    AllChunks
}
chunk_tree!(AllChunks, [0x4941_4254, 0x4941_4233]);

tree! {
    /// The chunks that have a free inode.
    #[doc(alias = "finobt")]
    ChunksWithRoom
}
chunk_tree!(ChunksWithRoom, [0x4649_4254, 0x4649_4233]);

#[cfg(test)]
mod tests {
    use super::*;
    use zerocopy::FromZeros;

    #[test]
    fn holes_split_a_chunk_into_runs() {
        let with = |holes: u16| Chunk { holes: holes.into(), ..Chunk::new_zeroed() };
        assert!(with(0).runs().eq([(0, 64)]));
        assert!(with(0x00ff).runs().eq([(32, 32)]));
        assert!(with(0xf00c).runs().eq([(0, 8), (16, 32)]));
    }
}
