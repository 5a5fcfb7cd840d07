//! Owners without reverse maps: by the geometry, and by one walk over all inodes' extents.

use super::{Raw, Structure, overlap, uncovered};
use crate::extents::Extent;
use crate::inodes::{Lookup, Stat};
use crate::kernel::files::open_directory_at;
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Device, Ino, Result, SectorRange};
use std::fs::File;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;

struct Search {
    /// Sorted, and apart.
    wanted: Vec<SectorRange>,
    found: Vec<(SectorRange, Raw)>,
}

impl Search {
    /// Notes the wanted parts of `sectors`. `owner` is told how far into them each part starts.
    fn offer(&mut self, device: Device, sectors: Range<u64>, owner: impl Fn(u64) -> Raw) {
        let first = self
            .wanted
            .partition_point(|range| (range.device, range.end.0) <= (device, sectors.start));
        let parts = self.wanted[first..]
            .iter()
            .take_while(|range| range.device == device)
            .map_while(|&range| overlap(range, &sectors));
        self.found
            .extend(parts.map(|part| (part, owner((part.start.0 - sectors.start) * SECTOR_BYTES))));
    }

    /// Narrows what is wanted to what has no owner yet.
    fn drop_found(&mut self) {
        self.found.sort_by_key(|&(range, _)| range);
        let found = &self.found;
        let rest = |&range: &SectorRange| {
            let inside = &found[found.partition_point(|(part, _)| {
                (part.device, part.start) < (range.device, range.start)
            })..];
            uncovered(
                range,
                inside
                    .iter()
                    .take_while(|(part, _)| (part.device, part.start) < (range.device, range.end))
                    .map(|(part, _)| part.raw()),
            )
        };
        self.wanted = self.wanted.iter().flat_map(rest).collect();
    }
}

impl Root {
    fn search_files(&self, search: &mut Search) -> Result<()> {
        let mut offer = |stat: Stat, file: File| {
            let owner = |extent: &Extent, skipped| Raw::File {
                number: stat.inode.number,
                part: extent.part,
                offset: extent.offset + skipped,
            };
            stat.for_each_extent(&file, |extent| {
                search.offer(extent.range.device, extent.range.raw(), |skipped| {
                    owner(&extent, skipped)
                })
            });
        };
        let mut unopened = Vec::new();
        self.for_each_inode(|_, lookup| {
            if let Lookup::Loaded(stat @ Stat { has_blocks: true, .. }) = lookup {
                match self.open_inode(stat) {
                    Some(file) => offer(stat, file),
                    None => unopened.extend((stat.kind == libc::S_IFDIR).then_some(stat)),
                }
            }
            Ok(())
        })?;
        // Opening a directory by its number reads its `..`, which may lie in the very sector that is bad.
        let locations = self.locate(unopened.iter().map(|stat| stat.inode))?;
        for stat in unopened {
            let by_path = locations[&stat.inode]
                .paths()
                .first()
                .and_then(|path| open_directory_at(&self.file, path.as_os_str().as_bytes()).ok());
            by_path.into_iter().for_each(|directory| offer(stat, directory));
        }
        Ok(())
    }

    pub(super) fn search_owners(
        &self,
        mut wanted: Vec<SectorRange>,
    ) -> Result<Vec<(SectorRange, Raw)>> {
        wanted.sort();
        wanted.dedup_by(|next, kept| {
            (next.device == kept.device && next.start < kept.end)
                .then(|| kept.end = kept.end.max(next.end))
                .is_some()
        });
        let (geometry, mut search) = (&self.geometry, Search { wanted, found: Vec::new() });
        geometry.ags().for_each(|ag| {
            search.offer(Device::Data, geometry.header_sectors(ag), |_| {
                Raw::Metadata(Structure::Headers)
            })
        });
        geometry
            .internal_log_sectors()
            .into_iter()
            .for_each(|log| search.offer(Device::Data, log, |_| Raw::Log));
        search.drop_found();
        if search.wanted.is_empty() {
            return Ok(search.found);
        }
        self.search_files(&mut search)?;
        // A chunk does not say where its holes are, so files have first call on its sectors.
        search.drop_found();
        for ag in geometry.ags() {
            for chunk in self.all_chunks(ag).flatten() {
                search.offer(
                    Device::Data,
                    geometry.inode_sectors(ag, Ino(chunk.first), 64),
                    |_| Raw::Metadata(Structure::Inodes),
                );
            }
        }
        search.drop_found();
        search.found.extend(
            search.wanted.into_iter().map(|range| (range, Raw::Metadata(Structure::Unidentified))),
        );
        Ok(search.found)
    }
}
