//! The on-disk structures: their layouts, their fields by name, and what makes one block valid.
//!
//! Nothing here does I/O or allocates. Each `parse` borrows its input, and either verifies all
//! that the one block can show or returns the first [`Fault`].

#[macro_use]
pub(crate) mod field;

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
pub(crate) mod seal;
pub mod superblock;

mod agfl_header;
pub(crate) mod block_form;
pub(crate) mod checksum;
pub(crate) mod clean_log;
mod code;
pub(crate) mod fault;
mod features;
mod geometry;
mod inode_rules;
mod numbers;
mod sector;
pub(crate) mod slots;
pub(crate) mod stamp;
mod superblock_copies;
mod superblock_details;
mod superblock_rules;
mod timestamp;
pub(crate) mod tree_shape;
mod units;

pub use code::Code;
pub use fault::{Expected, Fault, Value};
pub use features::Features;
pub use field::{Field, Layout, Style};
pub use geometry::{Geometry, RealtimeGeometry};
pub use numbers::{Be16, Be32, Be64, Le32};
pub use stamp::Origin;
pub use timestamp::Timestamp;
pub use units::{FsBlock, Group, Ino, Lsn, Uuid};

pub(crate) use sector::Sector;

/// The 32-bit pointer that points nowhere.
pub(crate) const NULL32: u32 = u32::MAX;
/// The 64-bit pointer that points nowhere.
pub(crate) const NULL64: u64 = u64::MAX;
