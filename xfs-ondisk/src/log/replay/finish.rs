//! What is left to do once all transactions are applied. Each step needs the metadata to be whole.
//!
//! A step that meets damage leaves its part as it is, for the check to report.

use super::buffer::{ReplayBuffer, Sealing, Target, is_ours};
use super::earlier_damage::{EarlierDamage, Outcome};
use super::notes::ReplayNotes;
use super::plan::Plan;
use crate::device::Overlay;
use crate::format::inode::Fork;
use crate::format::realtime::RealtimeSuperblock;
use crate::format::superblock::Superblock;
use crate::format::v5::checksum;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::verify::fault::Refine;
use crate::format::{Code, Fault, Features, FsBlock, Ino, Layout, Sector};
use crate::locate::Locate;
use crate::log::{Summary, Work};
use crate::{Device, Devices, Place, Result, Structure, Volume};
use std::collections::BTreeSet;
use std::mem::offset_of;
use std::sync::Arc;
use zerocopy::IntoBytes;

/// Where a v5 block of a btree that has its root in an inode names that inode.
const OWNER_IN_TREE_BLOCK: usize = 56;

/// Returns the replayed volume.
pub(super) fn finish(
    before: &Volume,
    mut staged: ReplayBuffer<'_>,
    plan: &Plan,
    summary: &mut Summary,
    notes: &mut ReplayNotes,
) -> Result<Volume> {
    staged.seal(notes)?;
    notes.outgrew = notes.changed_superblock
        && recorded_size(before).is_some_and(|size| plan.needed.overlaps(&(size..u64::MAX)));
    let mut devices = before.readers.devices.clone();
    devices.data = staged.overlay.clone();
    // The log may have changed the superblock, and with it the size.
    let open =
        |devices: &Devices, notes: &mut ReplayNotes| match Volume::open_uncached(devices.clone()) {
            Ok(volume) => Ok(volume),
            Err(error) => notes.note(Err(error)).map(|()| before.on_devices(devices.clone())),
        };
    let volume = open(&devices, notes)?;
    if volume.geometry().is_v5() {
        for &(inode, fork) in &plan.new_owners {
            _ = change_owner(&volume, &mut staged, inode, fork);
            notes.swapped.insert(inode);
        }
        staged.seal(notes)?;
        for &directory in plan.directories.iter().filter(|_| !staged.fragments.is_empty()) {
            _ = seal_scattered_blocks(&volume, &staged, directory, notes);
        }
    }
    if volume.primary_error().is_none() {
        _ = recount(&volume, &staged.overlay);
        if notes.changed_superblock {
            _ = copy_label(&volume, &mut devices);
        }
    }
    let volume = open(&devices, notes)?;
    notes.changed = staged.overlay.written();
    for intent in &mut summary.unfinished {
        let verified = intent.work.iter().try_for_each(|work| verify_work(&volume, work));
        if verified.is_err() {
            intent.work.clear();
        }
        notes.note(verified)?;
    }
    Ok(volume)
}

/// The size in bytes that the primary superblock gives, even if newer copies have outvoted it.
fn recorded_size(volume: &Volume) -> Option<u64> {
    let sector =
        volume.read(volume.header_place(Structure::Superblock, 0), Sector::BYTES as u32).ok()?;
    let blocks = Superblock::view(&sector).ok()?.data_blocks.get();
    let size = blocks.checked_mul(volume.geometry().block_size.into())?;
    (sector.starts_with(b"XFSB") && size < u64::MAX).then_some(size)
}

/// The kernel refuses work on blocks or files that are not there.
fn verify_work(volume: &Volume, work: &Work) -> Result<()> {
    let geometry = volume.geometry();
    let place = Place::new(Structure::Log).on(volume.log_position().0);
    if let Some(blocks) = work.blocks() {
        let (group, start) = geometry.split_block(blocks.start, blocks.realtime);
        geometry
            .verify_run(
                ["an intent's first block", "an intent's length"],
                group,
                start,
                blocks.count.into(),
            )
            .says("an unfinished intent refers to blocks outside the file system")
            .code(Code::BadLog)
            .in_place(place)?;
    }
    for &inode in work.inodes() {
        if !geometry.is_valid_inode(inode) || volume.file_if_in_use(inode)?.is_none() {
            let fault = Fault::rule("an intent's inode", inode.0, "one that is in use")
                .says("an unfinished intent refers to an inode that is not in use");
            return Err(place.corrupt(fault.code(Code::BadLog)));
        }
    }
    Ok(())
}

/// When two files swap their forks, the new owner of each btree block is not logged.
fn change_owner(
    volume: &Volume,
    staged: &mut ReplayBuffer<'_>,
    number: Ino,
    fork: Fork,
) -> Result<()> {
    let file = volume.file(number)?;
    let geometry = volume.geometry();
    let inode = file.inode();
    let Some((shape, _)) = volume.fork_tree(&inode, fork) else { return Ok(()) };
    let mut waiting: Vec<u64> =
        shape.children(inode.fork(fork), &shape.root(inode.fork(fork))).collect();
    let mut seen = BTreeSet::new();
    while let Some(block) = waiting.pop() {
        let (group, within) = geometry.split_block(FsBlock(block), false);
        if geometry.verify_block("ptrs", group, within).is_err() || !seen.insert(block) {
            continue;
        }
        let start = geometry.block_offset(FsBlock(block));
        let target = Target::block(start..start + geometry.bytes(1), Sealing::Block);
        let bytes = staged.read(&target)?;
        if shape.has_magic(&bytes, geometry) {
            waiting.extend(shape.children(&bytes, &shape.block(&bytes, geometry)));
            staged.change(
                &target,
                &bytes,
                [(OWNER_IN_TREE_BLOCK, &number.0.to_be_bytes()[..])],
                None,
            )?;
        }
    }
    Ok(())
}

/// A directory block that lies in several extents is logged as so many fragments, but has one checksum.
fn seal_scattered_blocks(
    volume: &Volume,
    staged: &ReplayBuffer<'_>,
    directory: Ino,
    notes: &mut ReplayNotes,
) -> Result<()> {
    let geometry = volume.geometry();
    let per_block = geometry.blocks_per_dir_block();
    let extents = volume.file(directory)?.extents(Fork::Data)?;
    let cut = extents.iter().filter(|extent| extent.file_block % per_block != 0);
    let place = Place::in_inode(Structure::Directory, directory);
    for number in cut.map(|extent| extent.file_block / per_block).collect::<BTreeSet<_>>() {
        let offset_of = |file_block: u64| {
            let extent = extents.get(extents.partition_point(|it| it.file_end() <= file_block))?;
            let skipped = file_block.checked_sub(extent.file_block)?;
            Some(geometry.block_offset(extent.start) + geometry.bytes(skipped))
        };
        let parts: Option<Vec<u64>> =
            (number * per_block..(number + 1) * per_block).map(offset_of).collect();
        let Some(parts) =
            parts.filter(|parts| parts.iter().any(|part| staged.fragments.contains(part)))
        else {
            continue;
        };
        let mut bytes = vec![0; geometry.dir_block_size as usize];
        let mut before = bytes.clone();
        let mut written = Vec::new();
        let size = geometry.block_size as usize;
        let mut is_known = true;
        for (&offset, at) in parts.iter().zip((0..).step_by(size)) {
            staged.overlay.read_at(offset, &mut bytes[at..][..size]).in_place(place)?;
            is_known &= staged.volume.data().read_at(offset, &mut before[at..][..size]).is_ok();
            let in_block = |byte: u64| at + (byte.saturating_sub(offset) as usize).min(size);
            let runs = staged.written_of_fragments.overlapping(offset..offset + size as u64);
            written.extend(runs.map(|run| in_block(run.start)..in_block(run.end)));
        }
        if let Some(seal) = V5FieldOffsets::of_block(&bytes) {
            let offsets =
                V5FieldOffsets::of_block(&before).filter(|it| is_ours(it, &before, geometry));
            let outcome = EarlierDamage::of(&before, offsets, geometry)
                .filter(|_| is_known)
                .map_or(Outcome::Sound, |mut damage| {
                    damage.note_change(&written, &bytes, Some(seal), geometry);
                    damage.outcome(&bytes, seal, geometry)
                });
            notes.close(&mut bytes, parts[0], seal, outcome);
            staged.overlay.write_at(parts[0], &bytes[..Sector::LEN]).in_place(place)?;
        }
    }
    Ok(())
}

/// The superblock's totals are brought up to date only at an unmount. After a crash, a mount adds them up.
fn recount(volume: &Volume, overlay: &Overlay) -> Result<()> {
    let geometry = volume.geometry();
    let mut sb = *volume.superblock();
    let total = |count: &dyn Fn(u32) -> Result<u64>, groups: u32| {
        (0..groups).map(count).sum::<Result<u64>>()
    };
    if geometry.has(Features::LAZY_COUNTERS) {
        let free_blocks = |ag| {
            let agf = volume.agf(ag)?;
            Ok([agf.free_blocks, agf.list_count, agf.btree_blocks].map(u64::from).iter().sum())
        };
        let ags = geometry.ag_count;
        sb.free_blocks = total(&free_blocks, ags).map_or(sb.free_blocks, Into::into);
        let inodes = total(&|ag| Ok(volume.agi(ag)?.inode_count.into()), ags);
        sb.inode_count = inodes.map_or(sb.inode_count, Into::into);
        let free_inodes = total(&|ag| Ok(volume.agi(ag)?.free_inodes.into()), ags);
        sb.free_inodes = free_inodes.map_or(sb.free_inodes, Into::into);
    }
    if geometry.realtime.blocks > 0 && !geometry.has(Features::ZONED) {
        let free_extents =
            total(&|group| volume.free_realtime_extents(group), geometry.realtime.group_count);
        sb.free_rt_extents = free_extents.map_or(sb.free_rt_extents, Into::into);
    }
    let place = volume.header_place(Structure::Superblock, 0);
    let mut sector = volume.read(place, geometry.sector_size)?;
    let counters = offset_of!(Superblock, inode_count)..offset_of!(Superblock, user_quota_inode);
    sector[counters.clone()].copy_from_slice(&sb.as_bytes()[counters]);
    if geometry.is_v5() {
        sector[offset_of!(Superblock, features_log_incompat)..][..4].fill(0);
        V5FieldOffsets::SUPERBLOCK.close(&mut sector, 0);
    }
    overlay.write_at(0, &sector).in_place(place)
}

/// The realtime device's superblock is not logged: a mount copies a new label to it.
fn copy_label(volume: &Volume, devices: &mut Devices) -> Result<()> {
    let geometry = volume.geometry();
    let Some(device) = devices.realtime.as_mut().filter(|_| geometry.has_realtime_superblock())
    else {
        return Ok(());
    };
    let place = Place::new(Structure::RealtimeSuperblock);
    let mut block = vec![0; geometry.block_size as usize];
    device.read_at(0, &mut block).in_place(place)?;
    let label = offset_of!(RealtimeSuperblock, label);
    let crc = offset_of!(RealtimeSuperblock, crc);
    let error = checksum::error(&block, crc);
    block[label..][..12].copy_from_slice(&volume.superblock().label);
    let checksum = checksum::compute(&block, crc) ^ error;
    checksum::store(&mut block, crc, checksum);
    let overlay = Overlay::new(device.clone());
    overlay.write_at(0, &block).in_place(place)?;
    *device = Arc::new(overlay);
    Ok(())
}
