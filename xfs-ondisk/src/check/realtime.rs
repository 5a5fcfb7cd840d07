//! The realtime groups: bitmap, summary, btrees and zones, against the files' extents.

use super::claims::{Claim, Claims, FREE};
use super::collector::Problem;
use super::context::Context;
use super::doubts::Doubts;
use super::metadata_files::MetadataFiles;
use super::space::Space;
use crate::format::btree::Tree;
use crate::format::fault::counted;
use crate::format::inode::MetadataKind;
use crate::format::refcount::RealtimeRefcounts;
use crate::format::reverse_map::{Owner, RealtimeReverseMaps};
use crate::format::{Code, Features, Group};
use crate::volume::{File, Lenient, ReadAhead};
use crate::{Place, Structure};
use std::ops::Range;

pub(super) struct Totals {
    pub groups: u32,
    /// `None` if some bitmap could not be read.
    pub free_extents: Option<u64>,
}

struct GroupCheck<'a> {
    context: &'a Context<'a>,
    files: &'a MetadataFiles,
    doubts: &'a Doubts,
    number: u32,
}

pub(super) fn check(
    context: &Context<'_>,
    files: &MetadataFiles,
    claims: &Claims,
    doubts: &Doubts,
) -> Totals {
    let geometry = context.geometry;
    let marker = if geometry.has(Features::ZONED) {
        MetadataKind::RealtimeReverseMaps
    } else {
        MetadataKind::RealtimeBitmap
    };
    // Without groups, the two files exist, empty, even if there is no realtime device.
    let count = if geometry.has(Features::METADIR) { geometry.realtime.group_count } else { 1 };
    let groups: Vec<u32> =
        (0..count).take_while(|&number| files.inode(marker, number).is_some()).collect();
    let by_thread = context.for_each(
        &groups,
        || Some(0),
        |total: &mut Option<u64>, &number| {
            let free = GroupCheck { context, files, doubts, number }.run(claims);
            *total = total.zip(free).map(|(total, free)| total + free);
        },
    );
    let all_found = groups.len() == count as usize;
    if !all_found {
        context.unreachable(format!("the realtime groups from {} on", groups.len()));
    }
    let free_extents = by_thread.into_iter().sum::<Option<u64>>().filter(|_| all_found);
    Totals { groups: geometry.realtime.group_count.min(groups.len() as u32), free_extents }
}

impl<'a> GroupCheck<'a> {
    fn open(&self, kind: MetadataKind) -> Option<File<'a>> {
        self.files.open(self.context, self.doubts, kind, self.number)
    }

    /// Returns the free extents.
    fn run(&self, claims: &Claims) -> Option<u64> {
        let (context, geometry, group) =
            (self.context, self.context.geometry, Group::Realtime(self.number));
        let mut claims = claims.take(group);
        if geometry.header_blocks(group) > 0 {
            claims.push(Claim::new(Owner::Headers.encode(), 0..geometry.header_blocks(group)));
        }
        let free = if geometry.has(Features::ZONED) { Some(Vec::new()) } else { self.free_runs() };
        let unit = u64::from(geometry.realtime.extent_blocks);
        for run in free.iter().flatten() {
            let (step, end) = (1 << 31, run.end * unit);
            claims.extend(
                (run.start * unit..end)
                    .step_by(step)
                    .map(|start| Claim::new(FREE, start..end.min(start + step as u64))),
            );
        }
        let has = |feature| geometry.has(Features::METADIR | feature);
        let refcounts = if has(Features::REFLINK) {
            self.records::<RealtimeRefcounts>(MetadataKind::RealtimeRefcounts)
        } else {
            Some(Vec::new())
        };
        let mappings = has(Features::REVERSE_MAP).then(|| self.mappings()).flatten();
        let sum = mappings.as_ref().map(|mappings| super::reverse_maps::sum(context, mappings));
        let complete = free.is_some() && refcounts.is_some();
        if geometry.realtime.blocks > 0 {
            Space {
                context,
                doubts: self.doubts,
                group,
                claims,
                refcounts: refcounts.as_deref(),
                complete,
            }
            .check(sum, || mappings);
        }
        free.map(|runs| runs.iter().map(|run| run.end - run.start).sum())
    }

    /// The records of a tree that the scan has verified.
    fn records<T: Tree>(&self, kind: MetadataKind) -> Option<Vec<T::Record>> {
        let (volume, file, mut records) = (self.context.volume, self.open(kind), Vec::new());
        let walked = file.and_then(|file| {
            volume
                .walk_tree::<T>(
                    volume.realtime_tree(&file.inode()),
                    &mut ReadAhead::default(),
                    &Lenient,
                    |record| records.push(*record),
                )
                .ok()
        });
        let sound = walked.is_some_and(|walked| walked.sound);
        if !sound {
            self.context.unreachable(format!(
                "a btree of {} against the blocks' owners",
                Group::Realtime(self.number)
            ));
        }
        sound.then_some(records)
    }

    fn mappings(&self) -> Option<Vec<Claim>> {
        let kind = MetadataKind::RealtimeReverseMaps;
        let mappings: Vec<Claim> =
            self.records::<RealtimeReverseMaps>(kind)?.iter().map(Claim::of).collect();
        if self.context.geometry.has(Features::ZONED) {
            let file = self.open(kind)?;
            let used = mappings.iter().map(|mapping| u64::from(mapping.blocks)).sum::<u64>();
            let place = self.context.volume.inode_place(Structure::Inode, file.number());
            self.context.verify(
                place,
                counted("used_blocks", file.inode().extension()?.cow_extent_size_hint, used),
            );
        }
        Some(mappings)
    }

    /// The runs of free extents in the bitmap, which are also held against the summary.
    fn free_runs(&self) -> Option<Vec<Range<u64>>> {
        let (context, geometry) = (self.context, self.context.geometry);
        let bitmap = self.open(MetadataKind::RealtimeBitmap)?;
        let (mut runs, mut position) = (Vec::<Range<u64>>::new(), 0);
        let whole = bitmap.walk_realtime_words(Structure::RealtimeBitmap, context, |words| {
            for word in words.iter() {
                let mut rest = u64::from(word);
                while rest != 0 {
                    let (start, length) =
                        (rest.trailing_zeros(), (rest >> rest.trailing_zeros()).trailing_ones());
                    let run = position + u64::from(start)..position + u64::from(start + length);
                    match runs.last_mut() {
                        Some(last) if last.end == run.start => last.end = run.end,
                        _ => runs.push(run),
                    }
                    rest &= u64::MAX << (start + length);
                }
                position += 32;
            }
        });
        whole.ok()?.then_some(())?;
        let extents = geometry.group_blocks(Group::Realtime(self.number))
            / u64::from(geometry.realtime.extent_blocks);
        if let Some(last) = runs.last().filter(|last| last.end > extents) {
            let place = Place::in_inode(Structure::RealtimeBitmap, bitmap.number());
            context.report(Problem::new(
                place,
                Code::BadField,
                "last free extent",
                format!("one of the group's {extents}"),
                last.end - 1,
            ));
            return None;
        }
        self.check_summary(&runs);
        Some(runs)
    }

    fn check_summary(&self, runs: &[Range<u64>]) {
        let (context, geometry) = (self.context, self.context.geometry);
        let Some(summary) = self.open(MetadataKind::RealtimeSummary) else {
            return context.unreachable(format!("the summary of {}", Group::Realtime(self.number)));
        };
        let mut counts = std::collections::BTreeMap::new();
        for run in runs {
            let row = u64::from((run.end - run.start).ilog2())
                * u64::from(geometry.realtime.bitmap_blocks);
            *counts
                .entry(row + run.start / (32 * geometry.realtime_words_per_block()))
                .or_insert(0) += 1;
        }
        let (mut index, mut first_wrong) = (0, None);
        let whole = summary.walk_realtime_words(Structure::RealtimeSummary, context, |words| {
            for found in words.iter() {
                let expected = counts.get(&index).copied().unwrap_or(0);
                first_wrong =
                    first_wrong.or((found != expected).then_some((index, expected, found)));
                index += 1;
            }
        });
        if let (Ok(true), Some((index, expected, found))) = (whole, first_wrong) {
            let place = Place::in_inode(Structure::RealtimeSummary, summary.number());
            context.report(Problem::new(
                place,
                Code::WrongCount,
                format!("suminfo[{index}]"),
                expected,
                found,
            ));
        }
    }
}
