//! The on-disk structures: their layouts, their fields by name, and what makes one block valid.
//!
//! Nothing here does I/O or allocates. Each `parse` borrows its input, and either verifies all
//! that the one block can show or returns the first [`Fault`].
//!
//! A file system is cut into equal *allocation groups* (AGs), and each starts with four headers:
//!
//! ```text
//! AG 0                                                        AG 1
//! +------------+-----+-----+------+--------------------------+------------+-----+--
//! | superblock | AGF | AGI | AGFL | btrees, inodes and files | copy of it | AGF | ..
//! +------------+-----+-----+------+--------------------------+------------+-----+--
//!                |     |
//!                |     +-> inode btrees -> chunks of 64 inodes -> extents -> blocks of files
//!                +-> free-space, reverse-map and refcount btrees
//! ```
//!
//! `docs/format.md` in the repository explains the format from the top.

// Every number here may come from a hostile disk, so no sum may wrap and no cast may drop bits unseen.
#![warn(
    clippy::arithmetic_side_effects,
    clippy::cast_possible_truncation,
    clippy::cast_possible_wrap,
    clippy::cast_sign_loss
)]

#[macro_use]
pub(crate) mod basics;
pub(crate) mod unverified;
pub(crate) mod v5;
pub(crate) mod verify;

pub mod acl;
pub mod agf;
pub mod agfl;
pub mod agi;
pub mod attr;
pub mod attr_leaf;
pub mod attr_short;
pub mod btree;
pub mod dir;
pub mod dir_data;
pub mod dir_free;
pub mod dir_leaf;
pub mod dir_short;
pub mod extent;
pub mod free_space;
pub mod hash_tree;
pub mod inode;
pub mod inode_chunk;
pub mod log;
pub mod metadump;
pub mod quota;
pub mod realtime;
pub mod refcount;
pub mod remote;
pub mod reverse_map;
pub mod superblock;

pub use basics::field::{Field, Layout, Style};
pub use basics::numbers::{Be16, Be32, Be64, Le32};
pub use basics::units::{FsBlock, Group, Ino, Lsn, Uuid};
pub use inode::timestamp::Timestamp;
pub use superblock::features::Features;
pub use superblock::geometry::{Geometry, RealtimeGeometry};
pub use v5::stamp::Origin;
pub use verify::code::Code;
pub use verify::fault::{Expected, Fault, Value};

pub(crate) use basics::sector::Sector;

/// The 32-bit pointer that points nowhere.
pub(crate) const NULL32: u32 = u32::MAX;
/// The 64-bit pointer that points nowhere.
pub(crate) const NULL64: u64 = u64::MAX;
