//! Field tables: each structure's fields by name, derived from its layout.

use crate::format::basics::convert::{low_u64, mask, quotient};
use crate::format::verify::fault::{Fault, Verified};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

/// What a field's bits mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Style {
    /// A count, size or other plain number.
    Decimal,
    /// A two's complement number.
    Signed,
    /// A magic number, hash or set of flags.
    Hex,
    /// A file mode.
    Octal,
    /// A block or inode number, which is null when all its bits are set.
    Pointer,
    /// The structure's CRC32C.
    Checksum,
    /// A UUID.
    Uuid,
    /// Bytes of text.
    Text,
    /// A point in time.
    Time,
    /// A structure or array with a table of its own.
    Nested,
    /// Space that is not in use.
    Padding,
}

/// One field of a structure. Bits count from the most significant bit of its first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// The name, as xfs_db spells it.
    pub name: &'static str,
    /// The first bit.
    pub bit_offset: usize,
    /// The number of bits.
    pub bits: usize,
    /// What the bits mean.
    pub style: Style,
}

impl Field {
    pub(crate) const fn new(name: &'static str, at: usize, bits: usize, style: Style) -> Self {
        Self { name, bit_offset: at, bits, style }
    }

    /// The field's value in `structure`, or `None` if it is wider than 64 bits or out of reach.
    pub fn read(&self, structure: &[u8]) -> Option<u64> {
        let end = self.bit_offset.saturating_add(self.bits);
        let bytes = structure.get(self.bit_offset / 8..end.div_ceil(8))?;
        let window = bytes.iter().fold(0u128, |all, &byte| all << 8 | u128::from(byte));
        let bits = u32::try_from(self.bits).ok().filter(|&bits| bits <= 64)?;
        Some(low_u64(window >> end.next_multiple_of(8).saturating_sub(end)) & mask(bits))
    }

    /// [`read`](Self::read) for a packed record that is already loaded.
    #[inline]
    pub(crate) const fn extract(&self, record: u128) -> u64 {
        low_u64((record << self.bit_offset) >> 128usize.saturating_sub(self.bits))
    }
}

/// A structure of fixed size that can be borrowed straight from a buffer.
pub trait Layout: FromBytes + Immutable + KnownLayout + Unaligned + Copy + 'static {
    /// The fields, in disk order.
    const FIELDS: &'static [Field];

    /// Borrows the start of `bytes` as this structure, without verifying it.
    #[inline]
    fn view(bytes: &[u8]) -> Verified<&Self> {
        Ok(split::<Self>(bytes)?.0)
    }

    /// Finds a field by its xfs_db name.
    fn field(name: &str) -> Option<&'static Field> {
        Self::FIELDS.iter().find(|field| field.name == name)
    }
}

/// The number in up to eight bytes.
#[inline]
pub(crate) fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |all, &byte| all << 8 | u64::from(byte))
}

/// Borrows a structure from the start of `bytes`, and returns what follows it too.
#[inline]
pub(crate) fn split<T: FromBytes + Immutable + KnownLayout>(bytes: &[u8]) -> Verified<(&T, &[u8])> {
    T::ref_from_prefix(bytes)
        .map_err(|_| Fault::outside("length", bytes.len(), size_of::<T>(), !0u64))
}

/// Borrows `count` elements from the start of `bytes`; `field` is where the count came from.
#[inline]
pub(crate) fn array<'a, T: FromBytes + Immutable>(
    field: &'static str,
    bytes: &'a [u8],
    count: usize,
) -> Verified<&'a [T]> {
    match <[T]>::ref_from_prefix_with_elems(bytes, count) {
        Ok((elements, _)) => Ok(elements),
        Err(_) => Err(Fault::outside(field, count, 0u8, quotient(bytes.len(), size_of::<T>()))),
    }
}

/// Declares a structure and its field table at once, so that each offset is written once.
macro_rules! layout {
    ($(#[$meta:meta])* $name:ident ($size:literal) {
        $($(#[$field_meta:meta])* $field:ident: $type:ty = $label:literal $style:ident,)*
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[derive(zerocopy::FromBytes, zerocopy::IntoBytes, zerocopy::Unaligned)]
        #[derive(zerocopy::Immutable, zerocopy::KnownLayout)]
        #[repr(C)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_meta])* #[doc = concat!("\n\nThe field `", $label, "`.")] pub $field: $type,)*
        }

        const _: () = assert!(size_of::<$name>() == $size);

        impl $crate::format::Layout for $name {
            const FIELDS: &'static [$crate::format::Field] = &[$($crate::format::Field::new(
                $label,
                core::mem::offset_of!($name, $field).saturating_mul(8),
                size_of::<$type>().saturating_mul(8),
                $crate::format::Style::$style,
            )),*];
        }
    };
}
