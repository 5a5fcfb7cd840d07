//! Finds out what a device holds, from signatures and superblocks alone.
//!
//! This layer reads nothing that a superblock points to. `disk` uses it to label partitions, and
//! `volume` to choose the superblock to go by.
pub(crate) mod array;
pub(crate) mod blank;
pub(crate) mod choose;
pub(crate) mod search;
pub(crate) mod signatures;
pub(crate) mod superblock_at;
