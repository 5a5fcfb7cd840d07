//! Reads the superblock at a given place, and says what the AG headers behind it add.

use crate::device::read_vec;
use crate::format::agf::Agf;
use crate::format::superblock::Superblock;
use crate::format::{Features, Geometry, Group, Layout, Sector, agf, agi, superblock};
use crate::locate::Locate;
use crate::volume::Device;
use crate::{Error, Place, Result, Structure};

const LARGEST_SECTOR: u64 = 32 << 10;

pub(crate) struct Found {
    pub superblock: Superblock,
    pub geometry: Geometry,
    pub primary_error: Option<Error>,
}

pub(crate) fn primary_place() -> Place {
    Place::in_group(Structure::Superblock, Group::Ag(0)).at(0)
}

/// The superblock at `offset`, if it is valid by itself.
pub(crate) fn read(device: &dyn Device, offset: u64) -> Result<Found> {
    let place = primary_place();
    let available = device.size().saturating_sub(offset);
    // What is missing reads as zeroes, so that a tiny file is "not XFS" and no I/O error.
    let mut sector = vec![0; Sector::LEN];
    device.read_at(offset, &mut sector[..available.min(Sector::BYTES) as usize]).in_place(place)?;
    let head = Superblock::view(&sector).in_place(place)?;
    let size = u64::from(head.sector_size.get());
    if head.magic.get() == superblock::MAGIC
        && size > Sector::BYTES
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
    let is_newer = features.has_unknown_in_v5_words();
    let unsupported = match (sb.version_number(), features.unknown()) {
        // Only a checksum tells a newer feature from a flipped bit, and v4 gets no new features.
        (5.., Some((word, bits))) if is_newer => {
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
pub(crate) fn copy_at(device: &dyn Device, offset: u64) -> Option<Found> {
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
            read_vec(device, offset + sector * u64::from(geometry.sector_size), Sector::LEN)
                .ok()?;
        Agf::view(&bytes).ok().filter(|it| it.magic.get() == magic).map(|it| it.ag.get())
    };
    let ag = number_in(1, agf::MAGIC)?;
    (ag < geometry.ag_count && number_in(2, agi::MAGIC) == Some(ag)).then_some(ag)
}

/// The blocks in AG 0 by its AGF or AGI, which start alike, at whatever sector size.
pub(crate) fn first_ag_length(device: &dyn Device) -> Option<u64> {
    let mut offsets = std::iter::successors(Some(Sector::BYTES), |offset| Some(offset * 2))
        .take_while(|&offset| offset <= 2 * LARGEST_SECTOR);
    offsets.find_map(|offset| {
        let mut sector = [0; Sector::LEN];
        device.read_at(offset, &mut sector).ok()?;
        let header = Agf::view(&sector).ok()?;
        ([agf::MAGIC, agi::MAGIC].contains(&header.magic.get()) && header.ag.get() == 0)
            .then(|| header.length.get().into())
    })
}

/// Looks in the next few AGs, at each block size.
pub(crate) fn copies_near(device: &dyn Device, ag_length: u64) -> Option<Found> {
    let offsets =
        (1..=4).flat_map(|ag| (9..=16).map(move |block_log| (ag * ag_length) << block_log));
    offsets.filter(|&offset| offset < device.size()).find_map(|offset| copy_at(device, offset))
}
