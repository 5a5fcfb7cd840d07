//! The primary superblock, its copies, and its counters.

use super::Severity;
use super::collector::Problem;
use super::context::Context;
use super::group::GroupState;
use crate::format::fault::{Verified, counted, equal_bits, zero};
use crate::format::superblock::Superblock;
use crate::format::{Code, Features, Geometry, Layout, Lsn};
use crate::volume::Observer;
use crate::{Place, Structure};

pub(super) fn check_primary(context: &Context<'_>) {
    let (volume, sb) = (context.volume, context.volume.superblock());
    let place = volume.header_place(Structure::Superblock, 0);
    if volume.primary_error().is_some() {
        return context.unreachable(
            "the summary counters and quotas: a copy stands in for the primary superblock",
        );
    }
    if let Some(sector) = context.ok(volume.read(place, context.geometry.sector_size)) {
        let only_here = zero("inprogress", sb.in_progress).and(equal_bits(
            "bad_features2",
            sb.bad_features2,
            sb.features2,
        ));
        context
            .verify(place, only_here.and_then(|()| sb.verify_details(&sector, context.geometry)));
        context.visited(&place, if sb.is_v5() { Lsn(sb.lsn.get()) } else { Lsn::NONE });
    }
    if context.geometry.has(Features::NEEDS_REPAIR) {
        context.report(Problem::new(
            place,
            Code::NeedsRepair,
            "features_incompat",
            "no NEEDSREPAIR flag",
            "the flag",
        ));
    }
}

pub(super) fn check_copy(context: &Context<'_>, place: Place, sector: &[u8]) {
    let primary = context.volume.superblock();
    let verify = || -> Verified<&Superblock> {
        let copy = Superblock::parse(sector)?;
        copy.same_shape(primary)?;
        copy.verify_details(sector, &Geometry::new(copy)?).map(|()| copy)
    };
    let Some(copy) = context.verify(place, verify()) else { return };
    context.visited(&place, Lsn::NONE);
    if let Err(fault) = copy.same_size(primary) {
        let severity =
            if predates_growth(context, copy) { Severity::Warning } else { Severity::Damage };
        context.collector.add(Problem::of(place, &fault), severity);
    }
}

/// A crash while growing leaves the copies at the old size. The first two then agree on it.
fn predates_growth(context: &Context<'_>, copy: &Superblock) -> bool {
    let agrees = |ag| {
        let sector =
            context.volume.read(context.volume.header_place(Structure::Superblock, ag), 512);
        // A copy that cannot be read has its own finding.
        sector.ok().is_none_or(|sector| {
            Superblock::view(&sector).is_ok_and(|other| other.same_size(copy).is_ok())
        })
    };
    // A growth writes the copies last, and not through the log.
    let was_cut_short = context.replay.is_some_and(|replay| replay.remarks.changed_superblock);
    let is_smaller = copy.data_blocks.get() < context.geometry.data_blocks;
    was_cut_short && (is_smaller || copy.rt_blocks.get() < context.geometry.realtime.blocks)
        || is_smaller && context.geometry.ag_count > 2 && agrees(1) && agrees(2)
}

/// Compares the summary counters with the groups, where all of those could be counted.
pub(super) fn check_counters(
    context: &Context<'_>,
    groups: &[GroupState],
    free_rt_extents: Option<u64>,
) {
    let (sb, place) =
        (context.volume.superblock(), context.volume.header_place(Structure::Superblock, 0));
    if context.volume.primary_error().is_some() {
        return;
    }
    let total = |count: fn(&GroupState) -> Option<u64>| {
        groups
            .iter()
            .map(count)
            .sum::<Option<u64>>()
            .filter(|_| groups.len() == context.geometry.ag_count as usize)
    };
    let counters = [
        ("icount", sb.inode_count, total(|group| Some(group.inode_counts?.0))),
        ("ifree", sb.free_inodes, total(|group| Some(group.inode_counts?.1))),
        ("fdblocks", sb.free_blocks, total(|group| group.free_blocks)),
        ("frextents", sb.free_rt_extents, free_rt_extents),
    ];
    for (field, recorded, real) in counters {
        match real {
            Some(real) => _ = context.verify(place, counted(field, recorded, real)),
            None => context.unreachable(format!("the superblock's counter {field}")),
        }
    }
}
