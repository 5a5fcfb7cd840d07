//! The situations in which a repair would destroy what can still be had.

use super::source::{self, in_pieces};
use crate::check::Cause;
use crate::device::Section;
use crate::device::failure::MissingReason;
use crate::inventory::options::Options;
use crate::inventory::start::Start;
use crate::inventory::take::Inventory;
use crate::log::Obstacle;
use crate::probe::signatures::{self, ARRAY_MEMBER, REALTIME_SECTION};
use crate::{Check, Devices, Error, Foreign, Hindrance, Result, Structure, Volume};

const FIND_THE_REST: &str = "A repair would drop the files in the missing part. Find the rest, or copy the remaining files out with a rescue";

pub(super) fn of_devices(devices: &Devices) -> Result<()> {
    let context = &devices.context;
    Err(if devices.is_dump {
        Hindrance::NotWritable.error("a metadump cannot be repaired. Restore it to an image first")
    } else if devices.replay.is_some() {
        Hindrance::NotWritable
            .error("these devices show a replay that is only in memory. Give the disk's own")
    } else if context.is_in_mirror {
        Hindrance::ArrayMember.error("this is one half of an md mirror, and a write would make the halves differ. Assemble the array with mdadm, and repair that")
    } else if let Some(wrong) = context.wrong_map {
        Hindrance::WrongDevice.error(wrong)
    } else if context.missing != MissingReason::NotRescued && !devices.data.known_bad().is_empty() {
        Hindrance::ShortDevice.error(format_args!(
            "a part of the file system is missing: {}. {FIND_THE_REST}",
            context.missing
        ))
    } else {
        return Ok(());
    })
}

/// Names the hindrance behind an error from opening the file system.
pub(super) fn of_opening(error: Error) -> Error {
    match error {
        Error::NotXfs(shift @ Foreign::Shifted { .. }) => {
            Hindrance::ShiftedStart.error(format_args!(
                "{shift}. Correct the start of the partition or array, or give that offset"
            ))
        }
        Error::NotXfs(member) if member == ARRAY_MEMBER.foreign => {
            Hindrance::ArrayMember.error(member)
        }
        other => other,
    }
}

pub(super) fn of_start(start: &Start) -> Result<()> {
    let volume = start.opened.volume();
    let geometry = volume.geometry();
    if start.unknown_features != 0 {
        return Err(Hindrance::NotUnderstood.error(format_args!("the file system has the read-only-compatible features {:#x}, which this version does not know how to keep", start.unknown_features)));
    }
    let obstacle = start.opened.replay.as_ref().and_then(|it| it.summary().obstacle.as_ref());
    if let Some(obstacle) = obstacle.filter(|it| !it.is_damage()) {
        return Err(Hindrance::NotUnderstood.error(format_args!(
            "the log cannot be replayed, because {obstacle}. To keep its changes, {}",
            obstacle.next_step()
        )));
    }
    let external_log = geometry
        .log_start
        .is_none()
        .then(|| (Section::Log, geometry.bytes(geometry.log_blocks.into())));
    let realtime =
        (geometry.realtime.blocks > 0).then(|| (Section::Realtime, geometry.realtime_end()));
    for (section, needed) in [(Section::Data, geometry.bytes(geometry.data_blocks))]
        .into_iter()
        .chain(external_log)
        .chain(realtime)
    {
        let size = crate::Device::size(volume.device(section)?);
        if size < needed {
            return Err(Hindrance::ShortDevice.error(format_args!(
                "the {} has {size} bytes, and the superblock needs {needed}. {FIND_THE_REST}",
                Structure::device(section)
            )));
        }
    }
    if let (Err(error @ Error::Corrupt(_)), Some((_, length))) = (&start.opened.head, external_log)
        && !is_blank(volume, length)?
    {
        return Err(Hindrance::WrongDevice.error(format_args!("the log device does not hold this file system's log ({error}). If the log is lost, give a device that is filled with zeroes")));
    }
    // A realtime device starts with a superblock only where there are groups. Otherwise it starts with a file, which may hold anything.
    let foreign = volume
        .readers
        .realtime
        .as_ref()
        .filter(|_| geometry.has_realtime_superblock())
        .and_then(|device| signatures::identify(device, false));
    foreign.filter(|it| it.foreign != REALTIME_SECTION.foreign).map_or(Ok(()), |it| {
        Err(Hindrance::WrongDevice.error(format_args!(
            "the device that was given as the realtime device holds {}",
            it.name
        )))
    })
}

fn is_blank(volume: &Volume, length: u64) -> Result<bool> {
    for piece in in_pieces(0..length) {
        if source::read(volume.device(Section::Log)?, Section::Log, &piece)?
            .iter()
            .any(|&byte| byte != 0)
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Asks the check for the cause of the damage, unless that is too slight to be a wrong array or start.
pub(super) fn of_cause(
    start: &Start,
    inventory: &Inventory,
    devices: &Devices,
    options: &Options<'_>,
) -> Result<()> {
    let facts = &inventory.facts;
    let has_bad_log = start.opened.head.is_err()
        || matches!(
            start.opened.replay.as_ref().and_then(|it| it.summary().obstacle.as_ref()),
            Some(Obstacle::DamagedLog(_))
        );
    let is_slight = !has_bad_log
        && facts.irregular.values().all(|it| it.harms.is_empty())
        && facts.groups.values().filter(|it| !it.lists_all_inodes).count()
            <= 1 + inventory.volume().geometry().realtime.group_count as usize;
    if is_slight {
        return Ok(());
    }
    let check = options.cancel.into_iter().fold(Check::new(devices.clone()), Check::cancel_on);
    check.list_losses(false).run()?.diagnoses.iter().try_for_each(|diagnosis| {
        let reason = match diagnosis.cause {
            Cause::MisplacedBlocks => Hindrance::MisplacedBlocks,
            Cause::ShiftedStart => Hindrance::ShiftedStart,
            _ => return Ok(()),
        };
        Err(reason.error(format_args!("{}. The data is probably intact, and a repair would destroy it. A check shows the evidence, and what to do", diagnosis.summary)))
    })
}
