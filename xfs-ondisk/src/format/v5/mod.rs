//! The header fields by which a version 5 block describes itself.
//!
//! A version 4 block has only a magic number. Version 5 adds five fields, and each detects one accident:
//!
//! | Field | Holds | Detects |
//! |---|---|---|
//! | `crc` | The CRC32C of the whole block | Changed bytes, and a write that was cut short |
//! | `uuid` | The file system's UUID | A block left by an earlier file system on the same disk |
//! | `bno` | The block's own sector | A write that went to the wrong place |
//! | `owner` | Its inode or allocation group | A pointer to the block of another file |
//! | `lsn` | The log position of its last change | A log that is older than the metadata |
pub(crate) mod any_block;
pub(crate) mod checksum;
#[cfg(feature = "std")]
mod inode_checksum;
pub(crate) mod offsets;
pub(crate) mod stamp;
