//! The layers between a file system and its disks: partitions, logical volumes, arrays.
//!
//! The kernel logs a failed request under the name of the whole disk, with that disk's sector. To
//! know whether it was ours, and where, we follow our own sectors down.

use super::sysfs::{self, Known, Presence, encode_device};
use crate::kernel::device_mapper::{self, Target};
use crate::{Device, SectorRange};
use std::ops::Range;

/// Real stacks are a few layers deep.
const MOST_DEPTH: u32 = 16;

/// Sectors of a layer that are the file system's.
#[derive(Clone, Debug)]
struct Piece {
    here: Range<u64>,
    /// What the file system calls the first of them.
    ours: u64,
}

#[derive(Debug)]
struct Layer {
    name: String,
    device: Device,
    /// `None` below a layer whose mapping we cannot follow, such as an array.
    pieces: Option<Vec<Piece>>,
}

/// Where a sector of some disk lies in the file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    At(SectorRange),
    /// The disk is below the file system, but the sector may be another's, or have a copy.
    Somewhere,
    Outside,
}

#[derive(Debug, Default)]
pub(crate) struct Stack {
    layers: Vec<Layer>,
    disks: Vec<Known>,
}

impl Stack {
    /// Adds one of the file system's devices. Says whether all that it needs is still there.
    pub(super) fn add(&mut self, number: u64, used: SectorRange) -> bool {
        let piece = Piece { here: used.raw(), ours: used.start.0 };
        self.add_number(number, used.device, Some(vec![piece]), 0)
    }

    fn add_number(
        &mut self,
        number: u64,
        device: Device,
        pieces: Option<Vec<Piece>>,
        depth: u32,
    ) -> bool {
        match sysfs::find(number) {
            Presence::Present(known) => self.descend(&known, device, pieces, depth),
            Presence::Removed => false,
            Presence::Hidden => true,
        }
    }

    fn descend(
        &mut self,
        known: &Known,
        device: Device,
        pieces: Option<Vec<Piece>>,
        depth: u32,
    ) -> bool {
        self.layers.push(Layer { name: known.name.clone(), device, pieces: pieces.clone() });
        if depth == MOST_DEPTH {
            return true;
        }
        if let Some((disk, start)) = known.on_disk() {
            let moved = pieces.map(|pieces| shift(&pieces, &(0..u64::MAX), start));
            return self.descend(&disk, device, moved, depth + 1);
        }
        if let Some(pieces) = &pieces
            && let Some(segments) = linear_segments(known)
        {
            let mut is_whole = true;
            for Segment { sectors, lower, start } in segments {
                let moved = shift(pieces, &sectors, start);
                is_whole &=
                    moved.is_empty() || self.add_number(lower, device, Some(moved), depth + 1);
            }
            return is_whole;
        }
        // An array may do with any one member, and multipath waits for its paths to come back.
        let members = known.members();
        if members.is_empty() && !self.disks.contains(known) {
            self.disks.push(known.clone());
        }
        let mut can_work = members.is_empty() || has_kind(known, "mpath-");
        for member in members.into_iter().flatten() {
            can_work |= self.descend(&member, device, None, depth + 1);
        }
        can_work
    }

    /// Whether other devices lie below those that the file system has open.
    pub(crate) fn is_layered(&self) -> bool {
        self.layers.iter().any(|layer| layer.pieces.is_none() || layer.name.starts_with("dm-"))
    }

    pub(crate) fn has_layer(&self, name: &str) -> bool {
        self.layers.iter().any(|layer| layer.name == name)
    }

    /// The whole disks at the bottom.
    #[cfg(feature = "patrol")]
    pub(crate) fn disks(&self) -> &[Known] {
        &self.disks
    }

    pub(crate) fn place(&self, disk: &str, sector: u64) -> Placement {
        let disk = without_nvme_path(disk);
        let mut placement = Placement::Outside;
        for layer in self.layers.iter().filter(|layer| layer.name == disk) {
            let Some(pieces) = &layer.pieces else {
                placement = Placement::Somewhere;
                continue;
            };
            if let Some(piece) = pieces.iter().find(|piece| piece.here.contains(&sector)) {
                let ours = piece.ours + (sector - piece.here.start);
                return Placement::At(SectorRange::of(layer.device, ours..ours + 1));
            }
        }
        placement
    }
}

/// With NVMe multipath, the kernel logs the errors of `nvme0n1` under its hidden path, `nvme0c2n1`.
fn without_nvme_path(disk: &str) -> String {
    let merged = || {
        let (subsystem, rest) = disk.strip_prefix("nvme")?.split_once('c')?;
        Some(format!("nvme{subsystem}n{}", rest.split_once('n')?.1))
    };
    merged().unwrap_or_else(|| disk.into())
}

/// Those of `pieces` that lie in `window`, as a device numbers them on which `window` is at `start`.
fn shift(pieces: &[Piece], window: &Range<u64>, start: u64) -> Vec<Piece> {
    let moved = |sector: u64| sector - window.start + start;
    let mut shifted = Vec::new();
    for piece in pieces {
        let first = piece.here.start.max(window.start);
        let end = piece.here.end.min(window.end);
        if first < end {
            let ours = piece.ours + (first - piece.here.start);
            shifted.push(Piece { here: moved(first)..moved(end), ours });
        }
    }
    shifted
}

/// Sectors of a logical volume that lie in a row on a lower device.
struct Segment {
    sectors: Range<u64>,
    lower: u64,
    start: u64,
}

/// Those who set a device-mapper device up put their kind at the start of its UUID.
fn has_kind(known: &Known, prefix: &str) -> bool {
    known.attribute("dm/uuid").is_some_and(|uuid| uuid.starts_with(prefix))
}

/// `None` if it is not made of such segments alone, or its table may not be read.
fn linear_segments(known: &Known) -> Option<Vec<Segment>> {
    // The table of an encrypted device can hold its key, which we would rather not have.
    if known.attribute("dm/name").is_none() || has_kind(known, "CRYPT-") {
        return None;
    }
    let table = device_mapper::table(encode_device(known.number()?)).ok()?;
    let segment = |Target { sectors, kind, parameters }: Target| {
        let (lower, start) = parameters.split_once(' ').filter(|_| kind == "linear")?;
        Some(Segment { sectors, lower: sysfs::parse_number(lower)?, start: start.parse().ok()? })
    };
    // These two lead to no device.
    table
        .into_iter()
        .filter(|target| !["error", "zero"].contains(&&*target.kind))
        .map(segment)
        .collect()
}
