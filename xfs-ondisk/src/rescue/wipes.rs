//! Follows whatever has destroyed metadata into the files beside it.
//!
//! Contents have no checksums, so an overwritten file reads like any other. But a wrong `dd` or
//! discard does not stop where the metadata does. From each ruined block, look both ways for as
//! long as the same kind of bytes goes on.

use super::catalog::Catalog;
use super::tree::Tree;
use crate::Volume;
use crate::device::{Section, read_vec};
use crate::format::inode::Fork;
use crate::format::unverified::magic;
use crate::format::{Ino, Sector};
use crate::inventory::recover::Body;
use crate::volume::HarmKind;
use rangemap::RangeSet;
use std::ops::Range;

/// So much of the space between two files is read. If the wipe goes that far, it may cross all of it.
const LONGEST_LOOK: u64 = 1 << 20;
const PIECE: u64 = 16 << 10;

/// What a sector has been overwritten with.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fill {
    Zeroes,
    /// Anything else that is not the start of metadata. Contents look so too.
    Noise,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Backward,
}

struct Search<'a> {
    /// As it is on the disk. A replay writes metadata into the middle of a wipe.
    volume: &'a Volume,
    /// Where the contents of the rescued files lie, in the order of the disk.
    contents: Vec<(Range<u64>, Ino)>,
    /// What has been followed already.
    covered: RangeSet<u64>,
}

/// `volume` is `on_disk` after its replay.
pub(super) fn doubt_neighbours(
    on_disk: &Volume,
    volume: &Volume,
    tree: &Tree,
    catalog: &mut Catalog,
) {
    let mut ruins = ruins_met(volume, catalog);
    if ruins.is_empty() && tree.is_complete || volume.readers.devices.is_dump {
        return;
    }
    let contents = contents(volume, tree, catalog);
    // A rescue of some paths has read no headers, and those are the likeliest to be hit.
    if !tree.is_complete {
        ruins.extend(ruined_headers(volume, &contents));
    }
    ruins.sort_unstable();
    let mut search = Search { volume: on_disk, contents, covered: RangeSet::new() };
    let mut first_noise = None;
    // Small inodes share a sector.
    for ruin in ruins.into_iter().map(Sector::round_down) {
        if search.covered.contains(&ruin) || volume.data().is_cancelled() {
            continue;
        }
        let Some(fill) = search.fill_at(ruin) else { continue };
        for direction in [Direction::Forward, Direction::Backward] {
            let reached = search.follow(ruin, fill, direction);
            if fill == Fill::Noise {
                first_noise = first_noise.or(reached.first().map(|_| ruin));
                continue;
            }
            for inode in reached {
                let reason = "the zeroes that have destroyed metadata beside it run on into it";
                catalog.harm(inode, HarmKind::InDoubt, reason);
            }
        }
    }
    if let Some(ruin) = first_noise {
        catalog.doubts.push(format!(
            "what was written over the metadata at sector {} may run on into files, and nothing shows where it ends",
            Sector::containing(ruin)
        ));
    }
}

/// Where metadata should be that was found damaged.
fn ruins_met(volume: &Volume, catalog: &Catalog) -> Vec<u64> {
    let geometry = volume.geometry();
    let mut ruins = catalog.ruins.clone();
    for (&inode, node) in &catalog.nodes {
        if node.file.is_none() && geometry.is_valid_inode(inode) {
            ruins.push(geometry.inode_offset(inode));
        } else if node.harms.has(HarmKind::Entries) {
            let extents = volume.file(inode).and_then(|it| it.extents(Fork::Data));
            ruins.extend(extents.iter().flatten().map(|it| geometry.block_offset(it.start)));
        }
    }
    ruins
}

/// Where the inode header is damaged of an AG that has some of `contents`.
fn ruined_headers(volume: &Volume, contents: &[(Range<u64>, Ino)]) -> Vec<u64> {
    let geometry = volume.geometry();
    let mut ags: Vec<_> =
        contents.iter().map(|(it, _)| geometry.split_offset(it.start).0).collect();
    ags.dedup();
    ags.retain(|&ag| ag < geometry.ag_count);
    ags.into_iter().filter_map(|ag| volume.agi(ag).err()?.place()?.offset).collect()
}

fn contents(volume: &Volume, tree: &Tree, catalog: &Catalog) -> Vec<(Range<u64>, Ino)> {
    let mut all = Vec::new();
    for inode in tree.inodes() {
        let Some(file) = catalog.file(inode) else { continue };
        let Body::Contents(map) = &file.body else { continue };
        let runs = map.runs(volume.geometry(), 0..file.metadata.size);
        all.extend(
            runs.filter(|it| it.section == Section::Data).map(|it| (it.device_range(), inode)),
        );
    }
    all.sort_unstable_by_key(|(bytes, inode)| (bytes.start, *inode));
    all
}

/// `None` for the start of a block of metadata, even of a damaged one.
fn fill_of(sector: &[u8]) -> Option<Fill> {
    if sector.iter().all(|&byte| byte == 0) {
        Some(Fill::Zeroes)
    } else {
        magic::start_of(sector).is_none().then_some(Fill::Noise)
    }
}

impl Search<'_> {
    /// A sector that cannot be read is no evidence. Whoever needs it reports it.
    fn fill_at(&self, offset: u64) -> Option<Fill> {
        fill_of(&read_vec(self.volume.data(), Sector::round_down(offset), Sector::LEN).ok()?)
    }

    /// Whether `fill` goes on through `gap`, as far as it is looked at.
    fn crosses(&mut self, gap: Range<u64>, fill: Fill, direction: Direction) -> bool {
        let gap = gap.start.next_multiple_of(Sector::BYTES)..Sector::round_down(gap.end);
        let length = gap.end.saturating_sub(gap.start).min(LONGEST_LOOK);
        (0..length).step_by(PIECE as usize).all(|done| {
            let size = PIECE.min(length - done);
            let start = match direction {
                Direction::Forward => gap.start + done,
                Direction::Backward => gap.end - done - size,
            };
            let goes_on = read_vec(self.volume.data(), start, size as usize)
                .is_ok_and(|piece| piece.chunks(Sector::LEN).all(|it| fill_of(it) == Some(fill)));
            if goes_on {
                self.covered.insert(start..start + size);
            }
            goes_on
        })
    }

    /// The files that `fill` reaches from `ruin`. Noise is followed only as far as the first.
    fn follow(&mut self, ruin: u64, fill: Fill, direction: Direction) -> Vec<Ino> {
        let after = self.contents.partition_point(|(bytes, _)| bytes.start < ruin);
        let mut reached = Vec::new();
        let mut edge = ruin;
        for step in 0.. {
            let index = match direction {
                Direction::Forward => Some(after + step),
                Direction::Backward => after.checked_sub(step + 1),
            };
            let Some((bytes, inode)) = index.and_then(|it| self.contents.get(it)).cloned() else {
                break;
            };
            let (gap, near, far) = match direction {
                Direction::Forward => (edge..bytes.start, bytes.start, bytes.end - 1),
                Direction::Backward => (bytes.end..edge, bytes.end - 1, bytes.start),
            };
            // Noise in the ruined block alone, with contents beside it, says nothing of those.
            let own =
                if direction == Direction::Forward { self.volume.geometry().block_size } else { 0 };
            let is_telling = fill == Fill::Zeroes || gap.end.saturating_sub(gap.start) > own.into();
            if !is_telling
                || !self.crosses(gap, fill, direction)
                || self.fill_at(near) != Some(fill)
            {
                break;
            }
            reached.push(inode);
            self.covered.insert(ruin.min(near)..ruin.max(near) + 1);
            if fill == Fill::Noise || self.fill_at(far) != Some(fill) {
                break;
            }
            edge = far;
        }
        reached
    }
}
