//! Charges a file's user, group and project for its blocks and for its inode.

use super::transaction::{Transaction, adjusted, contradiction, put};
use crate::format::inode::{Core, Flags, Fork};
use crate::format::quota::{BIGTIME, QuotaKind, QuotaRecord};
use crate::format::{Be32, Be64, Ino, Layout};
use crate::locate::Locate;
use crate::volume::walk::fork::pieces;
use crate::{Place, Result, Structure};

/// The kernel's own, where root's record does not set one.
const DEFAULT_GRACE: u64 = 7 * 24 * 60 * 60;

/// What says whose quotas a file counts against.
pub(super) struct Charged<'a> {
    pub number: Ino,
    pub core: &'a Core,
    pub flags: Flags,
}

pub(super) fn charge(
    transaction: &mut Transaction,
    file: Charged<'_>,
    blocks: i64,
    inodes: i64,
) -> Result<()> {
    // Counts that are not marked as checked are made anew by the next mount.
    let kinds: Vec<_> = QuotaKind::ALL
        .into_iter()
        .filter(|it| {
            it.is_accounted(&transaction.superblock) && it.is_checked(&transaction.superblock)
        })
        .collect();
    if (blocks, inodes) == (0, 0) || kinds.is_empty() || file.flags.contains(Flags::METADATA) {
        return Ok(());
    }
    let own_files = transaction.volume.metadata_files()?;
    let holds_quotas = |it: &crate::volume::MetadataFile| {
        QuotaKind::ALL.iter().any(|&kind| it.kind == kind.into())
    };
    if own_files.iter().any(|it| it.inode == file.number && holds_quotas(it)) {
        return Ok(());
    }
    let core = file.core;
    let project = if core.version == 1 {
        0
    } else {
        u32::from(core.project_high.get()) << 16 | u32::from(core.project_low.get())
    };
    for kind in kinds {
        let id = match kind {
            QuotaKind::User => core.uid.get(),
            QuotaKind::Group => core.gid.get(),
            QuotaKind::Project => project,
        };
        let (place, mut record) = read(transaction, kind, id)?;
        record.blocks = adjusted(record.blocks.get(), blocks, place)?.into();
        record.inodes = adjusted(record.inodes.get(), inodes, place)?.into();
        // Root's timers are the grace periods of all others.
        if id != 0 {
            set_timers(&mut record, &read(transaction, kind, 0)?.1);
        }
        let mut bytes = vec![0; size_of::<QuotaRecord>()];
        put(&mut bytes, 0, &record);
        transaction.write_at(place, bytes, |bytes, geometry| {
            QuotaRecord::parse(bytes, geometry, kind, id).map(drop)
        })?;
    }
    Ok(())
}

fn read(transaction: &Transaction, kind: QuotaKind, id: u32) -> Result<(Place, QuotaRecord)> {
    let geometry = &transaction.geometry;
    let file = transaction.volume.metadata_file(kind.into(), 0)?;
    let per_block = QuotaRecord::per_block(geometry);
    let block = u64::from(id) / per_block;
    let size = size_of::<QuotaRecord>() as u64;
    let place =
        Place { file_block: Some(block), ..Place::in_inode(Structure::Quota, file.number()) };
    let piece = pieces(&file.extents(Fork::Data)?, geometry, block..block + 1).next();
    let piece = piece
        .ok_or_else(|| contradiction(place, "id", "no record", "one for each owner of a file"))?;
    let start = piece.start + u64::from(id) % per_block * size;
    let (place, bytes) = (place.at(start), transaction.read(start..start + size, place)?);
    QuotaRecord::parse(&bytes, geometry, kind, id).in_place(place)?;
    Ok((place, *QuotaRecord::view(&bytes).in_place(place)?))
}

/// A timer runs just while its count is over a limit.
fn set_timers(record: &mut QuotaRecord, of_root: &QuotaRecord) {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let is_big = record.kind & BIGTIME != 0;
    let timer = |count: Be64, limits: [Be64; 2], running: Be32, grace: Be32| {
        let end = now + if grace == 0 { DEFAULT_GRACE } else { grace.get().into() };
        match limits.iter().any(|limit| *limit != 0 && count.get() > limit.get()) {
            false => 0.into(),
            true if running != 0 => running,
            // Big times count in fours, to reach further.
            true => Be32::from(
                u32::try_from(if is_big { end.div_ceil(4) } else { end }).unwrap_or(u32::MAX),
            ),
        }
    };
    record.block_timer = timer(
        record.blocks,
        [record.block_soft_limit, record.block_hard_limit],
        record.block_timer,
        of_root.block_timer,
    );
    record.inode_timer = timer(
        record.inodes,
        [record.inode_soft_limit, record.inode_hard_limit],
        record.inode_timer,
        of_root.inode_timer,
    );
}
