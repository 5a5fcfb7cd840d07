//! Chooses the superblock to go by: the primary, or a copy if the primary is wrong.

use super::{Device, identify::identify};
use crate::format::agf::{self, Agf};
use crate::format::superblock::{self, Superblock};
use crate::format::{Code, Features, Geometry, Group, Layout, agi};
use crate::place::Locate;
use crate::{Error, Foreign, Place, Result, Structure};

const LARGEST_SECTOR: u64 = 32 << 10;
/// How far to look for a copy sector by sector, once the likely places have none.
const SEARCH_LIMIT: u64 = 256 << 20;
const SMALLEST_AG: u64 = 16 << 20;

pub(super) struct Found {
    pub superblock: Superblock,
    pub geometry: Geometry,
    pub primary_error: Option<Error>,
}

pub(super) fn find(device: &dyn Device) -> Result<Found> {
    let error = match read(device, 0) {
        Ok(primary) => return Ok(outvote(device, &primary).unwrap_or(primary)),
        Err(error @ Error::Unsupported(_)) => return Err(error),
        Err(error) => error,
    };
    let ag_length = first_ag_length(device);
    let no_magic =
        matches!(&error, Error::Corrupt(corruption) if corruption.fault.code == Code::BadMagic);
    if no_magic && let Some(foreign) = identify(device, ag_length.is_some()) {
        return Err(Error::NotXfs(foreign));
    }
    match search(device, ag_length) {
        Some(copy) => Ok(Found { primary_error: Some(error), ..copy }),
        None if no_magic && ag_length.is_none() => Err(Error::NotXfs(Foreign::Unknown)),
        None => Err(error),
    }
}

/// A sound copy, whatever the primary says.
#[cfg(feature = "db")]
pub(crate) fn any_copy(device: &dyn Device) -> Option<Superblock> {
    Some(copies_near(device, first_ag_length(device)?)?.superblock)
}

fn primary_place() -> Place {
    Place::in_group(Structure::Superblock, Group::Ag(0)).at(0)
}

fn read(device: &dyn Device, offset: u64) -> Result<Found> {
    let place = primary_place();
    let available = device.size().saturating_sub(offset);
    // What is missing reads as zeroes, so that a tiny file is "not XFS" and no I/O error.
    let mut sector = vec![0; 512];
    device.read_at(offset, &mut sector[..available.min(512) as usize]).in_place(place)?;
    let head = Superblock::view(&sector).in_place(place)?;
    let size = u64::from(head.sector_size.get());
    if head.magic.get() == superblock::MAGIC
        && size > 512
        && size.is_power_of_two()
        && size <= available
    {
        sector.resize(size as usize, 0);
        device.read_at(offset, &mut sector).in_place(place)?;
    }
    let superblock = *Superblock::parse(&sector).in_place(place)?;
    refuse_unknown(&superblock)?;
    Ok(Found {
        geometry: Geometry::new(&superblock).in_place(place)?,
        superblock,
        primary_error: None,
    })
}

fn refuse_unknown(sb: &Superblock) -> Result<()> {
    let features = sb.features();
    let unsupported = match (sb.version_number(), features.unknown()) {
        // Only a checksum tells a newer feature from a flipped bit, and v4 gets no new features.
        (5.., Some((word, bits))) if word.ends_with("compat") => {
            format!("the unknown feature {bits:#x} in {word}")
        }
        (6.., _) if features.contains(Features::CHECKSUMS) => {
            format!("format version {}", sb.version_number())
        }
        (1..=4, None) if !features.contains(Features::DIR_V2) => "version 1 directories".into(),
        _ => return Ok(()),
    };
    Err(Error::Unsupported(unsupported))
}

/// A copy counts only if it lies at the start of an AG by its own geometry.
fn copy_at(device: &dyn Device, offset: u64) -> Option<Found> {
    let copy = read(device, offset).ok()?;
    let ag_bytes = copy.geometry.bytes(copy.geometry.ag_blocks.into());
    (offset > 0 && offset.is_multiple_of(ag_bytes)).then_some(copy)
}

/// Two copies that agree outvote a primary that is valid by itself.
fn outvote(device: &dyn Device, primary: &Found) -> Option<Found> {
    let copy_of =
        |found: &Found, ag| copy_at(device, found.geometry.group_offset(Group::Ag(ag), 0));
    if primary.geometry.ag_count < 3 {
        return None;
    }
    let first = copy_of(primary, 1).or_else(|| copies_near(device, first_ag_length(device)?))?;
    let fault = primary.superblock.same_as(&first.superblock).err()?;
    first.superblock.same_as(&copy_of(&first, 2)?.superblock).ok()?;
    let just_grown = primary.superblock.same_shape(&first.superblock).is_ok()
        && ends_as_it_says(device, &primary.geometry)
        && primary.geometry.data_blocks > first.geometry.data_blocks;
    (!just_grown).then(|| Found { primary_error: Some(primary_place().corrupt(fault)), ..first })
}

fn ends_as_it_says(device: &dyn Device, geometry: &Geometry) -> bool {
    let last = geometry.ag_count - 1;
    let mut sector = vec![0; geometry.sector_size as usize];
    let offset = geometry.group_offset(Group::Ag(last), 0) + sector.len() as u64;
    device.read_at(offset, &mut sector).is_ok() && Agf::parse(&sector, geometry, last).is_ok()
}

/// The blocks in AG 0 by its AGF or AGI, which start alike, at whatever sector size.
fn first_ag_length(device: &dyn Device) -> Option<u64> {
    let mut offsets = std::iter::successors(Some(512), |offset| Some(offset * 2))
        .take_while(|&offset| offset <= 2 * LARGEST_SECTOR);
    offsets.find_map(|offset| {
        let mut sector = [0; 512];
        device.read_at(offset, &mut sector).ok()?;
        let header = Agf::view(&sector).ok()?;
        ([agf::MAGIC, agi::MAGIC].contains(&header.magic.get()) && header.ag.get() == 0)
            .then(|| header.length.get().into())
    })
}

/// Looks in the next few AGs, at each block size.
fn copies_near(device: &dyn Device, ag_length: u64) -> Option<Found> {
    let offsets =
        (1..=4).flat_map(|ag| (9..=16).map(move |block_log| (ag * ag_length) << block_log));
    offsets.filter(|&offset| offset < device.size()).find_map(|offset| copy_at(device, offset))
}

fn search(device: &dyn Device, ag_length: Option<u64>) -> Option<Found> {
    // mkfs splits the device evenly, rounds to any stripe unit, and caps an AG just under 1 TiB.
    let guesses = || {
        let even = (2..=256u64)
            .map(|count| (device.size() / 4096).div_ceil(count) * 4096)
            .chain([1 << 40]);
        let rounded = even.filter(|&size| size >= SMALLEST_AG).flat_map(|size| {
            let units = (12..=22).map(|log| 1u64 << log);
            units.flat_map(move |unit| {
                [size.next_multiple_of(unit), size.next_multiple_of(unit) - unit]
            })
        });
        let offsets: std::collections::BTreeSet<u64> =
            rounded.filter(|&offset| offset < device.size()).collect();
        offsets.into_iter().find_map(|offset| copy_at(device, offset))
    };
    ag_length
        .and_then(|length| copies_near(device, length))
        .or_else(guesses)
        .or_else(|| scan(device))
}

fn scan(device: &dyn Device) -> Option<Found> {
    let mut window = vec![0; 1 << 20];
    (SMALLEST_AG..device.size().min(SEARCH_LIMIT)).step_by(window.len()).find_map(|start| {
        device.read_at(start, &mut window).ok()?;
        let sectors = window.chunks(512).zip((start..).step_by(512));
        let mut candidates =
            sectors.filter(|(sector, _)| sector.starts_with(&superblock::MAGIC.to_be_bytes()));
        candidates.find_map(|(_, offset)| copy_at(device, offset))
    })
}
