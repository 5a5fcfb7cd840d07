//! The kinds of damage.

macro_rules! codes {
    ($($(#[doc = $meaning:literal])+ $variant:ident = $name:literal,)*) => {
        /// A kind of damage. Its [name](Self::name) never changes.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        pub enum Code {
            $($(#[doc = $meaning])+ #[cfg_attr(feature = "serde", serde(rename = $name))] $variant,)*
        }

        impl Code {
            /// Every code.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// The stable name, such as `bad-checksum`.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

codes! {
    /// A device is shorter than the superblock says.
    Truncated = "truncated",
    /// The device failed to read a metadata block.
    Unreadable = "unreadable",
    /// A block is not of the kind that its referrer says.
    BadMagic = "bad-magic",
    /// A block's checksum does not match its contents.
    BadChecksum = "bad-checksum",
    /// A block belongs to another file system.
    WrongUuid = "wrong-uuid",
    /// A block belongs to another group or inode.
    WrongOwner = "wrong-owner",
    /// A block was meant for another place.
    WrongAddress = "wrong-address",
    /// A block was written after the last record in the log.
    LsnAhead = "lsn-ahead",
    /// A field holds a value that it cannot have.
    BadField = "bad-field",
    /// A record, or an item in one, is missing from the log or is malformed.
    BadLog = "bad-log",
    /// An interrupted tool has marked the file system as unusable.
    NeedsRepair = "needs-repair",
    /// A superblock differs from its copies.
    SuperblockMismatch = "superblock-mismatch",
    /// Records or hashes are out of order, or overlap.
    OutOfOrder = "out-of-order",
    /// A tree block's sibling link does not lead to its neighbour.
    BadSibling = "bad-sibling",
    /// A key in a tree does not match the child that it leads to.
    BadKey = "bad-key",
    /// A counter differs from what it counts.
    WrongCount = "wrong-count",
    /// Two trees that index the same things differ.
    TreesDisagree = "trees-disagree",
    /// Blocks have several owners and may not be shared.
    DoublyOwned = "doubly-owned",
    /// Blocks are neither free nor in use.
    LeakedSpace = "leaked-space",
    /// A reference count differs from the number of owners.
    WrongRefcount = "wrong-refcount",
    /// The reverse maps differ from the blocks' real owners.
    WrongReverseMap = "wrong-reverse-map",
    /// An inode is free by one account and in use by another.
    WrongAllocation = "wrong-allocation",
    /// A list of unlinked inodes is broken, or misses one.
    BadUnlinkedList = "bad-unlinked-list",
    /// A hash index or free-space table does not match the entries.
    BadIndex = "bad-index",
    /// Two entries or attributes have the same name.
    DuplicateName = "duplicate-name",
    /// A reference leads to an inode that is not in use.
    DanglingEntry = "dangling-entry",
    /// A reference gives another type than its inode has.
    WrongFileType = "wrong-file-type",
    /// A link count differs from the number of entries.
    WrongLinkCount = "wrong-link-count",
    /// A `..` entry or parent pointer does not match the directories.
    WrongParent = "wrong-parent",
    /// No path leads to an inode that is in use.
    Disconnected = "disconnected",
    /// An access control list is malformed.
    BadAcl = "bad-acl",
    /// A file that holds metadata is missing.
    MissingMetadataFile = "missing-metadata-file",
    /// A quota record differs from the real usage.
    WrongQuota = "wrong-quota",
}

impl core::fmt::Display for Code {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.pad(self.name())
    }
}
