//! Looks for a superblock on a device that has none at its start.
//!
//! Each AG starts with a copy, but only a superblock says how long an AG is. So the likely places
//! come first, and then the device is read from the start.

use super::blank::is_blank;
use super::superblock_at::{Found, copies_near, group_behind, read};
use crate::device::failure::Cancelled;
use crate::device::{Device, failure, read_vec};
use crate::format::Sector;
use crate::format::superblock::MAGIC;
use crate::format::unverified::magic::{self, Start};
use std::collections::BTreeSet;
use std::ops::Range;

const MIB: u64 = 1 << 20;
const SMALLEST_AG: u64 = 16 * MIB;
const LARGEST_AG: u64 = 1 << 40;
/// How far the usual mistakes move a file system: a partition table, a label, an array's header.
const USUAL_SHIFT: u64 = 4 * MIB;
/// How much a brief search reads in a row, if it sees nothing of an XFS.
const BRIEF: u64 = 256 * MIB;
/// So many of the [`even_splits`] cover mkfs's defaults, with any stripe unit.
const USUAL_PLACES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// For a device that most likely holds something else.
    Brief,
    /// As far as two of the largest AGs reach.
    Thorough,
}

/// A superblock, and what its place says.
pub(crate) struct Sighting {
    pub found: Found,
    pub at: u64,
    /// Where on the device its file system starts.
    pub start: i64,
}

struct Search<'a> {
    device: &'a dyn Device,
    /// The first that was not good enough to end the search.
    second_best: Option<Sighting>,
    has_seen_metadata: bool,
    has_seen_data: bool,
    is_cancelled: bool,
}

/// `ag_length` is the length of the first AG in blocks, if its headers still tell.
pub(crate) fn search(
    device: &dyn Device,
    ag_length: Option<u64>,
    effort: Effort,
) -> Option<Sighting> {
    if let Some(found) = ag_length.and_then(|length| copies_near(device, length)) {
        return Some(Sighting { found, at: 0, start: 0 });
    }
    let mut search = Search {
        device,
        second_best: None,
        has_seen_metadata: false,
        has_seen_data: false,
        is_cancelled: false,
    };
    let size = device.size();
    search
        .scan(Sector::BYTES..USUAL_SHIFT + Sector::BYTES)
        .or_else(|| search.around_even_splits())
        .or_else(|| even_splits(size).find_map(|offset| search.consider(offset)))
        .or_else(|| search.at_round_sizes(effort))
        .or_else(|| search.scan_from_the_start(effort))
        .or(search.second_best)
}

/// Whether a superblock lies where mkfs most often puts the first copy. This takes few reads.
pub(crate) fn has_usual_copy(device: &dyn Device) -> bool {
    let mut places = even_splits(device.size()).take(USUAL_PLACES);
    places.any(|place| sighting_at(device, place).is_some_and(|it| it.start == 0))
}

/// Whether a brief search reads all of `device` that is not known to be zeroes.
pub(crate) fn is_covered_briefly(device: &dyn Device) -> bool {
    device.next_data(BRIEF) >= device.size()
}

/// mkfs splits the device evenly, rounds to any stripe unit, and caps an AG just under 1 TiB.
fn even_splits(size: u64) -> impl Iterator<Item = u64> {
    let counts = [4, 16, 32, 8].into_iter().chain(2..=256);
    let even = counts.map(move |count| (size / 4096).div_ceil(count) * 4096);
    let rounded =
        [LARGEST_AG].into_iter().chain(even).filter(|&ag| ag >= SMALLEST_AG).flat_map(|ag| {
            let units = (12..=22).map(|log| 1u64 << log);
            units
                .flat_map(move |unit| [ag.next_multiple_of(unit), ag.next_multiple_of(unit) - unit])
        });
    let mut tried = BTreeSet::new();
    rounded.filter(move |&offset| offset < size && tried.insert(offset))
}

impl Search<'_> {
    /// The second and third AG of the usual layouts, with room for a device that starts or ends wrongly.
    fn around_even_splits(&mut self) -> Option<Sighting> {
        let size = self.device.size();
        let places = [size / 4, size / 2, size / 16, size / 32, LARGEST_AG];
        places.into_iter().filter(|&place| place >= SMALLEST_AG).find_map(|place| {
            self.scan(Sector::round_down(place - USUAL_SHIFT)..place + USUAL_SHIFT)
        })
    }

    /// A grown file system keeps the AGs of its first size, which was most likely whole gibibytes,
    /// less a few mebibytes for a partition table, in four.
    fn at_round_sizes(&mut self, effort: Effort) -> Option<Sighting> {
        let step = 256 * MIB;
        let size = self.device.size();
        let most = if effort == Effort::Thorough { 1024 } else { 64 };
        let ends = (1..=most).map(|count| count * step).take_while(|&end| end < size);
        ends.into_iter().find_map(|end| self.scan(end - 2 * MIB..end + Sector::BYTES))
    }

    fn scan_from_the_start(&mut self, effort: Effort) -> Option<Sighting> {
        let end = self.device.size().min(2 * LARGEST_AG + USUAL_SHIFT);
        let mut offset = USUAL_SHIFT;
        let mut read = 0;
        while offset < end && !self.is_cancelled {
            // A new volume of some terabytes is not read to its end, to learn that it is blank.
            if read >= BRIEF && effort == Effort::Thorough && !self.has_seen_data {
                self.has_seen_data = !is_blank(self.device);
            }
            let is_promising =
                effort == Effort::Thorough && self.has_seen_data || self.has_seen_metadata;
            if read >= BRIEF && (!is_promising || self.second_best.is_some()) {
                break;
            }
            let had_second_best = self.second_best.is_some();
            offset = self.device.next_data(offset) / MIB * MIB;
            if let Some(sighting) = self.scan(offset..offset.saturating_add(MIB)) {
                return Some(sighting);
            }
            // Something better gets one more brief stretch in which to turn up.
            read = if had_second_best == self.second_best.is_some() { read + MIB } else { 0 };
            offset = offset.saturating_add(MIB);
        }
        None
    }

    fn scan(&mut self, range: Range<u64>) -> Option<Sighting> {
        let end = range.end.min(Sector::round_down(self.device.size()));
        (range.start..end).step_by(MIB as usize).find_map(|start| {
            let length = Sector::round_down((end - start).min(MIB));
            if self.device.next_data(start) >= start + length {
                return None;
            }
            self.scan_window(start, length)
        })
    }

    fn scan_window(&mut self, start: u64, length: u64) -> Option<Sighting> {
        let window = match read_vec(self.device, start, length as usize) {
            Ok(window) => window,
            Err(error) => return self.scan_beside_failure(start..start + length, &error),
        };
        self.has_seen_data = self.has_seen_data || window.iter().any(|&byte| byte != 0);
        window.chunks(Sector::LEN).zip((start..).step_by(Sector::LEN)).find_map(
            |(sector, offset)| {
                self.has_seen_metadata |= match magic::start_of(sector) {
                    Some(Start::Inode) => true,
                    // The other magic numbers have two bytes, which any data has now and then.
                    Some(Start::SelfDescribing) => sector.starts_with(b"X"),
                    _ => false,
                };
                sector.starts_with(&MAGIC.to_be_bytes()).then(|| self.consider(offset))?
            },
        )
    }

    /// A bad sector must not hide the superblock beside it.
    fn scan_beside_failure(
        &mut self,
        window: Range<u64>,
        error: &std::io::Error,
    ) -> Option<Sighting> {
        self.is_cancelled |= failure::cause::<Cancelled>(error).is_some();
        let bad = failure::cause::<failure::Unreadable>(error)?.run.clone();
        let sides =
            [window.start..bad.start.min(window.end), bad.end.max(window.start)..window.end];
        let mut shorter = sides.into_iter().filter(|side| !side.is_empty() && *side != window);
        shorter.find_map(|side| self.scan_window(side.start, side.end - side.start))
    }

    /// The superblock at `offset`, if it ends the search.
    fn consider(&mut self, offset: u64) -> Option<Sighting> {
        let sighting = sighting_at(self.device, offset)?;
        let geometry = &sighting.found.geometry;
        // A far smaller one may be an image in one of the files.
        let fills_device = geometry.bytes(geometry.data_blocks) >= self.device.size() / 2;
        if sighting.start == 0 || fills_device && self.is_confirmed(&sighting) {
            return Some(sighting);
        }
        self.second_best.get_or_insert(sighting);
        None
    }

    /// Whether the next AG is where this sighting says.
    fn is_confirmed(&self, sighting: &Sighting) -> bool {
        let geometry = &sighting.found.geometry;
        let next = sighting.at.saturating_add(geometry.bytes(geometry.ag_blocks.into()));
        sighting_at(self.device, next).is_some_and(|next| next.start == sighting.start)
    }
}

fn sighting_at(device: &dyn Device, at: u64) -> Option<Sighting> {
    let found = read(device, at).ok()?;
    let geometry = &found.geometry;
    let ag_bytes = geometry.bytes(geometry.ag_blocks.into());
    let ag = match group_behind(device, at, geometry) {
        Some(ag) => u64::from(ag),
        None => Some(at / ag_bytes).filter(|_| at.is_multiple_of(ag_bytes))?,
    };
    let start = i64::try_from(i128::from(at) - i128::from(ag) * i128::from(ag_bytes)).ok()?;
    Some(Sighting { found, at, start })
}
