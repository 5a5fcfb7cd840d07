//! The sectors of a log that has nothing to replay.

use super::{
    BYTES_PER_HEADER, LITTLE_ENDIAN_HOST, MAGIC, MAX_RECORD, OperationHeader, RecordHeader, SECTOR,
    SECTOR_BYTES,
};
use crate::format::basics::convert::capped_u32;
use crate::format::{Lsn, NULL32, Uuid};
use zerocopy::{FromZeros, IntoBytes};

/// What mkfs and xfs_db put in the transaction field of their unmount records.
const TOOL_TRANSACTION: u32 = 0xb0c0_d0d0;
/// `Un` in that byte order, and six bytes of padding.
const UNMOUNT_BODY: [u8; 8] = *b"nU\0\0\0\0\0\0";

/// An unmount record of pass `cycle` at the start, and behind it records of the pass before.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CleanLog {
    pub sectors: u32,
    pub cycle: u32,
    pub uuid: Uuid,
    pub version: u32,
    /// The length of the first record, in sectors.
    pub first_length: u32,
    /// The length of the others.
    pub filler_length: u32,
}

impl CleanLog {
    pub(crate) const LONGEST_RECORD: u32 = MAX_RECORD / SECTOR_BYTES;

    /// Fills `buffer` with the sectors from `first` on.
    pub(crate) fn fill(&self, first: u32, buffer: &mut [u8]) {
        buffer.fill(0);
        for (sector, number) in buffer.chunks_exact_mut(SECTOR).zip(first..) {
            if number < self.first_length {
                let tail = match self.cycle {
                    1 => Lsn::new(1, 0),
                    cycle => Lsn::new(
                        cycle.saturating_sub(1),
                        self.sectors.saturating_sub(self.first_length),
                    ),
                };
                self.record_sector(
                    sector,
                    number,
                    Lsn::new(self.cycle, 0),
                    tail,
                    self.first_length,
                );
            } else if self.cycle > 1 && number >= self.filler_length {
                let start =
                    number.saturating_sub(number.checked_rem(self.filler_length).unwrap_or(0));
                let length = self.filler_length.min(self.sectors.saturating_sub(start));
                let [lsn, tail] = [start, start.saturating_sub(length)]
                    .map(|at| Lsn::new(self.cycle.saturating_sub(1), at));
                self.record_sector(sector, number.saturating_sub(start), lsn, tail, length);
            }
        }
    }

    /// Fills `buffer` with an unmount record for the place `lsn` of a log that is otherwise left alone.
    #[cfg(feature = "repair")]
    pub(crate) fn fill_unmount(&self, lsn: Lsn, buffer: &mut [u8]) {
        for (sector, index) in buffer.chunks_exact_mut(SECTOR).zip(0..) {
            self.record_sector(sector, index, lsn, lsn, self.first_length);
        }
    }

    fn record_sector(&self, sector: &mut [u8], index: u32, lsn: Lsn, tail: Lsn, length: u32) {
        let buffer_size = if self.version == 2 {
            BYTES_PER_HEADER.max(length.saturating_mul(SECTOR_BYTES))
        } else {
            BYTES_PER_HEADER
        };
        let headers = buffer_size.div_ceil(BYTES_PER_HEADER);
        if index == 0 {
            let mut header = RecordHeader {
                magic: MAGIC.into(),
                cycle: lsn.cycle().into(),
                version: self.version.into(),
                length: length.saturating_sub(headers).saturating_mul(SECTOR_BYTES).into(),
                lsn: lsn.0.into(),
                tail_lsn: tail.0.into(),
                previous: NULL32.into(),
                operations: 1.into(),
                format: LITTLE_ENDIAN_HOST.into(),
                uuid: self.uuid,
                buffer_size: buffer_size.into(),
                ..RecordHeader::new_zeroed()
            };
            header.displaced[0] = TOOL_TRANSACTION.into();
            return sector[..size_of_val(&header)].copy_from_slice(header.as_bytes());
        }
        if index == headers {
            let operation = OperationHeader {
                length: capped_u32(UNMOUNT_BODY.len()).into(),
                client: OperationHeader::LOG_CLIENT,
                flags: OperationHeader::UNMOUNT,
                ..OperationHeader::new_zeroed()
            };
            let (header, rest) = sector.split_at_mut(size_of_val(&operation));
            header.copy_from_slice(operation.as_bytes());
            rest[..UNMOUNT_BODY.len()].copy_from_slice(&UNMOUNT_BODY);
        }
        sector[..4].copy_from_slice(&lsn.cycle().to_be_bytes());
    }
}
