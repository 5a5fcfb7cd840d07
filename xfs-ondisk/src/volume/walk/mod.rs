//! Walks over btrees, forks and many inodes at once.
//!
//! Each walk tells an [`Observer`](observer::Observer) of the damage that it meets. The observer decides
//! whether the walk goes on, so one walk serves both a reader, which stops, and the check, which does not.
pub(crate) mod btree;
pub(crate) mod descent;
pub(crate) mod fork;
pub(crate) mod hash_tree;
pub(crate) mod inode_sweep;
pub(crate) mod listed;
pub(crate) mod observer;
pub(crate) mod salvage;
pub(crate) mod span;
