//! Compares the facts that XFS records twice, without keeping either side in memory.
//!
//! XFS records most things in two places. A file's extent is also in the reverse-map btree, and an
//! inode's link count equals the number of directory entries that name it. To compare both sides
//! directly, the check would need memory for every extent and every entry.
//!
//! Instead each fact is hashed, with a key that is random in each run. One side adds the hash to a sum,
//! and the other side subtracts it. The sums are kept in *buckets*, one for each range of blocks and
//! each range of inodes:
//!
//! ```text
//! inode 131 maps blocks 80..84             +hash(131, 80..84)  -+
//!                                                               +-> bucket of blocks 0..256:  0
//! reverse map: 131 owns blocks 80..84      -hash(131, 80..84)  -+
//!
//! inode 140 has a link count of 2          +2 * hash(140)      -+
//!                                                               +-> bucket of inodes 128..192:  hash(140)
//! one directory entry names inode 140      -1 * hash(140)      -+
//! ```
//!
//! A bucket that sums to zero is consistent, except with a chance of about one in 2^63. A bucket that
//! does not is *unbalanced*: the [`recheck`] reads again whatever added to it, and this time keeps the
//! facts themselves, so that it can name the block or the inode.
pub(crate) mod claims;
mod discount;
pub(crate) mod proof;
pub(crate) mod recheck;
pub(crate) mod recorder;
pub(crate) mod records;
pub(crate) mod sums;
pub(crate) mod touched;
