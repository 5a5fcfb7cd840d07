//! The realtime groups: bitmap, summary, btrees and zones, against the files' extents.

use super::files::MetadataFiles;
use crate::check::context::Context;
use crate::check::crossref::claims::{Claim, FREE};
use crate::check::crossref::recorder::{Purpose, SumRecorder};
use crate::check::crossref::sums::CrossrefSums;
use crate::check::first_pass::GroupSpace;
use crate::check::inodes::unknown::UnknownInodes;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::format::btree::Tree;
use crate::format::inode::MetadataKind;
use crate::format::refcount::{RealtimeRefcounts, Refcount};
use crate::format::reverse_map::{Owner, RealtimeReverseMaps};
use crate::format::verify::fault::{Refine, counted};
use crate::format::{Features, Group};
use crate::volume::{File, Lenient};
use crate::{Place, Structure};
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A claim counts its blocks in 32 bits.
const LONGEST_CLAIM: u64 = 1 << 31;

pub(crate) struct Totals {
    pub groups: Vec<GroupSpace>,
    /// `None` if some bitmap could not be read.
    pub free_extents: Option<u64>,
}

pub(crate) struct GroupTotals {
    pub space: GroupSpace,
    free_extents: Option<u64>,
}

struct GroupCheck<'a> {
    context: &'a Context<'a>,
    files: &'a MetadataFiles,
    unknown: &'a UnknownInodes,
    number: u32,
}

/// Without groups, the files of one exist, empty, even if there is no realtime device.
fn groups_expected(context: &Context<'_>) -> u32 {
    if context.geometry.has(Features::METADIR) { context.geometry.realtime.group_count } else { 1 }
}

/// How many groups in a row have their files.
pub(crate) fn groups_found(context: &Context<'_>, files: &MetadataFiles) -> u32 {
    let is_zoned = context.geometry.has(Features::ZONED);
    let marker =
        if is_zoned { MetadataKind::RealtimeReverseMaps } else { MetadataKind::RealtimeBitmap };
    (0..groups_expected(context))
        .take_while(|&number| files.inode(marker, number).is_some())
        .count() as u32
}

/// Tells the sums which blocks are shared, before any file claims them. The scan reports any damage.
pub(crate) fn preview_refcounts(
    context: &Context<'_>,
    files: &MetadataFiles,
    sums: &CrossrefSums,
    groups: u32,
) {
    let context = &context.muted();
    let unknown = &UnknownInodes::default();
    for number in 0..groups {
        let records = GroupCheck { context, files, unknown, number }.refcounts();
        let group = Group::Realtime(number);
        sums.keep_refcounts(
            group,
            context.intents.refcounts_after(group, records.unwrap_or_default()).0,
        );
    }
}

pub(crate) fn check_all(
    context: &Context<'_>,
    files: &MetadataFiles,
    unknown: &UnknownInodes,
    sums: &CrossrefSums,
    groups: u32,
) -> Totals {
    let next = AtomicU32::new(0);
    let by_thread = context.in_parallel(|| {
        let mut recorder = SumRecorder::new(context, sums, Purpose::Sum);
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        let numbers = numbers.take_while(|&number| number < groups && !context.is_cancelled());
        numbers
            .map(|number| check_group(context, files, unknown, number, &mut recorder))
            .collect::<Vec<_>>()
    });
    let mut all: Vec<GroupTotals> = by_thread.into_iter().flatten().collect();
    all.sort_unstable_by_key(|totals| totals.space.group);
    let all_found = groups == groups_expected(context);
    if !all_found && context.geometry.realtime.blocks > 0 {
        context.skip(if context.geometry.has(Features::METADIR) {
            Unchecked::RealtimeGroupsFrom(groups)
        } else {
            Unchecked::RealtimeFreeSpace
        });
    }
    Totals {
        free_extents: all
            .iter()
            .map(|totals| totals.free_extents)
            .sum::<Option<u64>>()
            .filter(|_| all_found),
        groups: all
            .iter()
            .map(|totals| totals.space)
            .filter(|_| context.geometry.realtime.blocks > 0)
            .collect(),
    }
}

pub(crate) fn check_group(
    context: &Context<'_>,
    files: &MetadataFiles,
    unknown: &UnknownInodes,
    number: u32,
    recorder: &mut SumRecorder<'_>,
) -> GroupTotals {
    GroupCheck { context, files, unknown, number }.run(recorder)
}

impl<'a> GroupCheck<'a> {
    fn open(&self, kind: MetadataKind) -> Option<File<'a>> {
        self.files.open(self.context, self.unknown, kind, self.number)
    }

    fn run(&self, recorder: &mut SumRecorder<'_>) -> GroupTotals {
        let geometry = self.context.geometry;
        let group = Group::Realtime(self.number);
        let has_refcounts =
            self.refcounts().map(|records| recorder.refcounts(group, records)).is_some();
        if geometry.header_blocks(group) > 0 {
            recorder.claim(
                group,
                Claim::new(Owner::Headers.encode(), 0..geometry.header_blocks(group)),
            );
        }
        let free = if geometry.has(Features::ZONED) {
            Some(Vec::new())
        } else {
            recorder.expect_owners(group, 0..geometry.group_blocks(group), 1);
            self.free_runs()
        };
        let unit = u64::from(geometry.realtime.extent_blocks);
        for run in free.iter().flatten() {
            for start in (run.start * unit..run.end * unit).step_by(LONGEST_CLAIM as usize) {
                recorder.claim(
                    group,
                    Claim::new(FREE, start..(run.end * unit).min(start + LONGEST_CLAIM)),
                );
            }
        }
        if let Some(work) = self.context.intents.in_group(group) {
            let claims = work.new_claims(!geometry.has(Features::ZONED));
            claims.for_each(|claim| recorder.enter_claim(group, claim));
        }
        let is_mapped = geometry.has_reverse_maps(group) && self.enter_mappings(recorder).is_some();
        GroupTotals {
            space: GroupSpace {
                group,
                touched: recorder.finish(),
                is_complete: free.is_some() && has_refcounts,
                is_mapped,
            },
            free_extents: free.map(|runs| runs.iter().map(|run| run.end - run.start).sum()),
        }
    }

    /// Visits the records of a tree that the scan verifies. Returns its file if all were there.
    fn walk<T: Tree>(
        &self,
        kind: MetadataKind,
        on_record: impl FnMut(&T::Record),
    ) -> Option<File<'a>> {
        let volume = self.context.volume;
        let file = self.open(kind).filter(|file| {
            let walked = volume.walk_tree::<T>(
                volume.realtime_tree(&file.inode()),
                &mut volume.blocks(),
                &Lenient,
                on_record,
            );
            walked.is_ok_and(|walked| walked.sound)
        });
        if file.is_none() {
            self.context.skip(Unchecked::RealtimeBtree(Group::Realtime(self.number)));
        }
        file
    }

    fn refcounts(&self) -> Option<Vec<Refcount>> {
        let mut records = Vec::new();
        if self.context.geometry.has(Features::METADIR | Features::REFLINK) {
            self.walk::<RealtimeRefcounts>(MetadataKind::RealtimeRefcounts, |record| {
                records.push(*record)
            })?;
        }
        Some(records)
    }

    fn enter_mappings(&self, recorder: &mut SumRecorder<'_>) -> Option<()> {
        let group = Group::Realtime(self.number);
        let is_zoned = self.context.geometry.has(Features::ZONED);
        let work = self.context.intents.in_group(group);
        // A zone counts blocks as used until they are freed.
        let freed = work.iter().flat_map(|work| &work.freed);
        let mut used: u64 = freed.map(|run| run.end - run.start).sum();
        let mut enter = |mapping: Claim, mapped_until: &mut u64| {
            recorder.enter_mapping(group, mapping);
            used += u64::from(mapping.blocks);
            // A zone has no record of free space, so only what is mapped must have an owner.
            if is_zoned && mapping.end() > *mapped_until {
                recorder.expect_owners(group, mapping.start.max(*mapped_until)..mapping.end(), 1);
                *mapped_until = mapping.end();
            }
        };
        let mut mapped_until = 0;
        let file =
            self.walk::<RealtimeReverseMaps>(MetadataKind::RealtimeReverseMaps, |record| {
                let Some(work) = work else { return enter(Claim::of(record), &mut mapped_until) };
                let remains = work.remains_of_mapping(Claim::of(record));
                for part in remains {
                    enter(part, &mut mapped_until);
                }
            })?;
        work.iter().flat_map(|work| work.new_mappings()).for_each(|mapping| enter(mapping, &mut 0));
        if is_zoned {
            let place = self.context.volume.inode_place(Structure::Inode, file.number());
            self.context.verify(
                place,
                counted("used_blocks", file.inode().extension()?.cow_extent_size_hint, used),
            );
        }
        Some(())
    }

    /// The runs of free extents in the bitmap, which are also held against the summary.
    fn free_runs(&self) -> Option<Vec<Range<u64>>> {
        let context = self.context;
        let geometry = self.context.geometry;
        let bitmap = self.open(MetadataKind::RealtimeBitmap)?;
        let mut runs = Vec::<Range<u64>>::new();
        let mut position = 0;
        let whole = bitmap.walk_realtime_words(Structure::RealtimeBitmap, context, |words| {
            for word in words.iter() {
                let mut rest = u64::from(word);
                while rest != 0 {
                    let start = rest.trailing_zeros();
                    let length = (rest >> rest.trailing_zeros()).trailing_ones();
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
        let Ok(true) = whole else { return None };
        let extents = geometry.group_blocks(Group::Realtime(self.number))
            / u64::from(geometry.realtime.extent_blocks);
        if let Some(last) = runs.last().filter(|last| last.end > extents) {
            let place = Place::in_inode(Structure::RealtimeBitmap, bitmap.number());
            context
                .report(Problem::new(place, Detail::BitmapPastEnd { extents, last: last.end - 1 }));
            return None;
        }
        self.check_summary(&runs);
        Some(runs)
    }

    fn check_summary(&self, runs: &[Range<u64>]) {
        let context = self.context;
        let geometry = self.context.geometry;
        let Some(summary) = self.open(MetadataKind::RealtimeSummary) else {
            return context.skip(Unchecked::RealtimeSummary(Group::Realtime(self.number)));
        };
        let mut counts = std::collections::BTreeMap::new();
        for run in runs {
            let row = u64::from((run.end - run.start).ilog2())
                * u64::from(geometry.realtime.bitmap_blocks);
            *counts
                .entry(row + run.start / (32 * geometry.realtime_words_per_block()))
                .or_insert(0) += 1;
        }
        let mut index = 0;
        let mut first_wrong = None;
        let whole = summary.walk_realtime_words(Structure::RealtimeSummary, context, |words| {
            for found in words.iter() {
                let expected = counts.get(&index).copied().unwrap_or(0u32);
                first_wrong =
                    first_wrong.or((found != expected).then_some((index, expected, found)));
                index += 1;
            }
        });
        if let (Ok(true), Some((index, expected, found))) = (whole, first_wrong) {
            let place = Place::in_inode(Structure::RealtimeSummary, summary.number());
            context.verify(place, counted("suminfo[]", found, expected).at(index as usize));
        }
    }
}
