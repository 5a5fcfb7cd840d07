//! Chooses the superblock to go by: the primary, or a copy if the primary is wrong.
//!
//! The superblock says how large a block, an inode and an AG are, so nothing can be read without one.
//! The primary is in the first sector, and each further AG starts with a copy.

use super::array;
use super::search::{Effort, search};
use super::signatures::{ARRAY_MEMBER, Kind, identify};
use super::superblock_at::{Found, copies_near, copy_at, first_ag_length, primary_place, read};
use crate::device::read_vec;
use crate::format::Sector;
use crate::format::agf::Agf;
use crate::format::agi::Agi;
use crate::format::superblock::{self, Superblock};
use crate::format::v5::stamp::same_uuid;
use crate::format::{Code, Features, Geometry, Group, Layout};
use crate::volume::Device;
use crate::{Error, Foreign, Result};

pub(crate) fn find(device: &dyn Device) -> Result<Found> {
    let error = match read(device, 0) {
        Ok(primary) if is_array_member(device, &primary.geometry) => {
            return Err(Error::NotXfs(ARRAY_MEMBER.foreign));
        }
        // Version 4 has no checksums, so a primary can pass every rule and still be wrong.
        Ok(primary) => {
            return Ok(outvote(device, &primary)
                .or_else(|| outvote_by_headers(device, &primary))
                .unwrap_or(primary));
        }
        // It is sound, but newer than we are. So are its copies.
        Err(error @ Error::Unsupported(_)) => return Err(error),
        Err(error) => error,
    };

    // Where the copies are depends on the length of an AG. The headers behind the primary know it too.
    let ag_length = first_ag_length(device);
    let no_magic =
        matches!(&error, Error::Corrupt(corruption) if corruption.fault.code == Code::BadMagic);
    let identity = identify(device, ag_length.is_some()).filter(|_| no_magic);
    // A member of a striped array holds some copies of the superblock, but not the file system.
    if no_magic
        && array::member(device)
            .is_some_and(|member| member.mirrored.is_none_or(|data| data.start > 0))
    {
        return Err(Error::NotXfs(ARRAY_MEMBER.foreign));
    }

    // A thorough search can read the whole disk, which is not worth it for one that holds ext4.
    let sighting = match identity {
        None => search(device, ag_length, Effort::Thorough),
        Some(identity) if is_file_format(identity) => None,
        // What is known may have been written over an XFS.
        Some(_) => search(device, ag_length, Effort::Brief).filter(|it| it.start == 0),
    };
    match (sighting, identity) {
        // A copy stands in.
        (Some(it), _) if it.start == 0 => Ok(Found { primary_error: Some(error), ..it.found }),
        // Every address would be off, so say where it starts, and read nothing.
        (Some(it), _) => {
            Err(Error::NotXfs(Foreign::Shifted { start: it.start, superblock_at: it.at }))
        }
        (None, Some(identity)) => Err(Error::NotXfs(identity.foreign)),
        (None, None) if no_magic && ag_length.is_none() => Err(Error::NotXfs(Foreign::Unknown)),
        // It was an XFS, and no copy is left.
        (None, None) => match with_one_field_put_right(device) {
            Some(found) => Ok(Found { primary_error: Some(error), ..found }),
            None => Err(error),
        },
    }
}

/// The primary, if only its signature or a field that follows from others is wrong. A tool can write
/// such a field into every copy, and a file system of one AG has no copy.
fn with_one_field_put_right(device: &dyn Device) -> Option<Found> {
    let size = Superblock::view(&read_vec(device, 0, Sector::LEN).ok()?).ok()?.sector_size.get();
    let mut sector = read_vec(device, 0, usize::from(size).max(Sector::LEN)).ok()?;
    sector[..4].copy_from_slice(&superblock::MAGIC.to_be_bytes());
    let superblock = Superblock::parse(&sector).ok()?.with_derived_fields()?;
    let geometry = Geometry::new(&superblock)
        .ok()
        .filter(|it| it.features.unknown().is_none() && ends_as_it_says(device, it))?;
    Some(Found { superblock, geometry, primary_error: None })
}

/// The first member of an array can start with the superblock of the whole, and a disk that was made
/// a member can keep the superblock that it had before.
fn is_array_member(device: &dyn Device, geometry: &Geometry) -> bool {
    let is_short = device.size() < geometry.bytes(geometry.data_blocks);
    array::member_by_start(device).is_some()
        || is_short && array::member_by_end(device).is_some_and(|member| member.mirrored.is_none())
}

/// With fewer than three AGs, two copies cannot outvote a primary that belongs to another volume.
/// The AGF and the AGI behind it still can, since each carries the UUID.
fn outvote_by_headers(device: &dyn Device, primary: &Found) -> Option<Found> {
    let size = primary.geometry.sector_size as usize;
    if !primary.geometry.is_v5() || primary.geometry.ag_count > 2 {
        return None;
    }
    let headers = read_vec(device, size as u64, 2 * size).ok()?;
    let uuid = Agf::view(&headers).ok()?.uuid;
    let fault = same_uuid("uuid", &primary.geometry.metadata_uuid, &uuid).err()?;
    let geometry = Geometry { metadata_uuid: uuid, ..primary.geometry };
    Agf::parse(&headers[..size], &geometry, 0).ok()?;
    Agi::parse(&headers[size..], &geometry, 0).ok()?;
    let primary_error = Some(primary_place().corrupt(fault));
    let copy = copy_at(device, geometry.group_offset(Group::Ag(1), 0))
        .filter(|it| it.geometry.metadata_uuid == uuid);
    let mut superblock = primary.superblock;
    (superblock.uuid, superblock.meta_uuid) =
        (uuid, if geometry.has(Features::META_UUID) { uuid } else { superblock.meta_uuid });
    Some(Found {
        primary_error,
        ..copy.unwrap_or(Found { superblock, geometry, primary_error: None })
    })
}

fn is_file_format(identity: super::signatures::Identity) -> bool {
    identity.kind == Kind::File
        || matches!(identity.foreign, Foreign::Compressed(_) | Foreign::VirtualDisk(_))
}

/// A sound copy, whatever the primary says.
#[cfg(feature = "db")]
pub(crate) fn any_copy(device: &dyn Device) -> Option<Superblock> {
    Some(copies_near(device, first_ag_length(device)?)?.superblock)
}

/// Two copies that agree outvote a primary that is valid by itself.
fn outvote(device: &dyn Device, primary: &Found) -> Option<Found> {
    let copy_of =
        |found: &Found, ag| copy_at(device, found.geometry.group_offset(Group::Ag(ag), 0));
    if primary.geometry.ag_count < 3 {
        return None;
    }
    let first = copy_of(primary, 1).or_else(|| copies_near(device, first_ag_length(device)?))?;
    let Err(fault) = primary.superblock.same_as(&first.superblock) else { return None };
    let second = copy_of(&first, 2)?;
    if first.superblock.same_as(&second.superblock).is_err() {
        return None;
    }
    // Growing writes the primary first, so after a crash it is right and the copies are not.
    let just_grown = primary.superblock.same_shape(&first.superblock).is_ok()
        && ends_as_it_says(device, &primary.geometry)
        && primary.geometry.data_blocks > first.geometry.data_blocks;
    if just_grown {
        return None;
    }
    Some(Found { primary_error: Some(primary_place().corrupt(fault)), ..first })
}

/// Whether the last AG by this geometry has a sound header.
fn ends_as_it_says(device: &dyn Device, geometry: &Geometry) -> bool {
    let last = geometry.ag_count - 1;
    let mut sector = vec![0; geometry.sector_size as usize];
    let offset = geometry.group_offset(Group::Ag(last), 0) + sector.len() as u64;
    device.read_at(offset, &mut sector).is_ok() && Agf::parse(&sector, geometry, last).is_ok()
}
