//! Checks every inode, with its extents and extended attributes, in one pass over the disk.
pub(crate) mod attributes;
pub(crate) mod inode;
pub(crate) mod scan;
pub(crate) mod totals;
pub(crate) mod unknown;
pub(crate) mod unlinked;
