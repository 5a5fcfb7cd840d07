//! The leaves of an attribute fork: an index from the front, names and values from the back.
//!
//! ```text
//! +--------+-------------------+------------+---------------+---------------+
//! | header | index, by hash -> | free space | <- name value | name + block  |
//! +--------+-------------------+------------+---------------+---------------+
//!                                             a local value   a remote value, in blocks of its own
//! ```

use super::attr::{Attr, AttrValue, INCOMPLETE, LOCAL, MAX_VALUE, Namespace};
use super::basics::field::{array, split};
use super::hash_tree::{self, Links, verify_hash_order};
use super::verify::fault::{
    Fault, Refine, Verified, at_least, at_most, between, counted, equal, equal_bits, require,
};
use super::{Be16, Be32, Code, Geometry, Layout, Origin};
use crate::format::basics::convert::span;
use core::ops::Range;

/// On v4 and on v5.
pub const MAGIC: [u16; 2] = [0xfbee, 0x3bee];

layout! {
    /// A gap that new attributes can use.
    #[doc(alias = "xfs_attr_leaf_map")]
    FreeRun (4) {
        base: Be16 = "base" Decimal,
        size: Be16 = "size" Decimal,
    }
}

layout! {
    /// What follows the common header.
    #[doc(alias = "xfs_attr_leaf_hdr")]
    Header (20) {
        count: Be16 = "count" Decimal,
        used_bytes: Be16 = "usedbytes" Decimal,
        first_used: Be16 = "firstused" Decimal,
        /// Set if the block would gain from being compacted.
        holes: u8 = "holes" Decimal,
        pad: u8 = "pad1" Padding,
        free: [FreeRun; 3] = "freemap" Nested,
    }
}

layout! {
    /// Where the attribute with a hash lies.
    #[doc(alias = "xfs_attr_leaf_entry")]
    IndexEntry (8) {
        hash: Be32 = "hashval" Hex,
        offset: Be16 = "nameidx" Decimal,
        flags: u8 = "flags" Hex,
        pad: u8 = "pad2" Padding,
    }
}

layout! {
    /// What precedes a name and its value.
    #[doc(alias = "xfs_attr_leaf_name_local")]
    LocalHeader (3) {
        value_length: Be16 = "valuelen" Decimal,
        name_length: u8 = "namelen" Decimal,
    }
}

layout! {
    /// What precedes a name whose value has blocks of its own.
    #[doc(alias = "xfs_attr_leaf_name_remote")]
    RemoteHeader (9) {
        block: Be32 = "valueblk" Hex,
        value_length: Be32 = "valuelen" Decimal,
        name_length: u8 = "namelen" Decimal,
    }
}

/// A verified leaf.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct AttrLeaf<'a> {
    /// Its neighbours.
    pub links: Links,
    /// Its index, in the order of the hashes.
    pub index: &'a [IndexEntry],
    block: &'a [u8],
}

/// A bit for each four bytes of the largest block.
struct Usage([u64; 256]);

impl Usage {
    /// Marks a range, and says whether all of it was unmarked.
    fn take(&mut self, bytes: Range<usize>) -> bool {
        let (mut unit, end) = (bytes.start / 4, bytes.end.div_ceil(4));
        while unit < end {
            let count = end.saturating_sub(unit).min(64usize.saturating_sub(unit % 64));
            let bits = u64::MAX >> 64usize.saturating_sub(count) << (unit % 64);
            let word = &mut self.0[unit / 64];
            if core::mem::replace(word, *word | bits) & bits != 0 {
                return false;
            }
            unit = unit.saturating_add(count);
        }
        true
    }
}

impl<'a> AttrLeaf<'a> {
    /// Verifies a leaf.
    pub fn parse(block: &'a [u8], geometry: &Geometry, origin: Origin) -> Verified<Self> {
        Self::parse_ignoring(0, block, geometry, origin)
    }

    /// The same, but half-written attributes are allowed. [`iter`](Self::iter) leaves them out.
    pub(crate) fn parse_leniently(
        block: &'a [u8],
        geometry: &Geometry,
        origin: Origin,
    ) -> Verified<Self> {
        Self::parse_ignoring(INCOMPLETE, block, geometry, origin)
    }

    fn parse_ignoring(
        flags: u8,
        block: &'a [u8],
        geometry: &Geometry,
        origin: Origin,
    ) -> Verified<Self> {
        equal("length", block.len(), geometry.block_size)?;
        let (links, rest) = hash_tree::verify_header(block, geometry, origin, MAGIC)?;
        let header = Header::view(rest)?;
        let index_offset = hash_tree::entries_offset::<Header>(geometry);
        let index: &[IndexEntry] =
            array("count", &block[index_offset..], header.count.get().into())?;
        verify_hash_order("entries[].hashval", index.iter().map(|entry| entry.hash.get()))?;
        let leaf = Self { links, index, block };

        // The index, the attributes and the free runs must not overlap, so each marks its bytes here.
        let mut usage = Usage([0; 256]);
        let index_end = index_offset.saturating_add(size_of_val(index));
        usage.take(0..index_end);
        let mut used = 0usize;
        let mut lowest = block.len();
        for (at, entry) in index.iter().enumerate() {
            let (attr, bytes) = leaf.attr(entry, flags).at(at)?;
            attr.verify(geometry).at(at)?;
            equal_bits("entries[].hashval", entry.hash, attr.hash(geometry))
                .at(at)
                .code(Code::BadIndex)?;
            (used, lowest) = (used.saturating_add(bytes.len()), lowest.min(bytes.start));
            require(usage.take(bytes), "entries[].nameidx", entry.offset, "space of its own")
                .at(at)?;
        }
        counted("usedbytes", header.used_bytes, used)?;
        // The end of a 64 KiB block does not fit the field, and is stored as 0.
        let first_used = if header.first_used.get() == 0 {
            1 << 16
        } else {
            usize::from(header.first_used.get())
        };
        // New attributes are put below `firstused`. It is exact unless deletions have left holes.
        between(
            "firstused",
            first_used,
            if header.holes == 0 { lowest } else { index_end },
            lowest,
        )?;
        for (at, run) in header.free.iter().enumerate() {
            let base = usize::from(run.base.get());
            let size = usize::from(run.size.get());
            at_most("freemap[].base", base, block.len()).at(at)?;
            at_most("freemap[].size", size, block.len().saturating_sub(base)).at(at)?;
            require(
                (base | size) % 4 == 0,
                "freemap[].base",
                base,
                "a base and size that are multiples of 4",
            )
            .at(at)?;
            require(
                usage.take(span(base, size)),
                "freemap[].base",
                base,
                "space that is not in use",
            )
            .at(at)?;
        }
        Ok(leaf)
    }

    /// The attribute behind an index entry, and the bytes that it takes.
    fn attr(&self, entry: &IndexEntry, ignored_flags: u8) -> Verified<(Attr<'a>, Range<usize>)> {
        let start = usize::from(entry.offset.get());
        let overrun =
            || Fault::rule("entries[].nameidx", start, "an aligned attribute inside the block");
        let namespace =
            Namespace::decode("entries[].flags", entry.flags & !(LOCAL | ignored_flags))?;
        let bytes = self.block.get(start..).filter(|_| start % 4 == 0).ok_or_else(overrun)?;
        let (name, value, size) = if entry.flags & LOCAL != 0 {
            let (header, rest) = split::<LocalHeader>(bytes).map_err(|_| overrun())?;
            let (name, rest) =
                rest.split_at_checked(header.name_length.into()).ok_or_else(overrun)?;
            let value = rest.get(..header.value_length.get().into()).ok_or_else(overrun)?;
            (
                name,
                AttrValue::Local(value),
                size_of::<LocalHeader>().saturating_add(name.len()).saturating_add(value.len()),
            )
        } else {
            let (header, rest) = split::<RemoteHeader>(bytes).map_err(|_| overrun())?;
            let name = rest.get(..header.name_length.into()).ok_or_else(overrun)?;
            // These two are filled in last.
            if entry.flags & INCOMPLETE == 0 {
                at_least("nvlist[].valueblk", header.block, 1u8)?;
                between("nvlist[].valuelen", header.value_length, 1u8, MAX_VALUE)?;
            }
            let value =
                AttrValue::Remote { block: header.block.get(), length: header.value_length.get() };
            // The format counts two bytes of padding that the first C structure had.
            (name, value, (const { size_of::<RemoteHeader>() + 2 }).saturating_add(name.len()))
        };
        let end = Some(start.saturating_add(size.next_multiple_of(4)))
            .filter(|&end| end <= self.block.len())
            .ok_or_else(overrun)?;
        Ok((Attr { namespace, name, value }, start..end))
    }

    /// The attributes, in the order of their hashes.
    pub fn iter(&self) -> impl Iterator<Item = Attr<'a>> + use<'a> {
        let leaf = *self;
        let complete = self.index.iter().filter(|entry| entry.flags & INCOMPLETE == 0);
        complete.map_while(move |entry| Some(leaf.attr(entry, 0).ok()?.0))
    }
}
