//! Holds all claims on each block against each other.
//!
//! The claims come in the order of the disk. Those that overlap form a *pile*, which is judged by
//! itself. On a sound disk nearly every pile is one extent with its reverse map.

use super::claim::{Claim, Kind};
use crate::Result;
use crate::format::inode::Fork;
use crate::format::reverse_map::UNWRITTEN;
use crate::format::{Geometry, Group, Ino};
use crate::inventory::facts::{Facts, GroupState};
use crate::inventory::found::Found;
use crate::inventory::inode_set::InodeSet;
use crate::runs::imbalances;
use foldhash::HashMap;
use rangemap::RangeSet;
use std::collections::BTreeSet;
use std::ops::Range;

/// Blocks are given as [positions](super::claim::position).
#[derive(Default)]
pub(crate) struct Crosscheck {
    /// Where the reverse maps and the inodes differ.
    pub found: HashMap<Ino, Box<Found>>,
    /// The claims of files on blocks that something else has too.
    pub conflicts: Vec<Claim>,
    /// The files with contents that the free space has too, and that no reverse map confirms.
    pub on_free_space: InodeSet,
    /// The inodes and clusters that nothing but their own bytes speaks for, and that something else contradicts.
    pub stale_inodes: InodeSet,
    pub false_clusters: InodeSet,
    /// The blocks of AGs that nothing claims.
    pub gaps: Vec<Range<u64>>,
    pub inconsistent: BTreeSet<Group>,
    /// How many more blocks the files would take if they shared none.
    pub shared_blocks: u64,
}

struct Sweep<'a> {
    geometry: &'a Geometry,
    facts: &'a Facts,
    /// The blocks for which a crash has left the btrees half updated.
    in_flux: &'a RangeSet<u64>,
    result: Crosscheck,
    pile: Vec<Claim>,
    pile_end: u64,
    group: Group,
    state: GroupState,
    /// Where the last claim of this group that takes up space has ended.
    covered_until: u64,
}

pub(crate) fn run(
    geometry: &Geometry,
    facts: &Facts,
    in_flux: &RangeSet<u64>,
) -> Result<Crosscheck> {
    let group = Group::Ag(0);
    let mut sweep = Sweep {
        geometry,
        facts,
        in_flux,
        result: Crosscheck::default(),
        pile: Vec::new(),
        pile_end: 0,
        group,
        state: facts.group(group),
        covered_until: 0,
    };
    let of_cluster = |first: Ino| {
        let blocks = geometry.blocks_of_cluster(first);
        Claim::new(Kind::Cluster, blocks.start, blocks.end - blocks.start).of(first.0, 0)
    };
    let mut clusters =
        facts.slots.clusters(geometry).map(of_cluster).filter(|it| it.blocks > 0).peekable();
    facts.records.each_claim(|claim| {
        while let Some(cluster) = clusters.next_if(|it| it.start <= claim.start) {
            sweep.take(cluster);
        }
        sweep.take(claim);
    })?;
    clusters.for_each(|cluster| sweep.take(cluster));
    sweep.judge_pile();
    sweep.end_group();
    Ok(sweep.result)
}

fn takes_space(claim: &Claim) -> bool {
    !matches!(claim.kind, Kind::ReverseMap | Kind::Refcount)
}

impl Sweep<'_> {
    #[inline]
    fn take(&mut self, claim: Claim) {
        if claim.start >= self.pile_end {
            self.judge_pile();
            let (group, _) = self.geometry.split_position(claim.start);
            if group != self.group {
                self.end_group();
                (self.group, self.state) = (group, self.facts.group(group));
                self.covered_until = self.geometry.join_position(group, 0);
            }
        }
        if takes_space(&claim) {
            self.note_gap(claim.start);
            self.covered_until = self.covered_until.max(claim.positions().end);
        }
        self.pile_end = self.pile_end.max(claim.positions().end);
        self.pile.push(claim);
    }

    fn end_group(&mut self) {
        self.note_gap(self.geometry.positions_of(self.group).end);
    }

    #[inline]
    fn note_gap(&mut self, end: u64) {
        // A realtime extent need not be full, and zones record no free space.
        if end > self.covered_until && matches!(self.group, Group::Ag(_)) {
            self.result.gaps.push(self.covered_until..end);
            self.result.inconsistent.insert(self.group);
        }
    }

    #[inline]
    fn judge_pile(&mut self) {
        let is_plain = match &self.pile[..] {
            [] => true,
            [only] if only.is_of_file() => only.implies_reverse_map || !self.state.has_reverse_maps,
            [only] => takes_space(only) && only.kind != Kind::Staging,
            [one, other] => {
                let is_pair =
                    |file: &Claim, map: &Claim| file.is_of_file() && map.kind == Kind::ReverseMap;
                (is_pair(one, other) || is_pair(other, one))
                    && one.positions() == other.positions()
                    && one.label() == other.label()
            }
            _ => false,
        };
        if !is_plain {
            let mut pile = std::mem::take(&mut self.pile);
            let maps = pile
                .iter()
                .filter(|it| it.implies_reverse_map)
                .map(|it| Claim { kind: Kind::ReverseMap, ..*it });
            pile.extend(maps.collect::<Vec<_>>());
            let unconfirmed = self.compare_with_reverse_maps(&pile);
            if pile.iter().any(|it| it.kind != Kind::ReverseMap) {
                self.find_conflicts(&pile, &unconfirmed);
            }
            self.pile = pile;
        }
        self.pile.clear();
    }

    /// Returns the parts of the files' claims that the reverse maps lack.
    fn compare_with_reverse_maps(&mut self, pile: &[Claim]) -> Vec<Claim> {
        if !self.state.has_reverse_maps && pile.iter().all(|it| it.kind != Kind::ReverseMap) {
            return Vec::new();
        }
        let weighted = pile.iter().filter(|it| it.is_of_file() || it.kind == Kind::ReverseMap);
        let weighted =
            weighted.map(|it| (it.label(), it.positions(), if it.is_of_file() { 1 } else { -1 }));
        let (mut unconfirmed, mut unclaimed) = (Vec::new(), Vec::new());
        for (label, run, balance) in imbalances(weighted) {
            self.result.inconsistent.insert(self.group);
            let parts = self
                .in_flux
                .gaps(&run)
                .map(|part| Claim::with_label(label, Kind::ReverseMap, part));
            if balance < 0 {
                unclaimed.extend(parts)
            } else {
                unconfirmed.extend(parts.filter(|_| self.state.has_reverse_maps))
            }
        }
        for claim in unconfirmed.iter().filter(|it| !it.is_map_block()) {
            self.found_for(claim).forks[claim.fork() as usize].unconfirmed.push(claim.extent());
        }
        if !unclaimed.is_empty() {
            self.sort_out_unclaimed(pile, &unclaimed, &unconfirmed);
        }
        unconfirmed
    }

    fn found_for(&mut self, claim: &Claim) -> &mut Found {
        let found = self.result.found.entry(claim.inode()).or_default();
        found.is_realtime |= claim.is_realtime();
        found
    }

    /// A reverse map can be stale or wrong too. It counts only as far as nothing firmer has its blocks.
    fn sort_out_unclaimed(&mut self, pile: &[Claim], unclaimed: &[Claim], unconfirmed: &[Claim]) {
        let blocks_of = |claims: &mut dyn Iterator<Item = &Claim>| {
            claims.map(Claim::positions).collect::<RangeSet<u64>>()
        };
        let of_files = blocks_of(&mut pile.iter().filter(|it| it.is_of_file()));
        let mut firm = blocks_of(&mut pile.iter().filter(|it| it.kind == Kind::Exclusive));
        unconfirmed.iter().for_each(|it| firm.remove(it.positions()));
        firm.extend(
            pile.iter().filter(|it| takes_space(it) && !it.is_of_file()).map(Claim::positions),
        );
        let has_free_space =
            self.state.has_free_space || self.geometry.has(crate::format::Features::ZONED);
        for claim in unclaimed {
            for part in firm.gaps(&claim.positions()) {
                let found = self.found_for(claim);
                if claim.is_map_block() {
                    found.map_blocks += part.end - part.start;
                    continue;
                }
                let is_contested = of_files.overlaps(&part) || !has_free_space;
                let finds = &mut found.forks[claim.fork() as usize];
                let list = if is_contested { &mut finds.contested } else { &mut finds.unclaimed };
                // Most files have one extent, and a first push would make room for four.
                list.reserve_exact(list.is_empty().into());
                list.push(Claim::with_label(claim.label(), claim.kind, part).extent());
            }
        }
    }

    /// Whether only its own bytes speak for what makes this claim.
    fn is_weak(&self, claim: &Claim) -> bool {
        match claim.kind {
            Kind::Cluster => !self.facts.slots.is_certain_cluster(self.geometry, claim.inode()),
            _ => claim.is_of_file() && !self.facts.slots.is_vouched_for(claim.inode()),
        }
    }

    fn find_conflicts(&mut self, pile: &[Claim], unconfirmed: &[Claim]) {
        // For each kind of claim, how many there are: exclusive, shareable, free, and the recorded count.
        let mut steps = Vec::new();
        for claim in pile {
            let (column, weight) = match claim.kind {
                Kind::ReverseMap => continue,
                Kind::Staging => {
                    self.result.inconsistent.insert(self.group);
                    continue;
                }
                Kind::Shareable => (1, 1),
                Kind::Free => (2, 1),
                Kind::Refcount => (3, claim.offset as i64),
                _ => (0, 1),
            };
            // A deleted file takes nothing from a live one, but it is counted in the refcount btree.
            let column = if claim.is_unlinked { 4 } else { column };
            steps.extend([(claim.start, column, weight), (claim.positions().end, column, -weight)]);
        }
        steps.sort_unstable();
        let (mut contested, mut free) = (RangeSet::new(), RangeSet::new());
        let mut counts = [0i64; 5];
        for pair in steps.windows(2) {
            counts[pair[0].1] += pair[0].2;
            let run = pair[0].0..pair[1].0;
            let [exclusive, shareable, listed_free, recorded, unlinked] = counts;
            if run.is_empty() {
                continue;
            }
            let owners = exclusive + shareable;
            let is_unrecorded = self.state.has_refcounts
                && !self.state.has_reverse_maps
                && recorded < shareable
                && !self.in_flux.overlaps(&run);
            if owners > 1 && (exclusive > 0 || is_unrecorded) {
                contested.insert(run.clone());
            } else if shareable > 1 {
                self.result.shared_blocks += (shareable as u64 - 1) * (run.end - run.start);
            }
            if listed_free > 0 && owners > 0 {
                free.insert(run);
            }
            let sharers = owners + unlinked;
            if sharers + listed_free > 1 && (exclusive + listed_free > 0 || recorded != sharers)
                || recorded > 0 && recorded != sharers
            {
                self.result.inconsistent.insert(self.group);
            }
        }
        if !contested.is_empty() || !free.is_empty() {
            self.blame(pile, &contested, &free, unconfirmed);
        }
    }

    #[cold]
    fn blame(
        &mut self,
        pile: &[Claim],
        contested: &RangeSet<u64>,
        free: &RangeSet<u64>,
        unconfirmed: &[Claim],
    ) {
        let live = || {
            pile.iter().filter(|it| takes_space(it) && it.kind != Kind::Staging && !it.is_unlinked)
        };
        let strong: RangeSet<u64> =
            live().filter(|it| !self.is_weak(it)).map(Claim::positions).collect();
        let unconfirmed: RangeSet<u64> = unconfirmed.iter().map(Claim::positions).collect();
        for claim in live() {
            let blocks = claim.positions();
            let [is_contested, is_free] = [contested, free].map(|it| it.overlaps(&blocks));
            if (is_contested || is_free) && self.is_weak(claim) && strong.overlaps(&blocks) {
                let stale = if claim.kind == Kind::Cluster {
                    &mut self.result.false_clusters
                } else {
                    &mut self.result.stale_inodes
                };
                stale.insert(claim.inode());
            } else if claim.is_of_file() && is_contested {
                self.result.conflicts.push(*claim);
            } else if claim.is_of_file()
                && is_free
                && claim.fork() == Fork::Data
                && claim.offset & UNWRITTEN == 0
                && claim.content_sectors > 0
            {
                let is_confirmed = self.state.has_reverse_maps && !unconfirmed.overlaps(&blocks);
                if !is_confirmed {
                    self.result.on_free_space.insert(claim.inode());
                }
            }
        }
    }
}
