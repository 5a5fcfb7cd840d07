//! The blocks of one inode that are known from elsewhere than from the inode.

use crate::format::FsBlock;
use crate::format::extent::Extent;

#[derive(Default)]
pub(crate) struct Found {
    pub forks: [FoundInFork; 2],
    pub is_realtime: bool,
    /// How many blocks of btrees the reverse maps give it, besides those that it was seen to have.
    pub map_blocks: u64,
    /// Directory, attribute and symlink blocks that name it as their owner, found by a search.
    pub loose_blocks: Vec<FsBlock>,
}

#[derive(Default)]
pub(crate) struct FoundInFork {
    /// Extents that it does not list, and that nothing else has.
    pub unclaimed: Vec<Extent>,
    /// The same, but another file lists them, or may share them.
    pub contested: Vec<Extent>,
    /// Extents that it lists, and that the reverse maps do not give it.
    pub unconfirmed: Vec<Extent>,
}
