//! The two free-space btrees of an allocation group.
//!
//! Both hold the same records. The allocator searches one for space near a given block, and the other
//! for space of a given length.

use super::btree::{Key, Tree, tree};
use super::verify::fault::Verified;
use super::{Be32, Geometry, Group};

layout! {
    /// A run of free blocks.
    #[doc(alias = "xfs_alloc_rec")]
    FreeExtent (8) {
        start: Be32 = "startblock" Pointer,
        blocks: Be32 = "blockcount" Decimal,
    }
}

impl FreeExtent {
    fn verify(&self, geometry: &Geometry, group: Group) -> Verified {
        let fields = ["recs[].startblock", "recs[].blockcount"];
        geometry.verify_run(fields, group, self.start.get().into(), self.blocks.get().into())
    }
}

tree! {
    /// Free space in the order of its position.
    #[doc(alias = "bnobt")]
    ByBlock
}

impl Tree for ByBlock {
    type Record = FreeExtent;
    type Keys = FreeExtent;
    const MAGIC: [u32; 2] = [0x4142_5442, 0x4142_3342];
    const IN_INODE: bool = false;

    // The length in a key is not kept up to date.
    fn record_key(record: &FreeExtent) -> Key {
        [record.start.get().into(), 0, 0]
    }

    fn child_key(keys: &FreeExtent) -> Key {
        Self::record_key(keys)
    }

    // Neighbours are always merged, so a gap must follow.
    fn next_key(record: &FreeExtent) -> Key {
        [
            u64::from(record.start.get())
                .saturating_add(u64::from(record.blocks.get()))
                .saturating_add(1),
            0,
            0,
        ]
    }

    fn verify_record(record: &FreeExtent, geometry: &Geometry, group: Group) -> Verified {
        record.verify(geometry, group)
    }
}

tree! {
    /// Free space in the order of its length.
    #[doc(alias = "cntbt")]
    BySize
}

impl Tree for BySize {
    type Record = FreeExtent;
    type Keys = FreeExtent;
    const MAGIC: [u32; 2] = [0x4142_5443, 0x4142_3343];
    const IN_INODE: bool = false;

    fn record_key(record: &FreeExtent) -> Key {
        [record.blocks.get().into(), record.start.get().into(), 0]
    }

    fn child_key(keys: &FreeExtent) -> Key {
        Self::record_key(keys)
    }

    fn verify_record(record: &FreeExtent, geometry: &Geometry, group: Group) -> Verified {
        record.verify(geometry, group)
    }
}
