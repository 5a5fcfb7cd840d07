//! What comes before any metadata: are the devices whole, and is the log clean?

use super::Severity;
use super::context::Context;
use super::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::format::realtime::RealtimeSuperblock;
use crate::format::{Code, Layout, Lsn};
use crate::locate::Locate;
use crate::log::Log;
use crate::volume::Observer;
use crate::{Device, Error, Place, Structure};

/// Says whether the metadata on disk is complete, and so worth checking.
pub(super) fn check(context: &Context<'_>) -> bool {
    let volume = context.volume;
    let geometry = context.geometry;
    if let Some(error) = volume.primary_error() {
        context.collector.add_error(error, Severity::Damage);
    }
    check_size(context, Structure::DataDevice, volume.data(), geometry.bytes(geometry.data_blocks));
    if let (None, Some(log)) = (geometry.log_start, &volume.readers.devices.log) {
        check_size(
            context,
            Structure::LogDevice,
            &**log,
            geometry.bytes(geometry.log_blocks.into()),
        );
    }
    let complete = check_log(context);
    if geometry.realtime.blocks > 0 {
        match volume.realtime_device() {
            Ok(device) => check_realtime_device(context, device, complete),
            Err(_) => context.collector.skip(Unchecked::RealtimeNotGiven),
        }
    }
    complete
}

fn check_size(context: &Context<'_>, structure: Structure, device: &dyn Device, needed: u64) {
    let size = device.size();
    if size < needed {
        context.report(Problem::new(Place::new(structure), Detail::Truncated { needed, size }));
    }
}

fn check_log(context: &Context<'_>) -> bool {
    if let Some(replay) = context.replay {
        return super::log::replayed::is_whole(context, replay);
    }
    // Opening the file system has found a clean log, and the search need not be repeated.
    if context.log_head.get().is_some() {
        return true;
    }
    let skip = |part| context.collector.skip(part);
    let external = context.geometry.log_start.is_none();
    match context.volume.log_state() {
        Ok(state) if state.clean => return context.log_head.set(state.head).is_ok(),
        Ok(_) if !context.options.replay => skip(Unchecked::ReplayTurnedOff),
        Ok(_) => {
            context.ok(Log::open(context.volume));
            skip(Unchecked::NoLogTail);
        }
        Err(Error::MissingDevice(_)) => skip(Unchecked::LogNotGiven),
        Err(Error::Corrupt(corruption)) if external => {
            skip(Unchecked::WrongLog(corruption.fault));
        }
        // Without checksums no block says which log it belongs to, so the kernel just starts a new one.
        Err(error @ Error::Corrupt(_))
            if !context.geometry.is_v5() && context.volume.has_blank_log() =>
        {
            context.collector.add_error(&error, Severity::Warning);
            return true;
        }
        // Nothing can be replayed from a log that is destroyed, so the metadata is all there is.
        Err(error @ Error::Corrupt(_)) => return context.failed(error).is_ok(),
        Err(Error::NotCaptured(_)) => {
            skip(Unchecked::LogNotInDump);
        }
        Err(error) => {
            _ = context.failed(error);
            skip(Unchecked::UnreadableLog);
        }
    }
    false
}

fn check_realtime_device(context: &Context<'_>, device: &dyn Device, log_is_clean: bool) {
    let geometry = context.geometry;
    let sb = context.volume.superblock();
    check_size(context, Structure::RealtimeDevice, device, geometry.realtime_end());
    if !geometry.has_realtime_superblock()
        || !log_is_clean
        || device.size() < geometry.block_size.into()
    {
        return;
    }
    let place = Place::new(Structure::RealtimeSuperblock).at(0);
    let mut block = vec![0; geometry.block_size as usize];
    if context.ok(device.read_at(0, &mut block).in_place(place)).is_none() {
        return;
    }
    let is_foreign = RealtimeSuperblock::view(&block)
        .is_ok_and(|own| own.uuid != sb.uuid && own.meta_uuid != sb.metadata_uuid());
    match RealtimeSuperblock::parse(&block, sb) {
        Err(fault) if fault.code == Code::WrongUuid && is_foreign => {
            context.collector.skip(Unchecked::WrongRealtime);
        }
        parsed => _ = context.verify(place, parsed.map(|_| context.visited(&place, Lsn::NONE))),
    }
}

/// Sees to it that no failed read goes unreported, whichever step made it.
pub(super) fn report_failed_reads(context: &Context<'_>) {
    for bad in context.volume.readers.needed_and_bad() {
        let place = Place::new(Structure::device(bad.section)).at(bad.run.start);
        context.collector.add_if_new(Problem::unreadable(place, &bad));
    }
    for (section, bytes) in context.volume.readers.devices.passing_failures() {
        context.collector.skip(Unchecked::FailedOnce(section, bytes));
    }
}
