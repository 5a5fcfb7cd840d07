//! The kernel's own map of a device.

use super::{FilePart, Raw, Structure, overlap};
use crate::kernel::xfs;
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Device, Ino, Result, SectorRange};
use std::ops::Range;
use xfs_health_sys::*;

impl Root {
    /// The owners that the kernel knows, in the order of the device. Without reverse maps that is
    /// only free space; where the btree is damaged, nothing.
    pub(super) fn map_space(&self, range: SectorRange) -> Result<Vec<(SectorRange, Raw)>> {
        if range.device == Device::Log {
            return Ok(vec![(range, Raw::Log)]);
        }
        let fmr_device = if self.geometry.has_internal_realtime() {
            range.device.raw()
        } else {
            encode_device(self.block_device(range.device)?.number)
        };
        let block = u64::from(self.geometry.block_size);
        let low = fsmap {
            fmr_device,
            fmr_physical: range.start.0 * SECTOR_BYTES / block * block,
            ..Default::default()
        };
        let last_byte =
            range.end.0.saturating_mul(SECTOR_BYTES).div_ceil(block).saturating_mul(block) - 1;
        let high = fsmap {
            fmr_device,
            fmr_physical: last_byte,
            fmr_owner: u64::MAX,
            fmr_offset: u64::MAX,
            fmr_flags: u32::MAX,
            ..Default::default()
        };
        let (mut keys, mut found) = ([low, high], Vec::new());
        loop {
            let records = match xfs::space_map(self.fd(), keys) {
                Ok(records) => records,
                Err(errno) => return self.unless_fatal(errno).map(|()| found),
            };
            found.extend(
                records
                    .iter()
                    .filter(|record| record.fmr_device == fmr_device)
                    .filter_map(|record| decode(record, range)),
            );
            match records.last() {
                Some(last) if last.fmr_flags & FMR_OF_LAST == 0 && *last != keys[0] => {
                    keys[0] = *last
                }
                _ => return Ok(found),
            }
        }
    }

    /// The free runs of `range`, in order.
    pub(crate) fn free_space(&self, range: SectorRange) -> Result<Vec<Range<u64>>> {
        Ok(self
            .map_space(range)?
            .into_iter()
            .filter(|(_, raw)| matches!(raw, Raw::Free))
            .map(|(part, _)| part.raw())
            .collect())
    }
}

/// The kernel's 32-bit form of a device number.
fn encode_device(number: u64) -> u32 {
    let (major, minor) = (libc::major(number), libc::minor(number));
    minor & 0xff | major << 8 | (minor & !0xff) << 12
}

fn decode(record: &fsmap, range: SectorRange) -> Option<(SectorRange, Raw)> {
    let start = record.fmr_physical / SECTOR_BYTES;
    let part = overlap(range, &(start..start + record.fmr_length / SECTOR_BYTES))?;
    let has = |flag| record.fmr_flags & flag != 0;
    if !has(FMR_OF_SPECIAL_OWNER) {
        let by_flag = [
            (FMR_OF_EXTENT_MAP, FilePart::BlockMap),
            (FMR_OF_ATTR_FORK, FilePart::Attributes),
            (FMR_OF_PREALLOC, FilePart::Unwritten),
        ];
        let kind = by_flag
            .into_iter()
            .find(|&(flag, _)| has(flag))
            .map_or(FilePart::Data, |(_, kind)| kind);
        let offset = record.fmr_offset.wrapping_add((part.start.0 - start) * SECTOR_BYTES);
        return Some((part, Raw::File { number: Ino(record.fmr_owner), part: kind, offset }));
    }
    let raw = match record.fmr_owner {
        FMR_OWN_FREE => Raw::Free,
        XFS_FMR_OWN_LOG => Raw::Log,
        XFS_FMR_OWN_FS => Raw::Metadata(Structure::Headers),
        XFS_FMR_OWN_AG => Raw::Metadata(Structure::SpaceBtrees),
        XFS_FMR_OWN_INOBT => Raw::Metadata(Structure::InodeBtrees),
        XFS_FMR_OWN_INODES => Raw::Metadata(Structure::Inodes),
        XFS_FMR_OWN_REFC => Raw::Metadata(Structure::RefcountBtree),
        XFS_FMR_OWN_COW => Raw::Metadata(Structure::CowStaging),
        _ => return None,
    };
    Some((part, raw))
}
