//! That each block of a group has one owner, or as many as its reference count.

use super::reverse_maps;
use super::reverse_maps::Difference;
use crate::check::context::Context;
use crate::check::crossref::claims;
use crate::check::crossref::claims::{Claim, run_of};
use crate::check::crossref::sums::BucketNumber;
use crate::check::first_pass::{FirstPass, GroupSpace};
use crate::check::inodes::unknown::UnknownInodes;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::device::Section;
use crate::format::refcount::Refcount;
use crate::format::{Features, Group};
use crate::runs::imbalances;
use crate::{Place, Structure};
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::ops::Range;

/// How many owners of one run of blocks a finding names.
const MOST_OWNERS: usize = 8;

/// All that is known of some stretches of one group.
struct Space<'a> {
    context: &'a Context<'a>,
    unknown: &'a UnknownInodes,
    group: Group,
    /// The stretches, in order. Of the blocks between them, only some claims are known.
    windows: Vec<Range<u64>>,
    /// Sorted.
    claims: Vec<Claim>,
    /// Whether free space and the group's own metadata have all their claims.
    complete: bool,
}

/// What a sweep over the claims finds, besides conflicts.
#[derive(Default)]
struct Sweep {
    unowned: Vec<Range<u64>>,
    shared: Vec<(Range<u64>, u64)>,
    /// The owners that conflict with another.
    blamed: BTreeSet<u64>,
}

/// Says what damage keeps from being compared.
pub(crate) fn report_gaps(context: &Context<'_>, groups: &[GroupSpace], unknown: &UnknownInodes) {
    for &GroupSpace { group, is_complete, is_mapped, .. } in groups {
        if matches!(group, Group::Ag(_)) && context.geometry.has_reverse_maps(group) && !is_mapped {
            context.skip(Unchecked::ReverseMaps(group));
        }
        if !(is_complete && unknown.is_empty()) {
            context.skip(Unchecked::LeakedBlocks(unknown.is_empty().then_some(group)));
        }
    }
}

/// Reports what is wrong with the blocks in `buckets`, from all claims and mappings that touch them.
pub(crate) fn audit(
    context: &Context<'_>,
    first_pass: &FirstPass,
    mut claims: Vec<(Group, Claim)>,
    mut mappings: Vec<(Group, Claim)>,
    buckets: &[BucketNumber],
) {
    let unknown = &first_pass.totals.unknown;
    // What a damaged inode says of its blocks may be the damage.
    claims.retain(|(_, claim)| {
        claims::inode_of(claim.owner).is_none_or(|inode| !unknown.was_not_read_whole(inode))
    });
    claims.sort_unstable();
    mappings.sort_unstable_by_key(|(group, _)| *group);
    let of_group = |all: &[(Group, Claim)], wanted: Group| -> Vec<Claim> {
        let from = &all[all.partition_point(|(group, _)| *group < wanted)..];
        from.iter().take_while(|(group, _)| *group == wanted).map(|(_, claim)| *claim).collect()
    };
    for &GroupSpace { group, is_complete, is_mapped, .. } in &first_pass.groups {
        let windows =
            first_pass.sums.blocks_on(buckets, group, context.geometry.group_blocks(group));
        if !windows.is_empty() && !context.is_cancelled() {
            let space = Space {
                context,
                unknown,
                group,
                windows,
                claims: of_group(&claims, group),
                complete: is_complete,
            };
            space.check(
                is_mapped.then(|| of_group(&mappings, group)),
                first_pass.sums.refcounts(group),
            );
        }
    }
}

impl Space<'_> {
    /// The parts of `run` that lie in the windows.
    fn known_parts(&self, run: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let from = &self.windows[self.windows.partition_point(|window| window.end <= run.start)..];
        let touched = from.iter().take_while(move |window| window.start < run.end);
        touched.map(move |window| window.start.max(run.start)..window.end.min(run.end))
    }

    /// `mappings` and `refcounts` are `None` if their btrees are damaged.
    fn check(&self, mappings: Option<Vec<Claim>>, refcounts: Option<&[Refcount]>) {
        let sweep = self.sweep();
        let differences =
            mappings.map(|mappings| self.compare_maps(&mappings, &sweep)).unwrap_or_default();
        if !(self.complete && self.unknown.is_empty()) {
            return;
        }
        // Blocks that were mapped to someone have their finding already.
        let mut explained: Vec<&Range<u64>> =
            differences.iter().map(|difference| &difference.blocks).collect();
        explained.sort_unstable_by_key(|blocks| blocks.start);
        let is_explained = |run: &Range<u64>| {
            explained[..explained.partition_point(|blocks| blocks.start < run.end)]
                .last()
                .is_some_and(|blocks| blocks.end > run.start)
        };
        for run in sweep.unowned.iter().filter(|run| !is_explained(run)) {
            self.context.report(self.problem(
                Structure::Space,
                run,
                Detail::LeakedBlocks(run.clone()),
            ));
        }
        if let Some(refcounts) = refcounts {
            self.compare_refcounts(&sweep.shared, refcounts, |run| {
                is_explained(run) || !sweep.blamed.is_empty()
            });
        }
    }

    fn problem(&self, structure: Structure, run: &Range<u64>, detail: Detail) -> Problem {
        let offset = (structure == Structure::Space)
            .then(|| self.context.geometry.group_offset(self.group, run.start));
        // A realtime group's btrees are on the data device, and only its space is elsewhere.
        let device = offset.map_or(Section::Data, |_| self.context.volume.section_of(self.group));

        Problem::new(Place { offset, device, ..Place::in_group(structure, self.group) }, detail)
    }

    /// Goes through the group from boundary to boundary, and reports blocks that are owned twice.
    fn sweep(&self) -> Sweep {
        let mut sweep = Sweep::default();
        let mut active: BinaryHeap<Reverse<(u64, usize)>> = BinaryHeap::new();
        let mut position = 0;
        let mut next = 0;
        let mut exclusive = 0;
        let end = self.context.geometry.group_blocks(self.group);
        while position < end {
            while let Some(&Reverse((_, ended))) =
                active.peek().filter(|Reverse((end, _))| *end <= position)
            {
                exclusive -= usize::from(!self.claims[ended].shareable);
                active.pop();
            }
            while let Some(claim) = self.claims.get(next).filter(|claim| claim.start <= position) {
                exclusive += usize::from(!claim.shareable);
                active.push(Reverse((claim.end(), next)));
                next += 1;
            }
            let next_start = self.claims.get(next).map_or(end, |claim| claim.start);
            let run = position
                ..active.peek().map_or(next_start, |Reverse((end, _))| next_start.min(*end));
            position = run.end;
            for run in self.known_parts(run) {
                match active.len() {
                    0 => sweep.unowned.extend(self.whole_units(run)),
                    1 => {}
                    owners if exclusive == 0 => sweep.shared.push((run, owners as u64)),
                    _ => {
                        let named = active.iter().take(MOST_OWNERS);
                        let owners: Vec<u64> =
                            named.map(|Reverse((_, claim))| self.claims[*claim].owner).collect();
                        self.report_conflict(&run, &owners);
                        sweep.blamed.extend(owners);
                    }
                }
            }
        }
        sweep
    }

    fn report_conflict(&self, run: &Range<u64>, owners: &[u64]) {
        let detail = Detail::DoublyOwned { blocks: run.clone(), owners: owners.into() };
        let problem = self.problem(Structure::Space, run, detail);
        self.context.report(problem.hurting(owners.iter().copied().filter_map(claims::inode_of)));
    }

    /// A file owns all of a realtime extent that it maps a part of.
    fn whole_units(&self, run: Range<u64>) -> Option<Range<u64>> {
        let unit = if matches!(self.group, Group::Realtime(_)) {
            self.context.geometry.realtime.extent_blocks.into()
        } else {
            1
        };
        let zoned =
            matches!(self.group, Group::Realtime(_)) && self.context.geometry.has(Features::ZONED);
        // A zone has no record of free space: what no one owns is free or awaits collection.
        Some(run.start.next_multiple_of(unit)..run.end / unit * unit)
            .filter(|run| !run.is_empty() && !zoned)
    }

    fn compare_maps(&self, mappings: &[Claim], sweep: &Sweep) -> Vec<Difference> {
        let mut differences = Vec::new();
        for whole in reverse_maps::differences(&self.claims, mappings) {
            differences
                .extend(self.known_parts(whole.blocks.clone()).map(|part| whole.cut_to(part)));
        }
        for difference in &differences {
            let inode = claims::inode_of(difference.owner);
            let unknown = inode
                .map_or(!self.complete, |inode| self.unknown.covers(self.context.geometry, inode));
            if !unknown && !sweep.blamed.contains(&difference.owner) {
                let Difference { ref blocks, owner, offset, unmapped } = *difference;
                let detail = Detail::ReverseMap {
                    blocks: blocks.clone(),
                    owner,
                    offset,
                    is_missing: unmapped,
                };
                let problem = self.problem(Structure::ReverseMapBtree, blocks, detail);
                self.context.report(problem.hurting(inode));
            }
        }
        differences
    }

    fn compare_refcounts(
        &self,
        shared: &[(Range<u64>, u64)],
        refcounts: &[Refcount],
        is_explained: impl Fn(&Range<u64>) -> bool,
    ) {
        let real = shared.iter().map(|(run, owners)| ((), run.clone(), *owners as i64));
        let recorded = refcounts.iter().filter(|record| !record.is_staging());
        let recorded = recorded.flat_map(|record| {
            self.known_parts(run_of(record)).map(|run| ((), run, -i64::from(record.count.get())))
        });
        let wrong = imbalances(real.chain(recorded));
        for (position, ((), run, surplus)) in
            wrong.into_iter().filter(|(_, run, _)| !is_explained(run)).enumerate()
        {
            let owners = shared
                .get(shared.partition_point(|(blocks, _)| blocks.end <= run.start))
                .filter(|(blocks, _)| blocks.start <= run.start);
            let owners = owners.map_or(0, |&(_, owners)| owners as i64);
            let detail =
                Detail::Refcount { blocks: run.clone(), real: owners, recorded: owners - surplus };
            // Finding the files takes a pass over the claims, so only the first few runs get one.
            let candidates = if position < MOST_OWNERS { &self.claims[..] } else { &[] };
            let files = candidates
                .iter()
                .filter(|claim| claim.start < run.end && claim.end() > run.start)
                .filter_map(|claim| claims::inode_of(claim.owner));
            self.context
                .report(self.problem(Structure::RefcountBtree, &run, detail).hurting(files));
        }
    }
}
