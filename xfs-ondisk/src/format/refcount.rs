//! The refcount btrees, which list shared blocks and those staged for copy-on-write.
//!
//! A block with a single owner has no record. Staged blocks belong to no file yet; their records have
//! the top bit of the start set, and so sort behind all others.

use super::btree::{Key, Tree, tree};
use super::verify::fault::{Verified, at_least, equal};
use super::{Be32, Geometry, Group};

pub(crate) const STAGING: u32 = 1 << 31;

layout! {
    /// A run of blocks with one number of owners.
    #[doc(alias = "xfs_refcount_rec")]
    Refcount (12) {
        /// The first block, below the flag for staging.
        flagged_start: Be32 = "startblock" Pointer,
        blocks: Be32 = "blockcount" Decimal,
        count: Be32 = "refcount" Decimal,
    }
}

layout! {
    /// The key of a run.
    RefcountKey (4) {
        flagged_start: Be32 = "startblock" Pointer,
    }
}

impl Refcount {
    /// The first block.
    pub fn start(&self) -> u32 {
        self.flagged_start.get() & !STAGING
    }

    /// Whether it is set aside for copy-on-write, and so has no file as its owner.
    pub fn is_staging(&self) -> bool {
        self.flagged_start.get() & STAGING != 0
    }
}

macro_rules! refcount_tree {
    ($name:ident, $magic:literal, $in_inode:literal) => {
        impl Tree for $name {
            type Record = Refcount;
            type Keys = RefcountKey;
            const MAGIC: [u32; 2] = [$magic; 2];
            const IN_INODE: bool = $in_inode;
            // The format counts two keys for each child, though it stores one.
            const ROOT_KEY_SPACE: usize = 2 * size_of::<RefcountKey>();

            fn record_key(record: &Refcount) -> Key {
                [record.flagged_start.get().into(), 0, 0]
            }

            fn child_key(keys: &RefcountKey) -> Key {
                [keys.flagged_start.get().into(), 0, 0]
            }

            fn next_key(record: &Refcount) -> Key {
                [
                    u64::from(record.flagged_start.get())
                        .saturating_add(u64::from(record.blocks.get())),
                    0,
                    0,
                ]
            }

            fn verify_record(record: &Refcount, geometry: &Geometry, group: Group) -> Verified {
                let fields = ["recs[].startblock", "recs[].blockcount"];
                geometry.verify_run(
                    fields,
                    group,
                    record.start().into(),
                    record.blocks.get().into(),
                )?;
                // Staging has exactly one user. A block with one owner needs no record.
                if record.is_staging() {
                    equal("recs[].refcount", record.count, 1u8)
                } else {
                    at_least("recs[].refcount", record.count, 2u8)
                }
            }
        }
    };
}

tree! {
    /// The shared blocks of an AG.
    #[doc(alias = "refcntbt")]
    Refcounts
}
refcount_tree!(Refcounts, 0x5233_4643, false);

tree! {
    /// The shared blocks of a realtime group.
    #[doc(alias = "rtrefcntbt")]
    RealtimeRefcounts
}
refcount_tree!(RealtimeRefcounts, 0x5243_4e54, true);
