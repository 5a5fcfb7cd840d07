//! Applies changes to inodes: their creation, their fields and forks, and the unlinked lists.

use super::buffer::{ReplayBuffer, Sealing, Target};
use super::plan::Plan;
use crate::format::btree::RootHeader;
use crate::format::inode::{Core, Extension, Flags, Fork, Inode, MAGIC};
use crate::format::inode_chunk::CHUNK_INODES;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::verify::fault::{Refine, Verified, at_most, between, equal, magic, require};
use crate::format::{Code, Fault, Geometry, Group, Ino, Layout, Lsn, NULL32, Style};
use crate::locate::Locate;
use crate::log::item::ForkImage;
use crate::log::{BufferItem, ChunkItem, InodeItem};
use crate::{Place, Result, Structure, Volume};
use std::mem::offset_of;
use std::ops::Range;
use std::sync::LazyLock;
use zerocopy::{FromZeros, IntoBytes};

/// Only a cluster's own item may change this field.
const NEXT_UNLINKED: usize = offset_of!(Core, next_unlinked);
/// A v4 inode counts its writes in the last two bytes of `big_extents`.
const WRITE_COUNT: usize = offset_of!(Core, big_extents) + 6;

/// The bytes of each field of an inode that has a byte order.
static NUMBERS: LazyLock<Vec<(Range<usize>, Style)>> = LazyLock::new(|| {
    let mut numbers = Vec::new();
    for (base, fields) in [(0, Core::FIELDS), (size_of::<Core>(), Extension::FIELDS)] {
        for field in
            fields.iter().filter(|field| !matches!(field.style, Style::Uuid | Style::Padding))
        {
            let start = base + field.bit_offset / 8;
            numbers.push((start..start + field.bits / 8, field.style));
        }
    }
    numbers
});

fn target_at(start: u64, place: Place, geometry: &Geometry) -> Target {
    let bytes = start..start + u64::from(geometry.inode_size);
    Target { bytes, place: place.at(start), kind: Sealing::Record(V5FieldOffsets::INODE) }
}

/// Fills new blocks with free inodes. The items that follow bring each up to date.
pub(super) fn create(
    staged: &mut ReplayBuffer<'_>,
    plan: &Plan,
    item: &ChunkItem,
    logged_at: Place,
) -> Result<()> {
    let geometry = staged.geometry;
    verify_chunk(item, geometry).code(Code::BadLog).in_place(logged_at)?;
    let start = geometry.group_offset(Group::Ag(item.ag), item.start.into());
    let cluster = geometry.bytes(geometry.cluster_blocks());
    let mut clusters =
        (start..start + geometry.bytes(item.blocks.into())).step_by(cluster as usize);
    if clusters.any(|start| plan.is_freed_later(&(start..start + cluster))) {
        return Ok(());
    }
    let first = geometry.join_inode(item.ag, item.start << geometry.inodes_per_block_log);
    let mut bytes = vec![0; geometry.bytes(item.blocks.into()) as usize];
    for (inode, number) in bytes.chunks_mut(item.inode_size as usize).zip(first.0..) {
        make_free_inode(inode, Ino(number), item.generation, geometry);
    }
    staged
        .overlay
        .write_at(start, &bytes)
        .in_place(Place::in_inode(Structure::Inode, first).at(start))
}

fn verify_chunk(item: &ChunkItem, geometry: &Geometry) -> Verified {
    require(geometry.is_v5(), "type", 0x123fu16, "no item that makes inodes in a v4 log")?;
    equal("icl_isize", item.inode_size, geometry.inode_size)?;
    between("icl_count", item.inodes, 1u8, CHUNK_INODES.max(1 << geometry.inodes_per_block_log))?;
    equal("icl_length", u64::from(item.blocks) << geometry.inodes_per_block_log, item.inodes)?;
    // Not against the number of AGs, which an earlier transaction may have raised.
    at_most("icl_ag", item.ag, u64::MAX / 2 / geometry.bytes(geometry.ag_blocks.into()))?;
    between("icl_agbno", item.start, 1u8, geometry.ag_blocks - 1)
}

fn make_free_inode(bytes: &mut [u8], number: Ino, generation: u32, geometry: &Geometry) {
    let core = Core {
        magic: MAGIC.into(),
        version: 3,
        generation: generation.into(),
        next_unlinked: NULL32.into(),
        ..Core::new_zeroed()
    };
    let extension = Extension {
        inode: number.0.into(),
        uuid: geometry.metadata_uuid,
        ..Extension::new_zeroed()
    };
    let fields = [core.as_bytes(), extension.as_bytes()].concat();
    bytes[..fields.len()].copy_from_slice(&fields);
    V5FieldOffsets::INODE.close(bytes, 0);
}

/// The inode's bytes, which the kernel too insists are an inode's.
fn read(staged: &mut ReplayBuffer<'_>, target: &Target) -> Result<Vec<u8>> {
    let bytes = staged.read(target)?;
    if !staged.is_guessed(target) {
        Core::view(&bytes)
            .and_then(|core| magic("magic", core.magic, MAGIC))
            .in_place(target.place)?;
    }
    Ok(bytes)
}

/// Copies the `next_unlinked` of each inode in a cluster, where that was logged.
pub(super) fn link_unlinked(staged: &mut ReplayBuffer<'_>, item: &BufferItem<'_>) -> Result<()> {
    let size = staged.geometry.inode_size as usize;
    for &(first, logged) in &item.changes {
        let inodes = (first - first % size..first + logged.len()).step_by(size);
        for inode in inodes {
            let at = (inode + NEXT_UNLINKED).checked_sub(first);
            let Some(link) = at.and_then(|at| logged.get(at..at + 4)) else { continue };
            let place = Place::new(Structure::Inode);
            let target = target_at(item.block.start + inode as u64, place, staged.geometry);
            require(link != [0; 4], "next_unlinked", 0u8, "an inode, or null")
                .code(Code::BadLog)
                .in_place(target.place)?;
            let before = read(staged, &target)?;
            staged.change(&target, &before, [(NEXT_UNLINKED, link)], None)?;
        }
    }
    Ok(())
}

pub(super) fn apply(staged: &mut ReplayBuffer<'_>, item: &InodeItem<'_>, lsn: Lsn) -> Result<()> {
    let geometry = staged.geometry;
    let start = item.cluster.start + u64::from(item.offset_in_cluster);
    let target = target_at(start, Place::in_inode(Structure::Inode, item.inode), geometry);
    let before = read(staged, &target)?;
    let mut image =
        fields_as_on_disk(item.core, geometry).code(Code::BadLog).in_place(target.place)?;
    let is_newer_on_disk = if geometry.is_v5() {
        V5FieldOffsets::INODE.lsn(&before).is_some_and(|written| written > lsn)
    } else {
        has_more_writes(&before, &image)
    };
    if is_newer_on_disk {
        return Ok(());
    }
    let fields_end =
        geometry.by_version(size_of::<Core>(), size_of::<Core>() + size_of::<Extension>());
    if !geometry.is_v5() {
        image[WRITE_COUNT..][..2].fill(0);
    }
    let forks = forks_as_on_disk(staged.volume, item, &image, fields_end)
        .code(Code::BadLog)
        .in_place(target.place)?;
    let no_link = NULL32.to_be_bytes();
    let is_unknown = staged.is_guessed(&target) && before[NEXT_UNLINKED..][..4] == [0; 4];
    let fields = [
        (0, &image[..NEXT_UNLINKED]),
        (NEXT_UNLINKED, if is_unknown { &no_link[..] } else { &[] }),
        (size_of::<Core>(), &image[size_of::<Core>()..fields_end]),
    ];
    let forks = forks.iter().map(|(at, bytes)| (*at, &bytes[..]));
    staged.change(&target, &before, fields.into_iter().chain(forks), Some(lsn))
}

/// The count goes round, so the largest one is older than the small ones.
fn has_more_writes(on_disk: &[u8], logged: &[u8]) -> bool {
    let count = |inode: &[u8]| u16::from_be_bytes([inode[WRITE_COUNT], inode[WRITE_COUNT + 1]]);
    let went_round = count(on_disk) == u16::MAX && count(logged) < u16::MAX / 2;
    count(logged) < count(on_disk) && !went_round
}

/// A whole inode with the logged fields, made big-endian, and empty forks.
fn fields_as_on_disk(logged: &[u8], geometry: &Geometry) -> Verified<Vec<u8>> {
    let size = geometry.by_version(NEXT_UNLINKED, size_of::<Core>() + size_of::<Extension>());
    equal("core", logged.len(), size)?;
    let mut image = logged.to_vec();
    image.resize(geometry.inode_size as usize, 0);
    let numbers = || NUMBERS.iter().filter(|(bytes, _)| bytes.end <= size);
    numbers().for_each(|(bytes, _)| image[bytes.clone()].reverse());
    magic("magic", Core::view(&image)?.magic, MAGIC)?;

    // Two kinds of field are made of smaller numbers, which have just changed places.
    if !Inode::view(&image, geometry, Ino(0))?.has(Flags::BIGTIME) {
        let times = numbers().filter(|(_, style)| *style == Style::Time);
        times.for_each(|(bytes, _)| image[bytes.clone()].rotate_left(4));
    }
    if !geometry.is_v5() {
        image[offset_of!(Core, big_extents)..][..8].rotate_left(2);
    }
    Ok(image)
}

/// The runs of bytes that the logged forks come to, each with its offset in the inode.
fn forks_as_on_disk(
    volume: &Volume,
    item: &InodeItem<'_>,
    image: &[u8],
    fields_end: usize,
) -> Verified<Vec<(usize, Vec<u8>)>> {
    let inode = Inode::view(image, volume.geometry(), item.inode)?;
    let mut runs = Vec::new();
    runs.extend(item.device_number.map(|number| (fields_end, number.to_be_bytes().to_vec())));
    let mut start = fields_end;
    for (fork, logged) in [Fork::Data, Fork::Attributes].into_iter().zip(item.forks) {
        let room = inode.fork(fork).len();
        match logged {
            Some(ForkImage::AsOnDisk(bytes)) => {
                at_most("fork", bytes.len(), room)?;
                runs.push((start, bytes.to_vec()));
            }
            Some(ForkImage::Root(block)) => {
                let root = root_as_on_disk(volume, &inode, fork, block)?;
                runs.extend(root.into_iter().map(|(at, bytes)| (start + at, bytes)));
            }
            None => {}
        }
        start += room;
    }
    Ok(runs)
}

/// In an inode a root has a shorter header, and its pointers start where its keys' room ends.
fn root_as_on_disk(
    volume: &Volume,
    inode: &Inode<'_>,
    fork: Fork,
    block: &[u8],
) -> Verified<[(usize, Vec<u8>); 3]> {
    let no_tree = Fault::text("format", "the root of a btree", "a fork that has one")
        .says("the log has a btree root for a fork that holds no btree");
    let (shape, _) = volume.fork_tree(inode, fork).ok_or(no_tree)?;
    let logged = shape.block(block, volume.geometry());
    let header = RootHeader { level: logged.level.into(), count: logged.count.into() };
    let mut root = header.as_bytes().to_vec();
    root.resize(inode.fork(fork).len(), 0);
    let room = shape.root(&root);
    let fits = root.len() >= size_of::<RootHeader>()
        && (room.items.len(), room.pointers.len()) == (logged.items.len(), logged.pointers.len());
    require(fits, "numrecs", logged.count, "a root that fits its fork")?;
    Ok([
        (0, header.as_bytes().to_vec()),
        (room.items.start, block[logged.items].to_vec()),
        (room.pointers.start, block[logged.pointers].to_vec()),
    ])
}
