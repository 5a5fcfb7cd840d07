//! Looks for sound blocks that lie in the wrong place.
//!
//! Since version 5 of the format each block says where it belongs. Before that only an AG's headers,
//! the log's records and a directory's first block give that away.

use crate::device::{Device, Scheduler, read_vec};
use crate::format::agf::{self, Agf};
use crate::format::basics::field::big_endian;
use crate::format::inode::{self, Fork, Inode};
use crate::format::log::{self, RecordHeader};
use crate::format::superblock::Superblock;
use crate::format::unverified::block_form::Form;
use crate::format::unverified::magic::{self, Start};
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::{Geometry, Group, Ino, Layout, Lsn, Sector, dir_data};
use crate::volume::Lenient;
use crate::volume::walk::listed::ListedInodes;
use crate::{Place, Structure, Volume};
use rangemap::RangeSet;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

const PAGE: u64 = 4096;
/// How far a wrong array moves a block: up to a stripe.
const REACH: u64 = 8 << 20;
const MOST_PLACES: usize = 12;

/// The blocks that were met, by how far each lies behind its place.
#[derive(Default)]
pub(super) struct Sightings {
    /// For each distance in bytes, the pages that belong there. One that is at home too is left out.
    pub by_distance: BTreeMap<i64, BTreeSet<u64>>,
    /// Pages of version 4 inodes that lie where none belong, while others are missing nearby.
    pub stray_inodes: usize,
    /// On version 4: where blocks start that look like this structure.
    lookalikes: BTreeSet<(u64, Structure)>,
}

struct Reader<'a> {
    device: &'a Scheduler,
    geometry: &'a Geometry,
    superblock: &'a Superblock,
    volume: Option<&'a Volume>,
}

/// Around some of the damage, and where each file system has metadata.
pub(super) fn around_damage(volume: &Volume, suspects: &[(u64, Place)]) -> Sightings {
    let reader = Reader {
        device: volume.data(),
        geometry: volume.geometry(),
        superblock: volume.superblock(),
        volume: Some(volume),
    };
    let sample = suspects
        .iter()
        .step_by(suspects.len().div_ceil(MOST_PLACES).max(1))
        .map(|(offset, _)| *offset);
    let windows = windows(sample.chain(reader.landmarks()), 0);
    let (mut sightings, inode_pages) = reader.scan(&windows);
    let missing = suspects.iter().filter(|(_, place)| place.structure == Structure::Inode);
    let near_missing = self::windows(missing.map(|(offset, _)| *offset), 0);
    if !volume.geometry().is_v5() && !near_missing.is_empty() {
        sightings.stray_inodes =
            count_strays(volume, inode_pages.into_iter().filter(|it| near_missing.contains(it)));
    }
    if !volume.geometry().is_v5() && sightings.by_distance.keys().all(|&distance| distance == 0) {
        pair_by_distance(&mut sightings, suspects);
    }
    sightings
}

/// Where blocks do not say where they belong, it still tells if those of several files are missing,
/// and each has one of its kind at one and the same distance.
fn pair_by_distance(sightings: &mut Sightings, suspects: &[(u64, Place)]) {
    const SMALLEST_CHUNK: u64 = 16 << 10;
    let pairs_at = |distance: u64| -> Vec<(i64, u64, Place)> {
        let pair = |&(offset, place): &(u64, Place)| {
            let is_there = |it: &i64| {
                sightings.lookalikes.contains(&(offset.saturating_add_signed(*it), place.structure))
            };
            [distance as i64, -(distance as i64)]
                .into_iter()
                .find(is_there)
                .map(|it| (it, offset, place))
        };
        suspects.iter().filter_map(pair).collect()
    };
    let distances = (1..=REACH / SMALLEST_CHUNK).rev().map(|chunks| chunks * SMALLEST_CHUNK);
    let best = distances.map(pairs_at).max_by_key(Vec::len).unwrap_or_default();
    let owners: BTreeSet<_> = best
        .iter()
        .map(|(_, _, place)| (place.structure, place.inode.map(|it| it.0 / 64), place.group))
        .collect();
    if owners.len() > 1 && best.len() * 4 >= suspects.len() * 3 {
        for (distance, home, _) in best {
            _ = sightings.by_distance.entry(distance).or_default().insert(home / PAGE)
        }
    }
}

fn old_structure(bytes: &[u8]) -> Option<Structure> {
    Some(match magic::start_of(bytes)? {
        Start::V4BmapBtree => Structure::DataMap,
        Start::V4FreeSpaceByBlock => Structure::FreeSpaceByBlock,
        Start::V4FreeSpaceBySize => Structure::FreeSpaceBySize,
        Start::V4InodeBtree => Structure::InodeBtree,
        Start::Inode => Structure::Inode,
        Start::V4AttributeLeaf => Structure::Attributes,
        Start::V4Directory => Structure::Directory,
        _ => return None,
    })
}

/// Where the metadata would be if the file system started at `start`.
pub(super) fn around_headers(
    device: &Scheduler,
    geometry: &Geometry,
    superblock: &Superblock,
    start: i64,
) -> Sightings {
    let reader = Reader { device, geometry, superblock, volume: None };
    let (mut sightings, inode_pages) = reader.scan(&windows(reader.landmarks(), start));
    let root = Ino(superblock.root_inode.get());
    if !geometry.is_v5() && geometry.is_valid_inode(root) && start > 0 {
        // The first inodes of all are the root's.
        let home = geometry.inode_offset(root);
        let distance = inode_pages.first().map(|&first| first as i64 - home as i64);
        if let Some(it) = distance {
            _ = sightings.by_distance.entry(it).or_default().insert(home / PAGE);
        }
    }
    sightings
}

fn windows(places: impl Iterator<Item = u64>, shift: i64) -> RangeSet<u64> {
    let around = |place: u64| place.saturating_sub(REACH)..place.saturating_add(REACH);
    places
        .map(|place| {
            around(Sector::round_down(place.saturating_add_signed(shift).min(u64::MAX - REACH)))
        })
        .collect()
}

/// Only where the inode btree is sound is it known that no inodes belong somewhere.
fn count_strays(volume: &Volume, pages: impl Iterator<Item = u64>) -> usize {
    let Ok(listed) = ListedInodes::read(volume, &Lenient) else { return 0 };
    let geometry = volume.geometry();
    let ag_bytes = geometry.bytes(geometry.ag_blocks.into());
    let is_stray = |offset: &u64| {
        let ag = (offset / ag_bytes) as u32;
        let within = offset % ag_bytes / u64::from(geometry.inode_size);
        ag < geometry.ag_count
            && !listed.incomplete.contains(&ag)
            && !listed.contains(geometry.join_inode(ag, within as u32))
    };
    pages.filter(is_stray).count()
}

impl Reader<'_> {
    fn log_start(&self) -> Option<u64> {
        self.geometry.log_start.map(|start| self.geometry.block_offset(start))
    }

    fn landmarks(&self) -> impl Iterator<Item = u64> {
        let ags = (0..self.geometry.ag_count.min(4))
            .map(|ag| self.geometry.group_offset(Group::Ag(ag), 0));
        ags.chain(self.log_start())
    }

    /// Also returns where pages of inodes start that are in use, on version 4.
    fn scan(&self, windows: &RangeSet<u64>) -> (Sightings, Vec<u64>) {
        const STEP: u64 = 1 << 20;
        let mut sightings = Sightings::default();
        let mut inode_pages = Vec::<u64>::new();
        let longest = u64::from(self.geometry.dir_block_size.max(self.geometry.sector_size));
        let steps = |it: &Range<u64>| {
            let end = it.end.min(self.device.size());
            (it.start..end).step_by(STEP as usize).map(move |start| start..end.min(start + STEP))
        };
        let mut buffer = Vec::new();
        for step in windows.iter().flat_map(steps) {
            if self.device.is_cancelled() {
                break;
            }
            let start = Sector::round_down(self.device.next_data(step.start)).max(step.start);
            if start >= step.end {
                continue;
            }
            // A block may start in this step and end in the next.
            let length = (self.device.size().min(step.end + longest) - start) as usize;
            if buffer.len() < length {
                buffer = vec![0; length];
            }
            let bytes = &mut buffer[..length];
            if self.device.read_at(start, bytes).is_err() {
                continue;
            }
            for offset in (start..step.end).step_by(Sector::LEN) {
                let here = &bytes[(offset - start) as usize..];
                // Every structure has its magic number in its first bytes.
                if here.len() < Sector::LEN || here.first_chunk() == Some(&[0; 16]) {
                    continue;
                }
                if !self.geometry.is_v5() {
                    sightings.lookalikes.extend(old_structure(here).map(|it| (offset, it)));
                }
                if let Some(home) = self.home_of(here) {
                    self.note(&mut sightings, offset, home);
                } else if self.is_old_inode(here)
                    && inode_pages.last().is_none_or(|last| offset - last >= PAGE)
                {
                    inode_pages.push(offset);
                }
            }
        }
        (sightings, inode_pages)
    }

    fn note(&self, sightings: &mut Sightings, offset: u64, home: u64) {
        let Ok(distance) = i64::try_from(i128::from(offset) - i128::from(home)) else { return };
        let is_known = sightings
            .by_distance
            .get(&distance)
            .is_some_and(|pages| pages.contains(&(home / PAGE)));
        // A mere copy, in a file or in free space, says nothing.
        let is_at_home_too = || {
            let length = u64::from(self.geometry.dir_block_size)
                .min(self.device.size().saturating_sub(home))
                .max(Sector::BYTES);
            read_vec(self.device, home, length as usize)
                .is_ok_and(|bytes| self.home_of(&bytes) == Some(home))
        };
        if !is_known && (distance == 0 || !is_at_home_too()) {
            sightings.by_distance.entry(distance).or_default().insert(home / PAGE);
        }
    }

    fn is_old_inode(&self, bytes: &[u8]) -> bool {
        let parsed = || {
            Inode::parse(bytes.get(..self.geometry.inode_size as usize)?, self.geometry, Ino(0))
                .ok()
        };
        !self.geometry.is_v5()
            && bytes.starts_with(&inode::MAGIC.to_be_bytes())
            && parsed().is_some_and(|inode| inode.file_type().is_some())
    }

    /// Where the sound structure belongs with which `bytes` start. They are at least a sector long.
    fn home_of(&self, bytes: &[u8]) -> Option<u64> {
        let geometry = self.geometry;
        let magic = big_endian(&bytes[..4]) as u32;
        if magic == log::MAGIC {
            let record =
                RecordHeader::view(bytes).ok().filter(|it| it.uuid == self.superblock.uuid)?;
            return Some(self.log_start()? + Sector(Lsn(record.lsn.get()).sector().into()).start());
        }
        if magic == agf::MAGIC {
            let sector = bytes.get(..geometry.sector_size as usize)?;
            let ag = Some(Agf::view(sector).ok()?.ag.get()).filter(|&ag| ag < geometry.ag_count)?;
            Agf::parse(sector, geometry, ag).ok()?;
            return Some(geometry.group_offset(Group::Ag(ag), 0) + sector.len() as u64);
        }
        if !geometry.is_v5() {
            return self.home_of_old_directory(bytes);
        }
        if bytes.starts_with(&inode::MAGIC.to_be_bytes()) {
            let slot = bytes.get(..geometry.inode_size as usize)?;
            let number = Ino(Inode::view(slot, geometry, Ino(0)).ok()?.extension()?.inode.get());
            let is_sound =
                geometry.is_valid_inode(number) && Inode::parse(slot, geometry, number).is_ok();
            return is_sound.then(|| geometry.inode_offset(number));
        }
        let seal = V5FieldOffsets::of_any_block(bytes)
            .filter(|seal| seal.uuid(bytes) == geometry.metadata_uuid)?;
        let mut lengths = [geometry.block_size, geometry.dir_block_size].into_iter();
        let is_sound = lengths
            .any(|length| bytes.get(..length as usize).is_some_and(|it| seal.error(it) == 0));
        seal.address(bytes).filter(|_| is_sound)?.checked_start()
    }

    /// The first entry is `.`, and that inode knows where its first block is.
    fn home_of_old_directory(&self, bytes: &[u8]) -> Option<u64> {
        let first = &bytes[dir_data::header_size(self.geometry)..];
        if first[8..10] != *b"\x01."
            || !matches!(Form::of_directory(bytes, self.geometry)?, Form::DirSingle | Form::DirData)
        {
            return None;
        }
        let directory = self.volume?.file(Ino(big_endian(&first[..8]))).ok()?;
        let is_directory = directory.file_type() == inode::FileType::Directory;
        let extent = directory
            .read_extents(Fork::Data)
            .next()?
            .ok()
            .filter(|it| is_directory && it.file_block == 0)?;
        Some(self.geometry.block_offset(extent.start))
    }
}
