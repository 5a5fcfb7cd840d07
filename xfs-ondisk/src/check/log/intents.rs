//! The work that the log leaves unfinished, and that the next mount will do.
//!
//! A crash can leave work unfinished, which the next mount completes. The check counts blocks as they
//! will be after that work: it adds the extents that an intent will create, and leaves out those that
//! it will remove.

use crate::check::crossref::claims::{Claim, ExtentKey, FREE, run_of};
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::format::refcount::{Refcount, STAGING};
use crate::format::reverse_map::{ATTR_FORK, UNWRITTEN};
use crate::format::{Geometry, Group, Ino};
use crate::log::{AttributeChange, MapChange, RefcountChange, Summary, Work};
use crate::runs::imbalances;
use crate::{Name, Place, Structure};
use rangemap::RangeSet;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// A directory, its generation, and a name in it.
pub(crate) type ParentPointer = (Ino, u32, Name);

#[derive(Default)]
pub(crate) struct UnfinishedIntents {
    groups: BTreeMap<Group, GroupWork>,
    files: BTreeMap<Ino, FileWork>,
    /// Every inode in the log.
    logged: BTreeSet<Ino>,
}

#[derive(Default)]
pub(crate) struct FileWork {
    /// The data and realtime blocks that it will gain. Its quotas have been charged already.
    pub gained: [i64; 2],
    /// Whether each of these will be there.
    pub parent_pointers: BTreeMap<ParentPointer, bool>,
    pub exchanges_data: bool,
    pub exchanges_attributes: bool,
}

#[derive(Default)]
pub(crate) struct GroupWork {
    /// To the files' extents.
    pub claims: Edits,
    /// To the reverse maps.
    pub mappings: Edits,
    pub freed: Vec<Range<u64>>,
    /// The same. Freeing also drops any reverse map that is left.
    unmapped: RangeSet<u64>,
    refcounts: Vec<(RefcountChange, Range<u64>)>,
}

/// The net change to a set of runs.
#[derive(Default)]
pub(crate) struct Edits {
    steps: Vec<(ExtentKey, Range<u64>, i64)>,
    pub added: Vec<Claim>,
    removed: BTreeMap<ExtentKey, RangeSet<u64>>,
    /// Those of `removed` that have not been met yet.
    unmet: Mutex<BTreeMap<ExtentKey, RangeSet<u64>>>,
}

impl UnfinishedIntents {
    pub(crate) fn new(summary: &Summary, geometry: &Geometry) -> Self {
        let logged = summary.files.iter().map(|file| file.inode).collect();
        let mut intents = Self { logged, ..Self::default() };
        for work in summary.unfinished.iter().flat_map(|intent| &intent.work) {
            intents.note_for_files(work);
            if let Some(blocks) = work.blocks() {
                let (group, start) = geometry.split_block(blocks.start, blocks.realtime);
                let run = start..start + u64::from(blocks.count);
                intents.groups.entry(group).or_default().note(work, run);
            }
        }
        for (&group, work) in &mut intents.groups {
            if !geometry.has_reverse_maps(group) {
                work.mappings.steps.clear();
            }
            work.claims.conclude();
            work.mappings.conclude();
        }
        intents
    }

    fn note_for_files(&mut self, work: &Work) {
        for &inode in work.inodes() {
            let file = self.files.entry(inode).or_default();
            match work {
                Work::Mapping { change, blocks, .. } => {
                    let sign = if *change == MapChange::Add { 1 } else { -1 };
                    file.gained[usize::from(blocks.realtime)] += sign * i64::from(blocks.count);
                }
                Work::Attribute { change, name, parent: Some((parent, generation)), .. } => {
                    let pointer = (*parent, *generation, name.clone());
                    file.parent_pointers.insert(pointer, *change == AttributeChange::Set);
                }
                Work::Exchange { attributes: true, .. } => file.exchanges_attributes = true,
                Work::Exchange { .. } => file.exchanges_data = true,
                _ => {}
            }
        }
    }

    #[inline]
    pub(crate) fn in_group(&self, group: Group) -> Option<&GroupWork> {
        self.groups.get(&group)
    }

    #[inline]
    pub(crate) fn on_file(&self, inode: Ino) -> Option<&FileWork> {
        self.files.get(&inode)
    }

    pub(crate) fn is_logged(&self, inode: Ino) -> bool {
        self.logged.contains(&inode)
    }

    /// What a refcount btree's records will be, and the blocks that will have lost their last owner.
    pub(crate) fn refcounts_after(
        &self,
        group: Group,
        records: Vec<Refcount>,
    ) -> (Vec<Refcount>, Vec<Range<u64>>) {
        match self.in_group(group).filter(|work| !work.refcounts.is_empty()) {
            Some(work) => work.refcounts_after(&records),
            None => (records, Vec::new()),
        }
    }

    /// What the log will remove and is not there. The kernel would stop at it.
    pub(crate) fn unmet(&self) -> Vec<Problem> {
        let mut problems = Vec::new();
        for (&group, work) in &self.groups {
            for (edits, is_extent) in [(&work.claims, true), (&work.mappings, false)] {
                let unmet = edits.unmet.lock().unwrap_or_else(PoisonError::into_inner);
                for ((owner, ..), runs) in unmet.iter() {
                    for run in runs.iter() {
                        let problem = Problem::new(
                            Place::in_group(Structure::Space, group),
                            Detail::NothingToRemove {
                                blocks: run.clone(),
                                owner: *owner,
                                is_extent,
                            },
                        );
                        problems.push(
                            problem.hurting(crate::check::crossref::claims::inode_of(*owner)),
                        );
                    }
                }
            }
        }
        problems
    }
}

impl GroupWork {
    fn note(&mut self, work: &Work, run: Range<u64>) {
        let claim = |owner, offset| Claim { offset, ..Claim::new(owner, run.clone()) };
        match *work {
            Work::Free { .. } => {
                self.freed.push(run.clone());
                self.unmapped.insert(run);
            }
            Work::Refcount { change, .. } => self.refcounts.push((change, run)),
            Work::ReverseMap { change, owner, offset, .. } => {
                self.mappings.note(change, claim(owner, offset))
            }
            Work::Mapping { change, inode, offset, .. } => {
                self.claims.note(change, claim(inode.0, offset));
                self.mappings.note(change, claim(inode.0, offset));
            }
            _ => {}
        }
    }

    /// The parts of a reverse map that will still be there.
    pub(crate) fn remains_of_mapping(&self, mapping: Claim) -> Vec<Claim> {
        self.mappings
            .remains_of(mapping)
            .into_iter()
            .flat_map(|part| without(part, &self.unmapped))
            .collect()
    }

    /// The reverse maps that will be new.
    pub(crate) fn new_mappings(&self) -> impl Iterator<Item = Claim> {
        self.mappings.added.iter().flat_map(|&mapping| without(mapping, &self.unmapped))
    }

    /// The extents that files will gain, and the blocks that will be free.
    pub(crate) fn new_claims(&self, tracks_free_space: bool) -> impl Iterator<Item = Claim> {
        let gained = self.claims.added.iter().map(|&claim| {
            let shareable = claim.offset & (ATTR_FORK | UNWRITTEN) == 0;
            Claim { shareable, ..claim }
        });
        let freed = self.freed.iter().filter(move |_| tracks_free_space);
        gained.chain(freed.map(|run| Claim::new(FREE, run.clone())))
    }

    fn refcounts_after(&self, records: &[Refcount]) -> (Vec<Refcount>, Vec<Range<u64>>) {
        // By whether it is staging: the owners beyond the first, or the number of stagings.
        let recorded = records.iter().map(|record| {
            if record.is_staging() {
                (true, run_of(record), 1)
            } else {
                (false, run_of(record), i64::from(record.count.get()) - 1)
            }
        });
        let changes = self.refcounts.iter().map(|(change, run)| match change {
            RefcountChange::Increase => (false, run.clone(), 1),
            RefcountChange::Decrease => (false, run.clone(), -1),
            RefcountChange::Stage => (true, run.clone(), 1),
            RefcountChange::Unstage => (true, run.clone(), -1),
        });
        let mut records = Vec::new();
        let mut freed = Vec::new();
        for (is_staging, run, count) in imbalances(recorded.chain(changes)) {
            if count < 0 {
                // More than once, or blocks that were not staged, shows as a conflict with free space.
                let times = if count == -1 && !is_staging { 1 } else { 2 };
                freed.extend(std::iter::repeat_n(run, times));
                continue;
            }
            records.push(Refcount {
                flagged_start: (run.start as u32 | if is_staging { STAGING } else { 0 }).into(),
                blocks: ((run.end - run.start) as u32).into(),
                count: u32::try_from(if is_staging { 1 } else { count + 1 })
                    .unwrap_or(u32::MAX)
                    .into(),
            });
        }
        (records, freed)
    }
}

impl Edits {
    fn note(&mut self, change: MapChange, claim: Claim) {
        let weight = if change == MapChange::Remove { -1 } else { 1 };
        self.steps.push((claim.extent_key(), claim.blocks(), weight));
        if change == MapChange::Convert {
            let before = Claim { offset: claim.offset ^ UNWRITTEN, ..claim };
            self.steps.push((before.extent_key(), before.blocks(), -1));
        }
    }

    /// Nets the steps out, since one intent can undo another.
    fn conclude(&mut self) {
        for (extent_key, run, weight) in imbalances(self.steps.drain(..)) {
            if weight < 0 {
                self.removed.entry(extent_key).or_default().insert(run);
            } else {
                let claim = Claim::with_key(extent_key, run);
                self.added.extend(std::iter::repeat_n(claim, weight.min(2) as usize));
            }
        }
        self.unmet = Mutex::new(self.removed.clone());
    }

    /// The parts of a run that no intent removes.
    pub(crate) fn remains_of(&self, claim: Claim) -> Vec<Claim> {
        let Some(removed) = self.removed.get(&claim.extent_key()).filter(|_| claim.blocks > 0)
        else {
            return vec![claim];
        };
        let mut unmet = self.unmet.lock().unwrap_or_else(PoisonError::into_inner);
        unmet.entry(claim.extent_key()).or_default().remove(claim.blocks());
        without(claim, removed)
    }
}

fn without(claim: Claim, holes: &RangeSet<u64>) -> Vec<Claim> {
    let part = |blocks| Claim {
        shareable: claim.shareable,
        ..Claim::with_key(claim.extent_key(), blocks)
    };
    holes.gaps(&claim.blocks()).map(part).collect()
}
