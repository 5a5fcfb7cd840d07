//! The headers of the log's records, and of the operations in them.
//!
//! ```text
//! record:  | header sector(s) | operation header, bytes | operation header, bytes | .. |
//! ```
//!
//! The log is a ring, and each pass round it is a *cycle*. The kernel overwrites the first four bytes of
//! every sector with the cycle, and keeps the bytes that belong there in the record's header. So the
//! newest sector can be found by a binary search for the place where the cycle drops.

pub(crate) mod clean;

use super::{Be16, Be32, Be64, Le32, Uuid};

/// Starts every record.
pub const MAGIC: u32 = 0xfeed_babe;
/// The log counts in sectors of this size, whatever the device's are.
pub const SECTOR: usize = super::Sector::LEN;
/// The same, for the fields that count bytes.
pub(crate) const SECTOR_BYTES: u32 = 512;
/// The most bytes in a record, and the share of them that one header sector describes.
pub(crate) const MAX_RECORD: u32 = 256 << 10;
pub(crate) const BYTES_PER_HEADER: u32 = 32 << 10;
/// A record's `format` if its items are little-endian. The headers are big-endian everywhere.
pub(crate) const LITTLE_ENDIAN_HOST: u32 = 1;

layout! {
    /// The first sector of a record.
    #[doc(alias = "xlog_rec_header")]
    RecordHeader (324) {
        magic: Be32 = "magicno" Hex,
        cycle: Be32 = "cycle" Decimal,
        version: Be32 = "version" Decimal,
        length: Be32 = "len" Decimal,
        lsn: Be64 = "lsn" Hex,
        /// The oldest record that replay needs.
        tail_lsn: Be64 = "tail_lsn" Hex,
        crc: Le32 = "crc" Checksum,
        previous: Be32 = "prev_block" Pointer,
        operations: Be32 = "num_logops" Decimal,
        /// The first word of each sector, whose own place holds the cycle.
        displaced: [Be32; 64] = "cycle_data" Hex,
        format: Be32 = "fmt" Decimal,
        uuid: Uuid = "fs_uuid" Uuid,
        buffer_size: Be32 = "size" Decimal,
    }
}

layout! {
    /// What precedes each operation in a record.
    #[doc(alias = "xlog_op_header")]
    OperationHeader (12) {
        transaction: Be32 = "tid" Hex,
        length: Be32 = "len" Decimal,
        client: u8 = "clientid" Hex,
        flags: u8 = "flags" Hex,
        reserved: Be16 = "res2" Padding,
    }
}

impl OperationHeader {
    pub(crate) const START: u8 = 0x01;
    pub(crate) const COMMIT: u8 = 0x02;
    /// It holds more of the region that the operation before it began.
    pub(crate) const RESUMES: u8 = 0x08;
    pub(crate) const UNMOUNT: u8 = 0x20;

    pub(crate) const TRANSACTION_CLIENT: u8 = 0x69;
    pub(crate) const LOG_CLIENT: u8 = 0xaa;

    /// Whether it marks a clean unmount.
    pub fn is_unmount(&self) -> bool {
        self.flags & Self::UNMOUNT != 0
    }
}

impl RecordHeader {
    /// The sectors before the record's operations.
    pub fn header_sectors(&self) -> u32 {
        if self.version.get() & 2 == 0 {
            return 1;
        }
        self.buffer_size.get().clamp(1, MAX_RECORD).div_ceil(BYTES_PER_HEADER)
    }

    /// The sectors in the whole record.
    pub fn sectors(&self) -> u32 {
        self.header_sectors().saturating_add(self.length.get().div_ceil(SECTOR_BYTES))
    }
}

/// The pass over the log in which a sector was written.
pub fn cycle_of(sector: &[u8; SECTOR]) -> u32 {
    let words = sector.as_chunks().0;
    let [first, second] = [words[0], words[1]].map(u32::from_be_bytes);
    // A record's header starts with its magic number. Every other sector starts with its cycle.
    if first == MAGIC { second } else { first }
}
