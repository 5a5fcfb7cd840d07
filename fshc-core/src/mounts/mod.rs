//! Which mount, file system and disks a directory is on.

pub(crate) mod changes;
pub(crate) mod disks;
pub(crate) mod facts;
pub(crate) mod folder;
pub(crate) mod identity;
pub(crate) mod mount_table;
