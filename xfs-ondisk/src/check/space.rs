//! That each block of a group has one owner, or as many as its reference count.

use super::claims::{self, Claim, Claims};
use super::collector::Problem;
use super::context::Context;
use super::doubts::Doubts;
use super::group::GroupState;
use super::reverse_maps::{self, Difference, imbalances};
use crate::format::refcount::Refcount;
use crate::format::reverse_map::{Owner, ReverseMaps};
use crate::format::{Code, Features, Group};
use crate::volume::{Lenient, ReadAhead};
use crate::{Place, Structure};
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::ops::Range;

/// How many owners of one run of blocks a finding names.
const MOST_OWNERS: usize = 8;

/// All that is known of one group's space.
pub(super) struct Space<'a> {
    pub context: &'a Context<'a>,
    pub doubts: &'a Doubts,
    pub group: Group,
    pub claims: Vec<Claim>,
    /// `None` if the refcount btree is damaged.
    pub refcounts: Option<&'a [Refcount]>,
    /// Whether free space and the group's own metadata have all their claims.
    pub complete: bool,
}

/// What a sweep over the claims finds, besides conflicts.
#[derive(Default)]
struct Sweep {
    unowned: Vec<Range<u64>>,
    shared: Vec<(Range<u64>, u64)>,
    /// The owners that conflict with another.
    blamed: BTreeSet<u64>,
}

pub(super) fn check_ag(
    context: &Context<'_>,
    state: &GroupState,
    claims: &Claims,
    doubts: &Doubts,
    ahead: &mut ReadAhead,
) {
    let group = Group::Ag(state.ag);
    let space = Space {
        context,
        doubts,
        group,
        claims: claims.take(group),
        refcounts: state.refcounts.as_deref(),
        complete: state.claims_complete,
    };
    let reread = || {
        let mut mappings = Vec::new();
        let tree = state.agf.as_ref()?.reverse_maps();
        let walked = context.volume.walk_tree::<ReverseMaps>(tree, ahead, &Lenient, |mapping| {
            mappings.push(Claim::of(mapping))
        });
        walked.ok()?.sound.then_some(mappings)
    };
    if context.geometry.has(Features::REVERSE_MAP) && state.reverse_map_sum.is_none() {
        context.unreachable(format!("the reverse maps of {group} against the blocks' owners"));
    }
    space.check(state.reverse_map_sum, reread);
}

impl Space<'_> {
    /// `mapped` is the sum of the reverse maps, if they are sound; `reread` lists them.
    pub(super) fn check(
        mut self,
        mapped: Option<u64>,
        reread: impl FnOnce() -> Option<Vec<Claim>>,
    ) {
        let staged = self.refcounts.unwrap_or_default().iter().filter(|record| record.is_staging());
        self.claims
            .extend(staged.map(|record| Claim::new(Owner::CowStaging.encode(), run_of(record))));
        self.claims.sort_unstable();
        let sweep = self.sweep();
        let differences = match mapped {
            Some(sum) if sum != reverse_maps::sum(self.context, &self.claims) => {
                self.compare_maps(reread, &sweep)
            }
            _ => Vec::new(),
        };
        if !(self.complete && self.doubts.is_empty()) {
            let scope =
                if self.doubts.is_empty() { format!(" in {}", self.group) } else { String::new() };
            return self.context.unreachable(format!(
                "leaked blocks and reference counts{scope}: not all owners are known"
            ));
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
                Code::LeakedSpace,
                run,
                "free space or an owner",
                "neither",
            ));
        }
        if let Some(refcounts) = self.refcounts {
            self.compare_refcounts(&sweep.shared, refcounts, |run| {
                is_explained(run) || !sweep.blamed.is_empty()
            });
        }
    }

    fn problem(
        &self,
        structure: Structure,
        code: Code,
        run: &Range<u64>,
        expected: impl ToString,
        found: impl ToString,
    ) -> Problem {
        let offset = (structure == Structure::Space)
            .then(|| self.context.geometry.group_offset(self.group, run.start));
        let blocks = if run.end - run.start == 1 {
            format!("block {}", run.start)
        } else {
            format!("blocks {} to {}", run.start, run.end - 1)
        };
        Problem::new(
            Place { offset, ..Place::in_group(structure, self.group) },
            code,
            blocks,
            expected,
            found,
        )
    }

    /// Goes through the group from boundary to boundary, and reports blocks that are owned twice.
    fn sweep(&self) -> Sweep {
        let mut sweep = Sweep::default();
        let mut active: BinaryHeap<Reverse<(u64, usize)>> = BinaryHeap::new();
        let (mut position, mut next, mut exclusive) = (0, 0, 0);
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
            match active.len() {
                0 => sweep.unowned.extend(self.whole_units(run)),
                1 => {}
                owners if exclusive == 0 => sweep.shared.push((run, owners as u64)),
                _ => {
                    let owners: Vec<u64> = active
                        .iter()
                        .take(MOST_OWNERS)
                        .map(|Reverse((_, claim))| self.claims[*claim].owner)
                        .collect();
                    let names: Vec<String> = owners.iter().copied().map(claims::describe).collect();
                    let problem = self.problem(
                        Structure::Space,
                        Code::DoublyOwned,
                        &run,
                        "one owner",
                        names.join(" and "),
                    );
                    self.context.report(
                        problem.hurting(owners.iter().copied().filter_map(claims::inode_of)),
                    );
                    sweep.blamed.extend(owners);
                }
            }
        }
        sweep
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

    fn compare_maps(
        &self,
        reread: impl FnOnce() -> Option<Vec<Claim>>,
        sweep: &Sweep,
    ) -> Vec<Difference> {
        let Some(mappings) = reread() else {
            self.context.unreachable(format!(
                "the reverse maps of {}: they could not be read again",
                self.group
            ));
            return Vec::new();
        };
        let differences = reverse_maps::differences(&self.claims, &mappings);
        for difference in &differences {
            let inode = claims::inode_of(difference.owner);
            let unknown = inode
                .map_or(!self.complete, |inode| self.doubts.covers(self.context.geometry, inode));
            if !unknown && !sweep.blamed.contains(&difference.owner) {
                let (mapping, none) =
                    (format!("a mapping to {difference}"), "no such mapping".to_owned());
                let (expected, found) =
                    if difference.unmapped { (mapping, none) } else { (none, mapping) };
                let problem = self.problem(
                    Structure::ReverseMapBtree,
                    Code::WrongReverseMap,
                    &difference.blocks,
                    expected,
                    found,
                );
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
        let wrong = imbalances(
            real.chain(recorded.map(|record| ((), run_of(record), -i64::from(record.count.get())))),
        );
        for (position, ((), run, surplus)) in
            wrong.into_iter().filter(|(_, run, _)| !is_explained(run)).enumerate()
        {
            let owners = shared
                .get(shared.partition_point(|(blocks, _)| blocks.end <= run.start))
                .filter(|(blocks, _)| blocks.start <= run.start);
            let owners = owners.map_or(0, |&(_, owners)| owners as i64);
            let count = |count: i64| {
                if count == 0 { "no record".into() } else { format!("a count of {count}") }
            };
            // Finding the files takes a pass over the claims, so only the first few runs get one.
            let candidates = if position < MOST_OWNERS { &self.claims[..] } else { &[] };
            let files = candidates
                .iter()
                .filter(|claim| claim.start < run.end && claim.end() > run.start)
                .filter_map(|claim| claims::inode_of(claim.owner));
            self.context.report(
                self.problem(
                    Structure::RefcountBtree,
                    Code::WrongRefcount,
                    &run,
                    count(owners),
                    count(owners - surplus),
                )
                .hurting(files),
            );
        }
    }
}

fn run_of(record: &Refcount) -> Range<u64> {
    u64::from(record.start())..u64::from(record.start()) + u64::from(record.blocks.get())
}
