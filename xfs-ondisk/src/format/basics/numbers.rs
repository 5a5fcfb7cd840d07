//! Numbers as they are stored. The byte order is a part of the type.

use zerocopy::{BigEndian, LittleEndian};

/// A big-endian 16-bit number.
pub type Be16 = zerocopy::U16<BigEndian>;

/// A big-endian 32-bit number.
pub type Be32 = zerocopy::U32<BigEndian>;

/// A big-endian 64-bit number.
pub type Be64 = zerocopy::U64<BigEndian>;

/// A little-endian 32-bit number. Only checksums are stored so.
pub type Le32 = zerocopy::U32<LittleEndian>;
