//! Chooses the superblock to go by: the primary, or a copy if the primary is wrong.

use super::Device;
use super::identify::{Kind, identify};
use super::search::{Effort, search};
use crate::device::read_vec;
use crate::format::agf::{self, Agf};
use crate::format::superblock::{self, Superblock};
use crate::format::{Code, Features, Geometry, Group, Layout, agi};
use crate::place::Locate;
use crate::{Error, Foreign, Place, Result, Structure};

const LARGEST_SECTOR: u64 = 32 << 10;

pub(crate) struct Found {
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
    let identity = identify(device, ag_length.is_some()).filter(|_| no_magic);
    let sighting = match identity {
        None => search(device, ag_length, Effort::Thorough),
        Some(identity) if is_file_format(identity) => None,
        // What is known may have been written over an XFS.
        Some(_) => search(device, ag_length, Effort::Brief).filter(|it| it.start == 0),
    };
    match (sighting, identity) {
        (Some(it), _) if it.start == 0 => Ok(Found { primary_error: Some(error), ..it.found }),
        (Some(it), _) => {
            Err(Error::NotXfs(Foreign::Shifted { start: it.start, superblock_at: it.at }))
        }
        (None, Some(identity)) => Err(Error::NotXfs(identity.foreign)),
        (None, None) if no_magic && ag_length.is_none() => Err(Error::NotXfs(Foreign::Unknown)),
        (None, None) => Err(error),
    }
}

fn is_file_format(identity: super::identify::Identity) -> bool {
    identity.kind == Kind::File
        || matches!(identity.foreign, Foreign::Compressed(_) | Foreign::VirtualDisk(_))
}

/// A sound copy, whatever the primary says.
#[cfg(feature = "db")]
pub(crate) fn any_copy(device: &dyn Device) -> Option<Superblock> {
    Some(copies_near(device, first_ag_length(device)?)?.superblock)
}

fn primary_place() -> Place {
    Place::in_group(Structure::Superblock, Group::Ag(0)).at(0)
}

/// The superblock at `offset`, if it is valid by itself.
pub(crate) fn read(device: &dyn Device, offset: u64) -> Result<Found> {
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
    let ag = group_behind(device, offset, &copy.geometry);
    let is_at_home = ag.is_none_or(|ag| u64::from(ag) == offset / ag_bytes);
    (offset > 0 && offset.is_multiple_of(ag_bytes) && is_at_home).then_some(copy)
}

/// The AG whose superblock is at `offset`, if the two headers behind it agree on that. Superblocks
/// are all alike, and do not tell.
pub(crate) fn group_behind(device: &dyn Device, offset: u64, geometry: &Geometry) -> Option<u32> {
    let number_in = |sector: u64, magic| {
        let bytes =
            read_vec(device, offset + sector * u64::from(geometry.sector_size), 512).ok()?;
        Agf::view(&bytes).ok().filter(|it| it.magic.get() == magic).map(|it| it.ag.get())
    };
    let ag = number_in(1, agf::MAGIC)?;
    (ag < geometry.ag_count && number_in(2, agi::MAGIC) == Some(ag)).then_some(ag)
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
pub(crate) fn first_ag_length(device: &dyn Device) -> Option<u64> {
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
pub(super) fn copies_near(device: &dyn Device, ag_length: u64) -> Option<Found> {
    let offsets =
        (1..=4).flat_map(|ag| (9..=16).map(move |block_log| (ag * ag_length) << block_log));
    offsets.filter(|&offset| offset < device.size()).find_map(|offset| copy_at(device, offset))
}
