//! One function for each cause. Each says nothing unless its evidence is there.

use super::{Action, Cause, Diagnosis, Step, Symptoms};
use crate::Structure;
use crate::advice::{Target, Task};
use crate::check::report::detail::Detail;
use crate::check::{Finding, Report, Severity};
use crate::device::failure::MissingReason;
use crate::format::verify::fault::Rule;
use crate::format::{Code, Sector};
use crate::log::Obstacle;
use crate::words::Count;

/// Fewer pages out of place may be one write that went astray.
const FEWEST_MISPLACED: usize = 3;
/// One wrong field can contradict the rest in one or two ways.
const FEWEST_CONTRADICTIONS: usize = 3;
const SMALLEST_CHUNK: u64 = 4096;
/// The root, and the files for quotas and realtime space.
const MOST_INODES_OF_MKFS: u64 = 16;

pub(super) fn diagnose(report: &Report, symptoms: &Symptoms) -> Vec<Diagnosis> {
    // Where the blocks are not where they belong, all that seems wrong with them is void.
    let displacements = displacement(symptoms);
    if !displacements.is_empty() {
        return displacements;
    }
    let all = [
        overwritten_start(symptoms),
        short_device(report, symptoms),
        missing_part(report),
        unfinished_mkfs(report, symptoms),
        unfinished_repair(report),
        unreadable_sectors(report),
        zeroed_blocks(symptoms),
        flipped_bit(symptoms),
        foreign_log(report),
        free_list_padding(symptoms),
    ];
    let found: Vec<_> = all.into_iter().flatten().collect();
    // These two rest on what is damaged, and not on what lies in its place, so any other cause is firmer.
    if found.is_empty() {
        wrong_superblock(report, symptoms)
            .or_else(|| stale_data(report, symptoms))
            .into_iter()
            .collect()
    } else {
        found
    }
}

fn new(cause: Cause, summary: impl Into<String>, evidence: Vec<String>, next: Step) -> Diagnosis {
    Diagnosis { cause, summary: summary.into(), evidence, offset: None, next }
}

fn damage(report: &Report, test: impl Fn(&Finding) -> bool) -> Option<&Finding> {
    report.findings.iter().find(|finding| finding.severity == Severity::Damage && test(finding))
}

/// A shift moves every block by the same distance. An array moves some one way and some the other.
fn displacement(symptoms: &Symptoms) -> Vec<Diagnosis> {
    let by_distance = &symptoms.sightings.by_distance;
    let Some(shift) = &symptoms.shift else {
        return misplaced_blocks(symptoms, FEWEST_MISPLACED).into_iter().collect();
    };
    let all: usize = by_distance.values().map(|pages| pages.len()).sum();
    let agreeing = by_distance.get(&shift.start).map_or(0, |pages| pages.len());
    let shifted = shifted_start(symptoms, agreeing);
    let array = misplaced_blocks(symptoms, 1);
    // If only the first member's blocks were seen, both explain them. A shift then needs the room.
    let chunks: Vec<_> = by_distance
        .values()
        .flatten()
        .map(|page| page * 4096 / shift.start.unsigned_abs())
        .collect();
    let has_neighbours = chunks.windows(2).any(|pair| pair[1] == pair[0] + 1);
    let is_too_short = (0..shift.start.into()).contains(&shift.spare_bytes);
    if (all - agreeing) * 20 > all && array.is_some() {
        array.into_iter().collect()
    } else if is_too_short && !has_neighbours {
        array.into_iter().chain(shifted).collect()
    } else {
        shifted.into_iter().collect()
    }
}

fn misplaced_blocks(symptoms: &Symptoms, fewest: usize) -> Option<Diagnosis> {
    let by_chunks =
        |distance: &i64| *distance != 0 && distance.unsigned_abs().is_multiple_of(SMALLEST_CHUNK);
    let moved = symptoms.sightings.by_distance.iter().filter(|(distance, _)| by_chunks(distance));
    let mut moved: Vec<_> = moved.map(|(distance, pages)| (pages.len(), *distance)).collect();
    let pages = moved.iter().map(|(count, _)| count).sum::<usize>();
    let strays = symptoms.sightings.stray_inodes;
    if pages + strays < fewest {
        return None;
    }
    moved.sort_unstable_by(|one, other| other.cmp(one));
    let describe = |(count, distance): &(usize, i64)| {
        let side = if *distance > 0 { "after" } else { "before" };
        format!(
            "{count} sound blocks lie {} KiB {side} their places",
            distance.unsigned_abs() >> 10
        )
    };
    let mut evidence: Vec<_> = moved.iter().take(4).map(describe).collect();
    let chunk_log = moved.iter().map(|(_, distance)| distance.trailing_zeros()).min();
    evidence.extend(chunk_log.map(|log| {
        format!(
            "every distance is a multiple of {} KiB, so the array's chunk size is at most that",
            1u64 << (log - 10)
        )
    }));
    evidence.extend((strays > 0).then(|| {
        format!("{strays} blocks of inodes lie where none belong, near others that are missing")
    }));
    Some(new(
        Cause::MisplacedBlocks,
        "sound blocks lie in the wrong places, as when a RAID array is assembled in the wrong order or with the wrong chunk size",
        evidence,
        Step::new(
            Action::FixArray,
            "do not repair or mount it, because the data is probably intact. Assemble the array read-only with the right disk order, chunk size and layout, and check again",
        ),
    ))
}

fn shifted_start(symptoms: &Symptoms, agreeing: usize) -> Option<Diagnosis> {
    let shift = symptoms.shift.as_ref()?;
    let start = shift.start;
    let sectors = shift.start.unsigned_abs() / Sector::BYTES;
    let summary = match start {
        0.. => format!("the file system starts at byte {start} (sector {sectors}) of this device"),
        _ => format!(
            "the file system starts at offset {start}: {sectors} sectors before this device does"
        ),
    };
    let mut evidence = vec![
        "a superblock and the AG headers behind it were found at that distance from their place"
            .to_string(),
    ];
    evidence
        .extend((agreeing > 1).then(|| {
            format!("{agreeing} sound blocks lie at the same distance from their places")
        }));
    let advice = "do not repair it. Check it at that offset, and if it is sound there, correct the start of the partition or array";
    let next = Step::new(Action::UseOffset, advice).running_on(Task::Check, shift.target.clone());
    Some(Diagnosis { offset: Some(start), ..new(Cause::ShiftedStart, summary, evidence, next) })
}

fn overwritten_start(symptoms: &Symptoms) -> Option<Diagnosis> {
    let label = symptoms.label?;
    let (how, evidence) = if symptoms.went_by_a_copy {
        (", and was checked from a copy of its superblock", "and has XFS's copies in their places")
    } else {
        ("", "just where XFS's first headers are damaged")
    };
    Some(new(
        Cause::OverwrittenStart,
        format!("{label} was written over the start; the XFS beneath can be read{how}"),
        vec![format!("the device starts as {label} does, {evidence}")],
        Step::new(
            Action::Rescue,
            format!(
                "write nothing to it, and do not use it as {label}. If it was overwritten on purpose, the XFS is only a leftover. If not, copy the files to another disk"),).running(Task::Rescue),
    ))
}

fn short_device(report: &Report, symptoms: &Symptoms) -> Option<Diagnosis> {
    let finding = damage(report, |it| it.code == Code::Truncated)?;
    let Some(Detail::Truncated { needed, size }) = finding.detail else { return None };
    let device = finding.place.structure;
    let mut evidence =
        vec![format!("the superblock needs {needed} bytes, and the {device} has {size}")];
    if !report.losses.is_empty() {
        evidence.push(format!("the missing part affects {}", Count(report.losses.len(), "file")));
    }
    let warning = "do not repair it as it is, which would drop the files past its end";
    let next = match symptoms.fits_on_disk_at {
        Some(start) => {
            let text = format!(
                "{warning}. The disk goes on behind this volume, so the rest may still be there. Check it without the volume's limit, and if it is sound, give the volume its size back"
            );
            let target = Target { offset: start.try_into().ok(), ..Target::default() };
            Step::new(Action::RestoreSize, text).running_on(Task::Check, target)
        }
        None => Step::new(
            Action::RestoreSize,
            format!("{warning}. Find the rest of the device, or copy the image again"),
        ),
    };
    let summary = "the device is shorter than the file system: it was shrunk, lacks a member of its array, or was not copied to its end";
    Some(new(Cause::ShortDevice, summary, evidence, next))
}

/// Sectors that no medium has failed to give: a copy has left them out.
fn is_left_behind(finding: &Finding) -> bool {
    matches!(
        finding.missing_reason(),
        Some(MissingReason::ImageCutShort | MissingReason::BeforeStart)
    )
}

fn missing_part(report: &Report) -> Option<Diagnosis> {
    let finding = damage(report, |it| it.code == Code::Unreadable && is_left_behind(it))?;
    let (summary, remedy) = if finding.missing_reason() == Some(MissingReason::ImageCutShort) {
        ("the qcow2 image was not copied to its end", "copy the image again")
    } else {
        ("the device lacks the start of the file system", "find what lay before the device")
    };
    Some(new(
        Cause::ShortDevice,
        summary,
        vec![format!("{}: {}", finding.place, finding.message)],
        Step::new(
            Action::RestoreSize,
            format!("{remedy}. Do not repair it as it is, which would drop what is missing"),
        ),
    ))
}

fn unfinished_mkfs(report: &Report, symptoms: &Symptoms) -> Option<Diagnosis> {
    damage(report, |it| it.breaks(Rule::MkfsFinished))?;
    // Other tools borrow the mark, and one file may be all that a disk is for.
    let is_empty = symptoms.has_no_names && report.covered.inodes <= MOST_INODES_OF_MKFS;
    let (summary, next) = if is_empty {
        let advice = "it holds no files. If you did not mean to format this device, write nothing to it, because much of what it held before may still be there. If you did, run mkfs.xfs again";
        ("mkfs did not finish", Step::new(Action::MakeAgain, advice))
    } else {
        let advice = "it may hold files all the same, so copy them to another disk";
        let summary = "mkfs did not finish, or another tool that sets the same mark did not";
        (summary, Step::new(Action::Rescue, advice).running(Task::Rescue))
    };
    let evidence = "the superblock has the mark that mkfs sets first and clears last";
    Some(new(Cause::UnfinishedMkfs, summary, vec![evidence.into()], next))
}

fn unfinished_repair(report: &Report) -> Option<Diagnosis> {
    damage(report, |it| it.code == Code::NeedsRepair)?;
    Some(new(
        Cause::UnfinishedRepair,
        "a repair, or another tool that changes the file system, did not finish, and no kernel will mount it in this state",
        vec![
            "the superblock has the NEEDSREPAIR flag, which such a tool sets first and clears last"
                .into(), ], Step::new(Action::PlanRepair, "look at the plan of a repair. If it was our own repair that was cut off, the plan is to finish it").running(Task::PlanRepair),
    ))
}

fn unreadable_sectors(report: &Report) -> Option<Diagnosis> {
    let finding = damage(report, |it| it.code == Code::Unreadable && !is_left_behind(it))?;
    let evidence = vec![format!("{}: {}", finding.place, finding.message)];
    Some(if finding.missing_reason() == Some(MissingReason::NotRescued) {
        let advice =
            "if the disk still runs, let ddrescue try again. Then copy the files to another disk";
        new(
            Cause::UnreadableSectors,
            "this copy lacks sectors that could not be read",
            evidence,
            Step::new(Action::Rescue, advice).running(Task::Rescue),
        )
    } else {
        let advice = "the disk is failing, so read it only once more: copy it to a sound one with ddrescue. Then work on the copy, with the map of what could not be read";
        new(
            Cause::UnreadableSectors,
            "the device fails to read some sectors",
            evidence,
            Step::new(Action::CopyDevice, advice).running(Task::CopyDisk),
        )
    })
}

fn zeroed_blocks(symptoms: &Symptoms) -> Option<Diagnosis> {
    let first = Sector::containing(*symptoms.zeroed.first()?).0;
    let last = Sector::containing(*symptoms.zeroed.last()?).0;
    let count = symptoms.zeroed.len();
    let examined = symptoms.examined;
    // Any misreading finds zeroes here and there, and a label comes with its own.
    if count * 2 < examined || symptoms.label.is_some() && last < 2048 {
        return None;
    }
    let mut evidence = vec![match examined {
        1 => format!("the damaged block at sector {first} is all zeroes"),
        _ => format!(
            "{count} of {examined} damaged blocks are all zeroes, from sector {first} to sector {last}"
        ),
    }];
    // What a wipe has hidden is not counted as damaged, so that line alone can make it seem small.
    if symptoms.first_zeroes > 0 {
        let length = symptoms.first_zeroes >> 10;
        evidence
            .push(format!("at least {length} KiB from sector {first} on hold nothing but zeroes"));
    }
    Some(new(
        Cause::ZeroedBlocks,
        "zeroes lie where metadata should, as in a copy of a failing disk, or after a wrong discard or wipe",
        evidence,
        Step::new(
            Action::UseBadMap,
            "files may have been zeroed too, which no check can see. If this is a copy made by ddrescue, check it again with its map file, which shows the files that are affected").running(Task::CheckWithMap),
    ))
}

fn flipped_bit(symptoms: &Symptoms) -> Option<Diagnosis> {
    let first =
        symptoms.flipped.first().filter(|_| symptoms.flipped.len() * 10 >= symptoms.examined)?;
    let describe = |it: &super::symptoms::FlippedBit| {
        let what = if it.structure == Structure::Inode {
            "an inode".into()
        } else {
            format!("the {}", it.structure)
        };
        format!(
            "the checksum of {what} is right once bit {} of byte {} is flipped back",
            it.bit, it.byte
        )
    };
    let diagnosis = new(
        Cause::FlippedBit,
        "a single bit has flipped, most likely in memory or on a cable, since a disk detects such errors on its own medium",
        symptoms.flipped.iter().take(8).map(describe).collect(),
        Step::new(
            Action::TestHardware,
            "test the memory and the cables first, and check again: a repair on faulty hardware does more harm",
        ),
    );
    Some(Diagnosis { offset: first.byte.try_into().ok(), ..diagnosis })
}

fn foreign_log(report: &Report) -> Option<Diagnosis> {
    let obstacle =
        report.replay.as_ref()?.obstacle.as_ref().filter(|it| matches!(it, Obstacle::ByteOrder))?;
    Some(new(
        Cause::ForeignLog,
        "it crashed on a machine of the other byte order, and only such a machine can replay its log",
        vec!["the log's records say so".into()],
        obstacle.next_step(),
    ))
}

fn free_list_padding(symptoms: &Symptoms) -> Option<Diagnosis> {
    let ag = symptoms.padded_free_lists.first()?;
    Some(new(
        Cause::FreeListPadding,
        "it was last used by a kernel that gives the AGFL one slot fewer, as those of RHEL 7 and before Linux 4.5 do",
        vec![format!("the AGFL of AG {ag} wraps around, and its count is right for that size")],
        Step::new(
            Action::Mount,
            "no file is affected by that. Linux 4.16 and later mount it, and reset the list at the cost of a few blocks",
        ),
    ))
}

fn wrong_superblock(report: &Report, symptoms: &Symptoms) -> Option<Diagnosis> {
    let first = damage(report, |it| {
        it.place.structure == Structure::Superblock && it.place.offset == Some(0)
    })?;
    if !symptoms.went_by_a_copy
        || damage(report, |it| it.place.structure != Structure::Superblock).is_some()
    {
        return None;
    }
    let summary = match first.code {
        Code::WrongUuid => {
            "the first superblock is that of another volume. All other metadata agrees with its copies"
        }
        Code::BadMagic if symptoms.lacks_only_signature => {
            "the signature of the first superblock is gone, as after wipefs. The rest of it is whole"
        }
        _ if damage(report, |it| it.place != first.place).is_some() => {
            "the superblock and some of its copies are wrong, and nothing else is"
        }
        _ => "only the first superblock is wrong. All other metadata agrees with its copies",
    };
    let advice = "do not run xfs_repair, which can lose every file if it believes a wrong superblock. Our repair rewrites only the superblock. Look at its plan, which writes nothing";
    Some(new(
        Cause::WrongSuperblock,
        summary,
        vec![format!("{}: {}", first.place, first.message)],
        Step::new(Action::PlanRepair, advice).running(Task::PlanRepair),
    ))
}

/// Damage to a medium breaks checksums. A block that is only old keeps its own, and so does one that
/// parity has made from old and new blocks, because a CRC is linear.
fn stale_data(report: &Report, symptoms: &Symptoms) -> Option<Diagnosis> {
    use Code::*;
    let contradictions = [
        LsnAhead,
        WrongCount,
        TreesDisagree,
        DoublyOwned,
        LeakedSpace,
        WrongRefcount,
        WrongReverseMap,
        WrongAllocation,
        BadIndex,
        DanglingEntry,
        WrongLinkCount,
        WrongParent,
        Disconnected,
    ];
    let found: Vec<_> = contradictions
        .into_iter()
        .filter_map(|code| damage(report, |it| it.code == code))
        .collect();
    if !symptoms.has_checksums
        || found.len() < FEWEST_CONTRADICTIONS
        || damage(report, |it| it.code == BadChecksum).is_some()
    {
        return None;
    }
    let codes: Vec<_> = found.iter().map(|it| it.code.name()).collect();
    Some(new(
        Cause::StaleData,
        "some blocks are older than others. That follows from lost writes, an out-of-date member in a RAID array, a rebuild from stale parity, or two machines that mounted it at once",
        vec![format!(
            "no checksum is wrong, but the metadata contradicts itself in {} ways: {}",
            codes.len(),
            codes.join(", ")
        )],
        Step::new(
            Action::FixArray,
            "if it is on a RAID array that was rebuilt or forced together, keep all of its disks, and check it with another choice of them before you repair it. If not, make sure that its write cache is safe in a power cut",
        ),
    ))
}
