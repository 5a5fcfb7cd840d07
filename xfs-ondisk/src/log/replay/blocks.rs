//! Applies changes to blocks and to quota records.

use super::buffer::{ReplayBuffer, Sealing, Target, is_ours};
use super::verify;
use crate::format::quota::{QuotaKind, QuotaRecord};
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::verify::fault::require;
use crate::format::{Features, Lsn};
use crate::locate::Locate;
use crate::log::item::Contents;
use crate::log::{BufferItem, QuotaItem};
use crate::{Place, Result, Structure};
use std::mem::offset_of;

pub(super) fn apply(staged: &mut ReplayBuffer<'_>, item: &BufferItem<'_>, lsn: Lsn) -> Result<()> {
    let geometry = staged.geometry;
    let is_short = item.block.end - item.block.start < geometry.dir_block_size.into();
    let sealing = match item.contents() {
        Contents::Records => Sealing::None,
        Contents::RealtimeSpace if !geometry.has(Features::METADIR) => Sealing::None,
        Contents::Directory if is_short => Sealing::Fragment,
        _ => Sealing::Block,
    };
    let target = Target::block(item.block.clone(), sealing);
    let before = staged.read(&target)?;
    // A v4 block does not say how new it is. To apply all changes again, in order, does no harm.
    let seal =
        V5FieldOffsets::of_block(&before).filter(|_| geometry.is_v5() && sealing != Sealing::None);
    let written =
        seal.filter(|seal| is_ours(seal, &before, geometry)).and_then(|it| it.lsn(&before));
    // The block reached the disk after this transaction, so replaying it would undo newer changes.
    if let Some(seal) = seal.filter(|_| written.is_some_and(|written| written >= lsn)) {
        let is_as_on_disk = sealing == Sealing::Block && !staged.has_changed(&target);
        return if is_as_on_disk {
            verify::skipped_block(&before, seal, target.place)
        } else {
            Ok(())
        };
    }
    staged.change(&target, &before, item.changes.iter().copied(), Some(lsn))
}

pub(super) fn apply_quota(
    staged: &mut ReplayBuffer<'_>,
    item: &QuotaItem<'_>,
    lsn: Lsn,
    is_off: impl Fn(QuotaKind) -> bool,
) -> Result<()> {
    let target = Target {
        bytes: item.offset..item.offset + size_of::<QuotaRecord>() as u64,
        place: Place::new(Structure::Quota).at(item.offset),
        kind: Sealing::Record(V5FieldOffsets::QUOTA_RECORD),
    };
    let logged = item.record[offset_of!(QuotaRecord, kind)] & 0x7;
    let kind = QuotaKind::ALL.into_iter().find(|&kind| kind as u8 == logged);
    require(kind.is_some(), "type", logged, "a kind of quota").in_place(target.place)?;
    if kind.is_some_and(is_off) {
        return Ok(());
    }
    // The change is made all the same, so that the usage is right for whoever recovers the disk.
    let verified = staged.verify_quota_block(item.block(staged.geometry));
    let before = staged.read(&target)?;
    let written = V5FieldOffsets::QUOTA_RECORD.lsn(&before).filter(|_| staged.geometry.is_v5());
    if written.is_some_and(|written| written >= lsn) {
        return verified;
    }
    verified.and(staged.change(&target, &before, [(0, item.record)], None))
}
