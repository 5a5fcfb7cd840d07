//! The primary superblock and its copies.

use crate::Volume;
use crate::check::Severity;
use crate::check::context::Context;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::format::superblock::Superblock;
use crate::format::verify::fault::{Refine, Rule, Verified, equal_bits, zero};
use crate::format::{Features, Geometry, Layout, Lsn, Sector};
use crate::volume::Observer;
use crate::{Device, Place, Structure};

pub(crate) fn check_primary(context: &Context<'_>) {
    let volume = context.volume;
    let sb = context.volume.superblock();
    let place = volume.header_place(Structure::Superblock, 0);
    if volume.primary_error().is_some() {
        return report_what_a_copy_leaves_out(context);
    }
    if let Some(sector) = context.ok(volume.read(place, context.geometry.sector_size)) {
        let second_word = equal_bits("bad_features2", sb.bad_features2, sb.features2);
        let only_here = zero("inprogress", sb.in_progress)
            .breaks(Rule::MkfsFinished)
            .and(context.tolerate_on_v4(place, second_word));
        context
            .verify(place, only_here.and_then(|()| sb.verify_details(&sector, context.geometry)));
        context.visited(&place, if sb.is_v5() { Lsn(sb.lsn.get()) } else { Lsn::NONE });
    }
    if context.geometry.has(Features::NEEDS_REPAIR) {
        context.report(Problem::new(place, Detail::NeedsRepair));
    }
}

/// A mount looks for the mark of an unfinished tool first. So it counts even if the log would clear it, or cannot be read.
pub(crate) fn report_mark(context: &Context<'_>, as_on_disk: &Volume) {
    let place = as_on_disk.header_place(Structure::Superblock, 0);
    if as_on_disk.primary_error().is_some() {
        return;
    }
    if as_on_disk.geometry().has(Features::NEEDS_REPAIR) {
        context.collector.add_if_new(Problem::new(place, Detail::NeedsRepair));
    }
    if let Err(fault) =
        zero("inprogress", as_on_disk.superblock().in_progress).breaks(Rule::MkfsFinished)
    {
        context.collector.add_if_new(Problem::of(place, &fault));
    }
}

/// The kernel keeps only the primary up to date.
fn report_what_a_copy_leaves_out(context: &Context<'_>) {
    let geometry = context.geometry;
    context.skip(Unchecked::StaleSuperblockFields);
    let beyond = context.volume.data().size().saturating_sub(geometry.bytes(geometry.data_blocks));
    if beyond >= 1 << 20 && geometry.realtime.internal_start.is_none() {
        context.skip(Unchecked::MayHaveGrown(beyond));
    }
}

pub(crate) fn check_copy(context: &Context<'_>, place: Place, sector: &[u8]) {
    let primary = context.volume.superblock();
    let verify = || -> Verified<&Superblock> {
        let copy = Superblock::parse(sector)?;
        // Old tools turned features on in the primary alone.
        match copy.same_shape(primary) {
            Err(fault)
                if fault.rule == Rule::SameVersionBits
                    && copy.version_number() == primary.version_number()
                    && copy.has_layout_of(primary) =>
            {
                context.tolerate_on_v4(place, Err(fault))?
            }
            same => same?,
        }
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
        let sector = context
            .volume
            .read(context.volume.header_place(Structure::Superblock, ag), Sector::BYTES as u32);
        // A copy that cannot be read has its own finding.
        sector.ok().is_none_or(|sector| {
            Superblock::view(&sector).is_ok_and(|other| other.same_size(copy).is_ok())
        })
    };
    // A growth writes the copies last, and not through the log.
    let was_cut_short = context.replay.is_some_and(|replay| replay.notes.grew);
    let is_smaller = copy.data_blocks.get() < context.geometry.data_blocks;
    was_cut_short && (is_smaller || copy.rt_blocks.get() < context.geometry.realtime.blocks)
        || is_smaller && context.geometry.ag_count > 2 && agrees(1) && agrees(2)
}
