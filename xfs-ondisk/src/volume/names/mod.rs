//! Finds the paths of inodes. An inode does not store its own name, so directories must be searched.
pub(crate) mod links;
pub(crate) mod paths;
