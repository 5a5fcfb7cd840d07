//! One pass over all inodes, to learn where the files' contents lie: for the map, and to name the
//! files in the stretches that are known to be unreadable or are past the end of a device.
//!
//! It stands apart from the check, so that it also runs where the check cannot, as without a log.

use super::Severity;
use super::context::Context;
use super::report::collector::Problem;
use super::report::space_map::{SpaceMap, Use};
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::device::failure::{MissingReason, ReadFailure};
use crate::device::{Blocks, Device, Section};
use crate::format::{Group, Ino};
use crate::inventory::Finder;
use crate::inventory::loss::{Harms, MOST_PATHS};
use crate::inventory::recover::{Body, Recovered, Slot};
use crate::volume::walk::inode_sweep::{InodeRun, Need};
use crate::volume::{HarmKind, Lenient, Loss};
use crate::{Place, Result, Structure, Volume};
use rangemap::RangeMap;
use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Contents {
    pub losses: Vec<Loss>,
    pub map: Option<SpaceMap>,
}

struct Pass<'a> {
    volume: &'a Volume,
    finder: Finder<'a>,
    /// What each device lacks, and why.
    lacking: BTreeMap<Section, RangeMap<u64, MissingReason>>,
    hurt: BTreeMap<Ino, (Harms, Option<(Section, u64)>)>,
    map: Option<SpaceMap>,
}

pub(super) fn run(context: &Context<'_>) -> Contents {
    if let Some(wrong) = context.volume.readers.devices.context.wrong_map {
        context.collector.skip(Unchecked::WrongMap(wrong));
    }
    let lacking = lacking(context.volume);
    if lacking.is_empty() && !context.options.map {
        return Contents::default();
    }
    let map = context.options.map.then(|| SpaceMap::new(context.geometry));
    let passed = Finder::for_all(context.volume).and_then(|finder| {
        let mut pass = Pass { volume: context.volume, finder, lacking, hurt: BTreeMap::new(), map };
        pass.read_inodes().map(|()| pass)
    });
    // Only a cancellation ends it, and that is reported.
    passed.map(|pass| pass.conclude(context)).unwrap_or_default()
}

fn lacking(volume: &Volume) -> BTreeMap<Section, RangeMap<u64, MissingReason>> {
    let geometry = volume.geometry();
    let realtime_end = geometry.realtime_end();
    let data_end = geometry.bytes(geometry.data_blocks);
    let ends = match geometry.realtime.internal_start {
        Some(_) => [(Section::Data, data_end.max(realtime_end)), (Section::Realtime, 0)],
        None => [(Section::Data, data_end), (Section::Realtime, realtime_end)],
    };
    let mut all = BTreeMap::new();
    for (section, end) in ends.into_iter().filter(|_| !volume.readers.devices.is_dump) {
        let Ok(size) = volume.device(section).map(Device::size) else { continue };
        let devices = &volume.readers.devices;
        let bad =
            devices.known_bad(section).into_iter().map(|it| (it, devices.missing_reason(section)));
        let inside = bad
            .chain([(size..end, MissingReason::PastEnd)])
            .map(|(bytes, why)| (bytes.start..bytes.end.min(end), why));
        let ranges: RangeMap<_, _> = inside.filter(|(bytes, _)| !bytes.is_empty()).collect();
        all.extend((!ranges.is_empty()).then_some((section, ranges)));
    }
    all
}

impl Pass<'_> {
    fn read_inodes(&mut self) -> Result<()> {
        while let Some(spans) = self.finder.next_round()? {
            self.volume.sweep_inodes(&spans, Need::metadata, &Lenient, |run, blocks| {
                self.take(run, blocks)
            })?;
        }
        Ok(())
    }

    fn take(&mut self, run: &InodeRun, blocks: &mut Blocks) -> Result<()> {
        let geometry = self.volume.geometry();
        if let Some(map) = &mut self.map {
            let start = geometry.inode_offset(run.first);
            map.add(
                Section::Data,
                start..start + u64::from(run.count * geometry.inode_size),
                Use::Metadata,
            );
        }
        for (number, _, bytes) in run.inodes().filter(|(_, in_use, _)| *in_use) {
            let slot = bytes.map(|it| {
                self.volume.recover(number, it, blocks, |entry| self.finder.refer(entry.inode))
            });
            match slot.transpose()? {
                Some(Slot::InUse(file)) => self.note_file(number, *file),
                Some(Slot::Ruined(error)) => self.note_gone(number, error),
                None => self.note_gone(number, "its inode cannot be read"),
                Some(Slot::Free) => {}
            }
        }
        Ok(())
    }

    fn note_gone(&mut self, number: Ino, reason: impl std::fmt::Display) {
        self.finder.note_lost_directory();
        self.hurt.entry(number).or_default().0.add(HarmKind::Gone, reason);
    }

    fn note_file(&mut self, number: Ino, mut file: Recovered) {
        if file.harms.has(HarmKind::Entries) {
            self.finder.note_lost_directory();
        }
        let mut blamed = None;
        if let Body::Contents(contents) = &file.body {
            for run in contents.runs(self.volume.geometry(), 0..file.metadata.size) {
                let lacking = self.lacking.get(&run.section).into_iter();
                for (bytes, why) in lacking.flat_map(|all| all.overlapping(run.device_range())) {
                    file.harms.lose(run.file_range(bytes), why);
                    blamed.get_or_insert((run.section, bytes.start.max(run.on_device)));
                }
            }
            if let Some(map) = &mut self.map {
                contents
                    .allocated(self.volume.geometry())
                    .for_each(|it| map.add(it.section, it.device_range(), Use::Data));
            }
        }
        // A file that was deleted while it was open is gone at the next mount anyway.
        if !file.harms.is_empty() && file.metadata.links > 0 {
            self.hurt.insert(number, (file.harms, blamed));
        }
    }

    fn conclude(mut self, context: &Context<'_>) -> Contents {
        self.finish_map();
        let mut contents = Contents { map: self.map, ..Contents::default() };
        if self.lacking.is_empty() {
            return contents;
        }
        let lack = |section| self.volume.readers.devices.missing_reason(section);
        let mut paths = self.volume.paths(self.hurt.keys().copied(), MOST_PATHS);
        for (inode, (harms, blamed)) in self.hurt {
            let Some(loss) = harms.into_loss(inode) else { continue };
            if let Some((section, offset)) =
                blamed.filter(|(it, offset)| self.lacking[it].get(offset) == Some(&lack(*it)))
            {
                let place = Place::new(Structure::FileData).on(section);
                let place = if section == Section::Data { place.at(offset) } else { place };
                context.report(
                    Problem::new(
                        place,
                        Detail::Unreadable { run: None, why: ReadFailure::Missing(lack(section)) },
                    )
                    .hurting([inode]),
                );
            }
            contents.losses.push(Loss { paths: paths.remove(&inode).unwrap_or_default(), ..loss });
            if let Some(map) = &mut contents.map {
                let of_inode = (Section::Data, self.volume.geometry().inode_offset(inode));
                map.places_of_losses.push(blamed.unwrap_or(of_inode));
            }
        }
        for (section, ranges) in &self.lacking {
            let bad: Vec<_> = ranges
                .iter()
                .filter(|(_, why)| **why == lack(*section))
                .map(|(bytes, _)| bytes)
                .collect();
            let (Some(first), Some(last)) = (bad.first(), bad.last()) else { continue };
            let total: u64 = bad.iter().map(|bytes| bytes.end - bytes.start).sum();
            let detail = Detail::MissingRanges {
                reason: lack(*section),
                bytes: total,
                ranges: bad.len(),
                within: first.start..last.end,
            };
            let place = Place::new(Structure::device(*section));
            context.collector.add(Problem::new(place, detail), Severity::Warning);
        }
        contents
    }

    fn finish_map(&mut self) {
        let (Some(map), volume) = (&mut self.map, self.volume) else { return };
        let geometry = volume.geometry();
        let start_of = |ag| geometry.group_offset(Group::Ag(ag), 0);
        map.add(Section::Data, volume.log_bytes(), Use::Log);
        map.add(
            Section::Data,
            volume.data().size()..geometry.bytes(geometry.data_blocks),
            Use::Unknown,
        );
        for ag in 0..volume.ags_present() {
            let free = volume.free_bytes(ag);
            if free.is_err() || self.finder.unlisted.contains(&ag) {
                map.add(
                    Section::Data,
                    start_of(ag)..start_of(ag) + geometry.bytes(geometry.ag_blocks.into()),
                    Use::Unknown,
                );
            }
            free.into_iter().flatten().for_each(|bytes| map.add(Section::Data, bytes, Use::Free));
        }
        let met = volume.readers.needed_and_bad().into_iter().map(|bad| (bad.section, bad.run));
        let known = self
            .lacking
            .iter()
            .flat_map(|(section, all)| all.iter().map(|(bytes, _)| (*section, bytes.clone())));
        met.chain(known).for_each(|(section, bytes)| map.add(section, bytes, Use::Unreadable));
    }
}
