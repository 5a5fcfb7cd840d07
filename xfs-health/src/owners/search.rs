//! Owners without reverse maps: by the geometry, and by one walk over all inodes' extents.

use super::{FilePart, Raw, Structure, overlap, uncovered};
use crate::inodes::{Lookup, Stat};
use crate::kernel::{files::open_by_inode, xfs};
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Device, Ino, Result, SectorRange};
use std::ops::Range;
use std::os::fd::AsFd;
use xfs_health_sys::*;

struct Search {
    /// Sorted, and apart.
    wanted: Vec<SectorRange>,
    found: Vec<(SectorRange, Raw)>,
}

impl Search {
    /// Notes the wanted parts of `sectors`. `owner` is told how far into them each part starts.
    fn offer(&mut self, device: Device, sectors: Range<u64>, owner: impl Fn(u64) -> Raw) {
        let first = self.wanted.partition_point(|range| (range.device, range.end.0) <= (device, sectors.start));
        let parts = self.wanted[first..].iter().take_while(|range| range.device == device).map_while(|&range| overlap(range, &sectors));
        self.found.extend(parts.map(|part| (part, owner((part.start.0 - sectors.start) * SECTOR_BYTES))));
    }

    /// Narrows what is wanted to what has no owner yet.
    fn drop_found(&mut self) {
        self.found.sort_by_key(|&(range, _)| range);
        let found = &self.found;
        let rest = |&range: &SectorRange| {
            let inside = &found[found.partition_point(|(part, _)| (part.device, part.start) < (range.device, range.start))..];
            uncovered(range, inside.iter().take_while(|(part, _)| (part.device, part.start) < (range.device, range.end)).map(|(part, _)| part.raw()))
        };
        self.wanted = self.wanted.iter().flat_map(rest).collect();
    }
}

impl Root {
    pub(super) fn search_owners(&self, mut wanted: Vec<SectorRange>) -> Result<Vec<(SectorRange, Raw)>> {
        wanted.sort();
        wanted.dedup_by(|next, kept| (next.device == kept.device && next.start < kept.end).then(|| kept.end = kept.end.max(next.end)).is_some());
        let (geometry, mut search) = (&self.geometry, Search { wanted, found: Vec::new() });
        geometry.ags().for_each(|ag| search.offer(Device::Data, geometry.header_sectors(ag), |_| Raw::Metadata(Structure::Headers)));
        geometry.internal_log_sectors().into_iter().for_each(|log| search.offer(Device::Data, log, |_| Raw::Log));
        search.drop_found();
        if search.wanted.is_empty() {
            return Ok(search.found);
        }
        self.for_each_inode(|_, lookup| {
            if let Lookup::Loaded(stat) = lookup {
                self.offer_extents(stat, &mut search);
            }
            Ok(())
        })?;
        // A chunk does not say where its holes are, so files have first call on its sectors.
        search.drop_found();
        for ag in geometry.ags() {
            for chunk in self.all_chunks(ag).flatten() {
                search.offer(Device::Data, geometry.inode_sectors(ag, Ino(chunk.first), 64), |_| Raw::Metadata(Structure::Inodes));
            }
        }
        search.drop_found();
        search.found.extend(search.wanted.into_iter().map(|range| (range, Raw::Metadata(Structure::Unidentified))));
        Ok(search.found)
    }

    /// A file that cannot be opened or mapped offers nothing, and its sectors stay unidentified.
    fn offer_extents(&self, stat: Stat, search: &mut Search) {
        let (number, openable) = (stat.inode.number, stat.has_blocks && matches!(stat.kind, libc::S_IFREG | libc::S_IFDIR));
        let Some(file) = stat.inode.generation.filter(|_| openable).and_then(|generation| open_by_inode(&self.file, number.0, generation).ok()) else { return };
        let data_device = if stat.realtime { Device::Realtime } else { Device::Data };
        // Asking for delayed extents too keeps the kernel from writing the file out first.
        for (fork, device, written) in [(BMV_IF_DELALLOC, data_device, FilePart::Data), (BMV_IF_ATTRFORK, Device::Data, FilePart::Attributes)] {
            let mut next = Some(0);
            while let Some(Ok(extents)) = next.map(|offset| xfs::extents(file.as_fd(), offset, fork | BMV_IF_PREALLOC | BMV_IF_NO_HOLES)) {
                for extent in extents.iter().filter(|extent| extent.bmv_block >= 0) {
                    let part = if extent.bmv_oflags & BMV_OF_PREALLOC != 0 { FilePart::Unwritten } else { written };
                    let (start, offset) = (extent.bmv_block as u64, extent.bmv_offset as u64 * SECTOR_BYTES);
                    search.offer(device, start..start + extent.bmv_length as u64, |skipped| Raw::File { number, part, offset: offset + skipped });
                }
                next = extents.last().filter(|last| last.bmv_oflags & BMV_OF_LAST == 0).map(|last| last.bmv_offset + last.bmv_length);
            }
        }
    }
}
