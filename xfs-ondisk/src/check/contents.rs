//! What the damage costs, and what lies where. Both come from an [inventory](crate::inventory).
//!
//! It stands apart from the check of the metadata, so that it also runs where that cannot, as without
//! a log. It adds only one kind of finding: contents that lie on sectors which are known to be lost.

use super::Severity;
use super::context::Context;
use super::options::Progress;
use super::report::collector::Problem;
use super::report::detail::Detail;
use super::report::space_map::{SpaceMap, Use};
use super::report::unchecked::Unchecked;
use crate::device::failure::ReadFailure;
use crate::device::{Device, Section};
use crate::format::inode::Fork;
use crate::format::reverse_map::UNWRITTEN;
use crate::format::{Group, Ino, Sector};
use crate::inventory::blocks::claim::Claim;
use crate::inventory::lacking::Lacking;
use crate::inventory::list::Costs;
use crate::inventory::options::Options;
use crate::inventory::proof::Proof;
use crate::inventory::start::Start;
use crate::inventory::take::Inventory;
use crate::inventory::{self, HarmKind};
use crate::log::Opened;
use crate::volume::file::contents::Run;
use crate::{Error, Place, Result, Structure, Volume};
use foldhash::HashMap;

#[derive(Default)]
pub(super) struct Contents {
    /// `None` unless they were sought and found.
    pub costs: Option<Costs>,
    pub doubts: Vec<String>,
    pub map: Option<SpaceMap>,
}

fn seeks_costs(context: &Context<'_>) -> bool {
    let is_in_doubt = context.replay.is_some_and(|it| !it.notes.doubtful.is_empty());
    context.options.lists_losses
        && (context.collector.has_damage()
            || is_in_doubt
            || !Lacking::of(context.volume).is_empty())
}

pub(super) fn needs_inventory(context: &Context<'_>) -> bool {
    (seeks_costs(context) || context.options.map) && !context.is_cancelled()
}

/// `opened` is the file system as the check has read it, and `proof` says what the check has found sound there.
pub(super) fn run(context: &Context<'_>, opened: Opened, proof: Proof) -> Contents {
    if let Some(wrong) = context.volume.readers.devices.context.wrong_map {
        context.collector.skip(Unchecked::WrongMap(wrong));
    }
    if !needs_inventory(context) {
        return Contents::default();
    }
    match take(context, opened, proof, seeks_costs(context)) {
        Ok(contents) => contents,
        // That is reported with the rest.
        Err(Error::Cancelled) => Contents::default(),
        Err(error) => {
            context.collector.skip(Unchecked::Losses(&error));
            Contents::default()
        }
    }
}

fn take(
    context: &Context<'_>,
    opened: Opened,
    proof: Proof,
    seeks_costs: bool,
) -> Result<Contents> {
    // The inventory goes further than the kernel, with a superblock or a log that has a flipped bit.
    let is_log_sound = opened.head.is_ok()
        && opened
            .replay
            .as_ref()
            .is_none_or(|it| it.summary().obstacle.is_none() && it.summary().torn_records == 0);
    let (start, proof) =
        match is_log_sound && opened.on_disk.primary_error().is_none() || !context.options.replay {
            true => (Start::of(opened), proof),
            false => (
                Start::new(opened.on_disk.readers.devices.clone(), context.options.cancel)?,
                Proof::default(),
            ),
        };
    let report = |inventory::Progress { step, done, total, .. }| {
        context.options.progress.iter().for_each(|it| it(Progress { done, total, step }))
    };
    let options =
        Options { progress: &report, cancel: context.options.cancel, ..Options::default() };
    let options = Options { threads: options.threads.min(context.options.threads()), ..options };
    let inventory = Inventory::of_all(&start, &options, proof, None)?;

    let volume = inventory.volume();
    let mut map = context.options.map.then(|| SpaceMap::new(volume.geometry()));
    // For each file, where the first of its bytes lies that are known to be lost.
    let mut first_lost = HashMap::<Ino, (Section, u64)>::default();
    if map.is_some() || !inventory.sources.lacking.is_empty() {
        inventory.facts.records.each_claim(|claim| {
            let Some(run) = contents_of(volume, &claim) else { return };
            let whole = run.on_device..run.on_device + volume.geometry().bytes(claim.blocks.into());
            map.iter_mut().for_each(|map| map.add(run.section, whole.clone(), Use::Data));
            if let Some((bytes, _)) =
                inventory.sources.lacking.in_run(run).next().filter(|_| run.length > 0)
            {
                first_lost
                    .entry(claim.inode())
                    .or_insert((run.section, bytes.start.max(run.on_device)));
            }
        })?;
    }
    let costs = seeks_costs.then(|| inventory.costs(context.options.lists_cut_off)).transpose()?;
    for loss in costs.iter().flat_map(|it| &it.losses) {
        let lost = first_lost.get(&loss.inode).copied().filter(|_| loss.has(HarmKind::Contents));
        lost.into_iter().for_each(|at| {
            report_lost_contents(context, &inventory.sources.lacking, loss.inode, at)
        });
        let of_inode = (Section::Data, volume.geometry().inode_offset(loss.inode));
        map.iter_mut().for_each(|map| map.places_of_losses.push(lost.unwrap_or(of_inode)));
    }
    warn_of_missing_ranges(context, &inventory.sources.lacking);
    map.iter_mut().for_each(|map| finish_map(map, context.volume, &inventory));
    let of_start = if seeks_costs { start.doubts() } else { Vec::new() };
    Ok(Contents { costs, doubts: [of_start, inventory.doubts].concat(), map })
}

/// The bytes up to the file's end, if it is an extent of a regular file.
fn contents_of(volume: &Volume, claim: &Claim) -> Option<Run> {
    let is_contents = claim.is_of_file()
        && claim.fork() == Fork::Data
        && (claim.content_sectors > 0 || claim.offset & UNWRITTEN != 0);
    let (group, block) = volume.geometry().split_position(claim.start);
    let (section, on_device) =
        (volume.section_of(group), volume.geometry().group_offset(group, block));
    is_contents.then(|| Run {
        section,
        on_device,
        length: u64::from(claim.content_sectors) * Sector::BYTES,
        in_file: 0,
    })
}

/// That a device is too short has a finding already.
fn report_lost_contents(
    context: &Context<'_>,
    lacking: &Lacking,
    inode: Ino,
    (section, offset): (Section, u64),
) {
    let reason = context.volume.readers.devices.missing_reason(section);
    if lacking.0[&section].get(&offset) == Some(&reason) {
        let place = Place::new(Structure::FileData).on(section);
        let place = if section == Section::Data { place.at(offset) } else { place };
        let detail = Detail::Unreadable { run: None, why: ReadFailure::Missing(reason) };
        context.report(Problem::new(place, detail).hurting([inode]));
    }
}

fn warn_of_missing_ranges(context: &Context<'_>, lacking: &Lacking) {
    for (&section, ranges) in &lacking.0 {
        let reason = context.volume.readers.devices.missing_reason(section);
        let bad: Vec<_> =
            ranges.iter().filter(|(_, why)| **why == reason).map(|(bytes, _)| bytes).collect();
        let (Some(first), Some(last)) = (bad.first(), bad.last()) else { continue };
        let bytes = bad.iter().map(|bytes| bytes.end - bytes.start).sum();
        let detail = Detail::MissingRanges {
            reason,
            bytes,
            ranges: bad.len(),
            within: first.start..last.end,
        };
        context
            .collector
            .add(Problem::new(Place::new(Structure::device(section)), detail), Severity::Warning);
    }
}

fn finish_map(map: &mut SpaceMap, volume: &Volume, inventory: &Inventory) {
    let geometry = volume.geometry();
    for first in inventory.facts.slots.clusters(geometry) {
        let start = geometry.inode_offset(first);
        map.add(
            Section::Data,
            start..start + u64::from(geometry.cluster_inodes() * geometry.inode_size),
            Use::Metadata,
        );
    }
    map.add(Section::Data, volume.log_bytes(), Use::Log);
    map.add(
        Section::Data,
        volume.data().size()..geometry.bytes(geometry.data_blocks),
        Use::Unknown,
    );
    for ag in 0..volume.ags_present() {
        let free = volume.free_bytes(ag);
        if free.is_err() || !inventory.facts.group(Group::Ag(ag)).lists_all_inodes {
            let start = geometry.group_offset(Group::Ag(ag), 0);
            map.add(
                Section::Data,
                start..start + geometry.bytes(geometry.ag_blocks.into()),
                Use::Unknown,
            );
        }
        free.into_iter().flatten().for_each(|bytes| map.add(Section::Data, bytes, Use::Free));
    }
    let met = volume.readers.needed_and_bad().into_iter().map(|bad| (bad.section, bad.run));
    let known = inventory
        .sources
        .lacking
        .0
        .iter()
        .flat_map(|(section, all)| all.iter().map(|(bytes, _)| (*section, bytes.clone())));
    met.chain(known).for_each(|(section, bytes)| map.add(section, bytes, Use::Unreadable));
}
