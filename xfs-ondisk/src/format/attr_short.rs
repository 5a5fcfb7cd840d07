//! Extended attributes that are few enough to lie in their inode.
//!
//! ```text
//! | total size | count | name length | value length | flags | name | value | name length | ..
//! ```

use super::attr::{Attr, AttrValue, Namespace};
use super::basics::field::split;
use super::verify::fault::{Fault, Refine, Verified, between, counted};
use super::{Be16, Geometry, Layout};

layout! {
    /// What precedes the attributes.
    #[doc(alias = "xfs_attr_sf_hdr")]
    Header (4) {
        total_size: Be16 = "totsize" Decimal,
        count: u8 = "count" Decimal,
        pad: u8 = "pad" Padding,
    }
}

layout! {
    /// What precedes an attribute's name and value.
    #[doc(alias = "xfs_attr_sf_entry")]
    EntryHeader (3) {
        name_length: u8 = "namelen" Decimal,
        value_length: u8 = "valuelen" Decimal,
        flags: u8 = "flags" Hex,
    }
}

/// The verified attributes inside an inode.
#[derive(Clone, Copy, Debug)]
pub struct ShortAttrs<'a> {
    count: u8,
    entries: &'a [u8],
}

impl<'a> ShortAttrs<'a> {
    /// Verifies an attribute fork.
    #[inline]
    pub fn parse(fork: &'a [u8], geometry: &Geometry) -> Verified<Self> {
        let header = Header::view(fork)?;
        between("hdr.totsize", header.total_size, size_of::<Header>(), fork.len())?;
        let entries = &fork[size_of::<Header>()..header.total_size.get().into()];
        let mut rest = entries;
        for index in 0..usize::from(header.count) {
            take_entry(&mut rest).and_then(|attr| attr.verify(geometry)).at(index)?;
        }
        counted(
            "hdr.totsize",
            header.total_size,
            size_of::<Header>().saturating_add(entries.len()).saturating_sub(rest.len()),
        )?;
        Ok(Self { count: header.count, entries })
    }

    /// The attributes.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Attr<'a>> + use<'a> {
        let mut rest = self.entries;
        (0..self.count).map_while(move |_| take_entry(&mut rest).ok())
    }
}

#[inline]
fn take_entry<'a>(rest: &mut &'a [u8]) -> Verified<Attr<'a>> {
    let overrun = || {
        Fault::text("list[].namelen", "an attribute past the end", "attributes within totsize")
            .says("an extended attribute runs past the end of the attribute fork")
    };
    let (header, after) = split::<EntryHeader>(rest).map_err(|_| overrun())?;
    let (name, after) = after.split_at_checked(header.name_length.into()).ok_or_else(overrun)?;
    let (value, after) = after.split_at_checked(header.value_length.into()).ok_or_else(overrun)?;
    *rest = after;
    Ok(Attr {
        namespace: Namespace::decode("list[].flags", header.flags)?,
        name,
        value: AttrValue::Local(value),
    })
}
