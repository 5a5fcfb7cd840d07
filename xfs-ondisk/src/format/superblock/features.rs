//! The feature bits of the superblock, gathered into one set.

use crate::format::basics::convert::{low_u32, low_u64};

bitflags::bitflags! {
    /// What a file system was made with.
    ///
    /// The superblock's four feature words stand side by side, so that unknown bits survive:
    /// from the lowest, `versionnum`, `features2`, `features_ro_compat` and `features_incompat`,
    /// each in 32 bits.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Features: u128 {
        /// Version 5: checksums, and blocks that describe themselves.
        const V5 = 1;
        /// Some inode has had extended attributes.
        const ATTRIBUTES = 0x10;
        /// Link counts have 32 bits.
        const NLINK32 = 0x20;
        /// Quotas have been switched on.
        const QUOTA = 0x40;
        /// Inode chunks are aligned.
        const INODE_ALIGN = 0x80;
        /// Data is aligned to stripes.
        const STRIPE_ALIGN = 0x100;
        /// A log of version 2.
        const LOG_V2 = 0x400;
        /// Sectors may be larger than 512 bytes.
        const SECTOR_SIZE = 0x800;
        /// Extents can be unwritten.
        const UNWRITTEN = 0x1000;
        /// Directories of version 2.
        const DIR_V2 = 0x2000;
        /// Names are looked up without regard to ASCII case.
        const CASE_INSENSITIVE = 0x4000;
        /// `features2` is in use.
        const MORE_BITS = 0x8000;
        /// The superblock's counters are written lazily.
        const LAZY_COUNTERS = 0x2 << 32;
        /// The two forks share an inode's space flexibly.
        const ATTR2 = 0x8 << 32;
        /// Project IDs have 32 bits.
        const PROJID32 = 0x80 << 32;
        /// The mark of version 5 in `features2`.
        const CHECKSUMS = 0x100 << 32;
        /// How version 4 says [`FILE_TYPE`](Self::FILE_TYPE).
        const V4_FILE_TYPE = 0x200 << 32;
        /// The free inode btree.
        const FREE_INODE_BTREE = 0x1 << 64;
        /// The reverse-map btree.
        const REVERSE_MAP = 0x2 << 64;
        /// Files can share blocks.
        const REFLINK = 0x4 << 64;
        /// The AGI counts the blocks of its btrees.
        const INODE_BTREE_COUNTS = 0x8 << 64;
        /// Directory entries hold their file's type.
        const FILE_TYPE = 0x1 << 96;
        /// Inode chunks can have holes.
        const SPARSE_INODES = 0x2 << 96;
        /// The UUID was changed; blocks carry the first one.
        const META_UUID = 0x4 << 96;
        /// Timestamps reach past 2038.
        const BIGTIME = 0x8 << 96;
        /// A repair or upgrade was interrupted.
        const NEEDS_REPAIR = 0x10 << 96;
        /// Extent counts have 64 bits.
        const NREXT64 = 0x20 << 96;
        /// Files can exchange ranges atomically.
        const EXCHANGE_RANGE = 0x40 << 96;
        /// Parent pointers.
        const PARENT = 0x80 << 96;
        /// The metadata directory, and realtime groups.
        const METADIR = 0x100 << 96;
        /// The realtime device is zoned.
        const ZONED = 0x200 << 96;
        /// Zones start at powers of two, with gaps between them.
        const ZONE_GAPS = 0x400 << 96;
    }
}

impl Features {
    /// Whether `features_ro_compat` or `features_incompat` has a bit that this crate does not know.
    pub(crate) fn has_unknown_in_v5_words(self) -> bool {
        (self.bits() & !Self::all().bits()) >> 64 != 0
    }

    /// `versionnum`, `features2`, `features_ro_compat` and `features_incompat`.
    pub(crate) fn words(self) -> [u32; 4] {
        [0, 32, 64, 96].map(|at| low_u32(low_u64(self.bits() >> at)))
    }

    /// The bits that this crate does not know, with the name of the word that holds them.
    pub fn unknown(self) -> Option<(&'static str, u32)> {
        let unknown = self.difference(Self::all());
        let words = ["versionnum", "features2", "features_ro_compat", "features_incompat"];
        let mut by_word = words.into_iter().zip(unknown.words());
        by_word.rfind(|&(_, bits)| bits != 0)
    }
}
