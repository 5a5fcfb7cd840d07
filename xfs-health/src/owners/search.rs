//! Owners without reverse maps: by the geometry, and by one walk over all inodes' extents.

use super::owner::{Raw, Structure, Unnamed, overlap, uncovered};
use crate::inodes::{Listed, Lookup, Stat};
use crate::kernel::files::open_directory_at;
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Device, Error, Features, Ino, Location, Result, SectorRange};
use std::fs::File;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;

struct Search {
    /// Sorted, and apart.
    wanted: Vec<SectorRange>,
    found: Vec<(SectorRange, Raw)>,
    /// The first reason why some files were not seen.
    doubt: Option<String>,
}

impl Search {
    fn doubt(&mut self, why: impl std::fmt::Display) {
        self.doubt.get_or_insert_with(|| why.to_string());
    }

    fn offer_file(&mut self, stat: Stat, file: &File) {
        let mapped = stat.for_each_extent(file, |extent| {
            self.offer(extent.range.device, extent.range.raw(), |skipped| Raw::File {
                number: stat.inode.number,
                part: extent.part,
                offset: extent.offset + skipped,
            })
        });
        if let Err(errno) = mapped {
            self.doubt(format_args!("the extents of {} could not be listed: {errno}", stat.inode));
        }
    }

    fn wanted_in(&self, device: Device, sectors: Range<u64>) -> impl Iterator<Item = SectorRange> {
        let first = self
            .wanted
            .partition_point(|range| (range.device, range.end.0) <= (device, sectors.start));
        self.wanted[first..]
            .iter()
            .take_while(move |range| range.device == device)
            .map_while(move |&range| overlap(range, &sectors))
    }

    /// Notes the wanted parts of `sectors`. `owner` is told how far into them each part starts.
    fn offer(&mut self, device: Device, sectors: Range<u64>, owner: impl Fn(u64) -> Raw) {
        for part in self.wanted_in(device, sectors.clone()).collect::<Vec<_>>() {
            self.found.push((part, owner((part.start.0 - sectors.start) * SECTOR_BYTES)));
        }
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
    /// Offers the extents of every file, and returns the chunks that hold the inodes.
    fn search_files(&self, search: &mut Search) -> Result<Vec<Ino>> {
        let mut chunks = Vec::new();
        let mut unopened = Vec::new();
        for listed in self.chunks_from(0) {
            let chunk = match listed? {
                Listed::Found(chunk) => chunk,
                Listed::Unlisted(unlisted) => {
                    search.doubt(format_args!("it did not see {unlisted}"));
                    continue;
                }
            };
            if self.is_out_of_time() {
                search.doubt(
                    "the file system has no reverse maps, and searching all inodes took too long",
                );
                break;
            }
            let sectors = self.geometry.inode_sectors(Ino(chunk.first), 64);
            if search.wanted_in(Device::Data, sectors).next().is_some() {
                chunks.push(Ino(chunk.first));
            }
            match self.look_up_chunk(chunk) {
                Err(error @ Error::Idmapped(_)) => search.doubt(error),
                inodes => inodes?
                    .into_iter()
                    .for_each(|inode| self.search_file(inode, search, &mut unopened)),
            }
        }
        self.search_by_path(&unopened, search)?;
        Ok(chunks)
    }

    fn search_file(
        &self,
        (number, lookup): (Ino, Lookup),
        search: &mut Search,
        unopened: &mut Vec<Stat>,
    ) {
        let stat = match lookup {
            Lookup::Loaded(stat) if stat.has_blocks => stat,
            Lookup::Loaded(_) | Lookup::Absent => return,
            Lookup::Unloadable(errno) => {
                return search.doubt(format_args!("{number} could not be loaded: {errno}"));
            }
        };
        match self.open_inode(stat) {
            Ok(Some(file)) => search.offer_file(stat, &file),
            Ok(None) => {}
            Err(_) if stat.kind == libc::S_IFDIR => unopened.push(stat),
            Err(errno) => search.doubt(format_args!("{number} could not be opened: {errno}")),
        }
    }

    /// Opening a directory by its number reads its `..`, which may lie in the very sector that is bad.
    fn search_by_path(&self, directories: &[Stat], search: &mut Search) -> Result<()> {
        let locations = self.locate(directories.iter().map(|stat| stat.inode))?;
        for &stat in directories {
            let location = &locations[&stat.inode];
            let path = location.paths().first();
            match path.map(|path| open_directory_at(&self.file, path.as_os_str().as_bytes())) {
                Some(Ok(directory)) => search.offer_file(stat, &directory),
                None if *location == Location::Gone => {}
                _ => search
                    .doubt(format_args!("the directory with {} could not be opened", stat.inode)),
            }
        }
        Ok(())
    }

    /// The owners of `wanted`. Where a file that the search missed might be one, they say so.
    pub(super) fn search_owners(&self, mut wanted: Vec<SectorRange>) -> Result<Vec<Unnamed>> {
        wanted.sort();
        wanted.dedup_by(|next, kept| {
            (next.device == kept.device && next.start < kept.end)
                .then(|| kept.end = kept.end.max(next.end))
                .is_some()
        });
        let geometry = &self.geometry;
        let mut search = Search { wanted, found: Vec::new(), doubt: None };
        geometry.ags().for_each(|ag| {
            search.offer(Device::Data, geometry.header_sectors(ag), |_| {
                Raw::Metadata(Structure::Headers)
            })
        });
        if let Some(log) = geometry.internal_log_sectors() {
            search.offer(Device::Data, log, |_| Raw::Log);
        }
        search.drop_found();
        if !search.wanted.is_empty() {
            let chunks = self.search_files(&mut search)?;
            // A chunk does not say where its holes are, so files have first call on its sectors.
            search.drop_found();
            for first in chunks {
                search.offer(Device::Data, geometry.inode_sectors(first, 64), |_| {
                    Raw::Metadata(Structure::Inodes)
                });
            }
            search.drop_found();
        }
        let rest =
            search.wanted.into_iter().map(|range| (range, Raw::Metadata(Structure::Unidentified)));
        let can_share = geometry.has(Features::REFLINK);
        let with_doubt = |(range, raw)| {
            let is_open = matches!(raw, Raw::Metadata(Structure::Unidentified))
                || can_share && matches!(raw, Raw::File { .. });
            Unnamed { range, raw, doubt: search.doubt.clone().filter(|_| is_open) }
        };
        Ok(search.found.into_iter().chain(rest).map(with_doubt).collect())
    }
}
