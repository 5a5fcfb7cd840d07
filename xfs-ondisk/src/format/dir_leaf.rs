//! The leaves of a directory's hash index.
//!
//! ```text
//! | header | (hash, address) | (hash, address) | .. | largest gap of each data block | their count |
//!                                                     only in a directory's single leaf
//! ```
//!
//! An address is the entry's offset in the directory, in units of 8 bytes.

use super::basics::field::array;
use super::hash_tree::{self, Links, verify_hash_order};
use super::verify::fault::{Refine, Verified, at_most, counted};
use super::{Be16, Be32, Geometry, Layout, Origin};
use crate::format::basics::convert::quotient;

/// The only leaf of a directory, which ends with the free-space table. On v4 and on v5.
pub const SINGLE_MAGIC: [u16; 2] = [0xd2f1, 0x3df1];
/// A leaf of a directory that has free-index blocks. On v4 and on v5.
pub const MAGIC: [u16; 2] = [0xd2ff, 0x3dff];

layout! {
    /// What follows the common header.
    #[doc(alias = "xfs_dir2_leaf_hdr")]
    Header (4) {
        count: Be16 = "count" Decimal,
        stale: Be16 = "stale" Decimal,
    }
}

layout! {
    /// Where the entry with a hash lies.
    #[doc(alias = "xfs_dir2_leaf_entry")]
    LeafEntry (8) {
        hash: Be32 = "hashval" Hex,
        /// The entry's offset in the directory in units of 8 bytes, or 0 if it was deleted.
        address: Be32 = "address" Hex,
    }
}

layout! {
    /// The end of a directory's only leaf.
    #[doc(alias = "xfs_dir2_leaf_tail")]
    Tail (4) {
        best_count: Be32 = "bestcount" Decimal,
    }
}

/// A verified leaf.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Leaf<'a> {
    /// Its neighbours.
    pub links: Links,
    /// Its entries, in the order of their hashes.
    pub entries: &'a [LeafEntry],
    /// In a single leaf: the largest gap of each data block.
    pub largest_gaps: &'a [Be16],
}

impl<'a> Leaf<'a> {
    /// Verifies a leaf. `single` says that the directory has no free-index blocks.
    pub fn parse(
        block: &'a [u8],
        geometry: &Geometry,
        origin: Origin,
        single: bool,
    ) -> Verified<Self> {
        let (links, rest) = hash_tree::verify_header(
            block,
            geometry,
            origin,
            if single { SINGLE_MAGIC } else { MAGIC },
        )?;
        let header = Header::view(rest)?;
        let mut body = &block[hash_tree::entries_offset::<Header>(geometry)..];
        let mut largest_gaps = &[][..];
        if single {
            let (before, tail) = body.split_at(body.len().saturating_sub(size_of::<Tail>()));
            let count = Tail::view(tail)?.best_count.get() as usize;
            at_most("ltail.bestcount", count, quotient(before.len(), size_of::<Be16>()))?;
            let (before, table) = before
                .split_at(before.len().saturating_sub(count.saturating_mul(size_of::<Be16>())));
            (body, largest_gaps) = (before, array("ltail.bestcount", table, count)?);
        }
        let entries = array("count", body, header.count.get().into())?;
        verify_entries(entries, header.stale.get().into())?;
        Ok(Self { links, entries, largest_gaps })
    }
}

pub(super) fn verify_entries(entries: &[LeafEntry], stale: u32) -> Verified {
    verify_hash_order("lents[].hashval", entries.iter().map(|entry| entry.hash.get()))?;
    // Deleting an entry only zeroes its address, and the header counts such stale slots.
    counted("stale", stale, entries.iter().filter(|entry| entry.address.get() == 0).count()).at(0)
}
