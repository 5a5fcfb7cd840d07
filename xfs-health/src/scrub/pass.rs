//! One pass over the whole file system: groups, then inodes, then what sums them up.

use super::engine::Step;
use super::{
    Check, Coverage, Engine, Flags, FsCheck, InodeCheck, Object, Outcome, Progress, ScrubAll,
    Summary, plan,
};
use crate::coverage::{Ending, Statement};
use crate::inodes::{Chunk, Listed, Lookup};
use crate::{Errno, Error, FsParts, Geometry, Ino, Inode, InodeParts, Result, Verdict};
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

const MOST_FINDINGS: usize = 10_000;

/// What a pass has found.
#[derive(Default)]
pub(super) struct Pass {
    pub damaged: BTreeSet<Outcome>,
    pub not_checked: BTreeSet<Outcome>,
    pub warnings: BTreeSet<Outcome>,
    pub omitted: u64,
    pub interruptions: BTreeSet<String>,
    pub covered: Coverage,
    ending: Ending,
    /// Whether some quota file was there to be checked.
    has_quotas: bool,
    stopped: bool,
}

struct Runner<'a> {
    engine: &'a Engine<'a>,
    options: &'a ScrubAll<'a>,
    total_inodes: u64,
    pass: Mutex<Pass>,
}

impl Pass {
    pub(super) fn run(engine: &Engine<'_>, options: &ScrubAll<'_>) -> Result<Self> {
        let root = engine.root;
        let geometry = &engine.root.geometry;
        let in_use = |status: crate::status::Status| {
            status.ags.iter().map(|ag| u64::from(ag.inodes.saturating_sub(ag.free_inodes))).sum()
        };
        let total_inodes = options.progress.and_then(|_| root.status().ok()).map_or(0, in_use);
        let runner = Runner { engine, options, total_inodes, pass: Mutex::default() };
        let run_list = |(object, steps): (Object, Vec<Step>)| runner.scrub(object, &steps);

        runner.in_parallel(
            geometry.ags().map(|ag| (Object::Ag(ag), plan::for_ag(geometry.ag_parts()))),
            run_list,
        );
        runner.in_parallel(
            geometry.rt_groups().map(|group| {
                (Object::RtGroup(group), plan::for_rt_group(geometry.rt_group_parts(group)))
            }),
            run_list,
        );
        let chunks = interleave(geometry.ags().map(|ag| root.chunks_of(ag, 0)), options.threads);
        runner.in_parallel(chunks, |listed| runner.scrub_chunk(listed?));
        runner.in_parallel(plan::for_metadata_paths(geometry).into_iter(), run_list);
        runner.in_parallel(
            plan::for_file_system(FsParts::all() - FsParts::COUNTERS).into_iter(),
            run_list,
        );
        runner.in_parallel(plan::for_file_system(FsParts::COUNTERS).into_iter(), run_list);

        let mut pass = runner.pass.into_inner().unwrap_or_else(PoisonError::into_inner);
        pass.covered.fallback = !engine.is_vectored();
        // Without quotas their counts are absent too, and nothing is missed.
        let has_quotas = pass.has_quotas;
        pass.covered
            .unsupported
            .retain(|&check| has_quotas || check != FsCheck::QuotaCounts.into());
        match root.last_look() {
            Ok(ending) => pass.ending = ending,
            Err(error) => pass.stop(&error),
        }
        Ok(pass)
    }

    pub(super) fn verdict(&self, geometry: &Geometry) -> Verdict {
        let Coverage { allocation_groups, realtime_groups, inodes, .. } = self.covered;
        // Inodes come and go, so their number proves little; but every file system has one.
        let statement = Statement {
            planned: u64::from(geometry.ag_count) + geometry.rt_groups().count() as u64 + 1,
            done: u64::from(allocation_groups) + u64::from(realtime_groups) + inodes.min(1),
            gaps: self.not_checked.len() + self.interruptions.len(),
            ending: self.ending,
        };
        statement.verdict(!self.damaged.is_empty())
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.stopped
    }

    /// What was found so far stands, so even an error only ends the pass.
    fn stop(&mut self, why: &Error) {
        self.stopped = true;
        self.ending = Ending::after(why);
        self.interruptions.insert(format!("the rest: {why}"));
    }

    fn record(&mut self, outcome: Outcome) {
        // A file system needs no feature for these, so "absent" means that the kernel lacks the check.
        let is_universal = matches!(
            outcome.check,
            Check::FileSystem(FsCheck::LinkCounts | FsCheck::Counters | FsCheck::QuotaCounts)
        );
        self.has_quotas |=
            outcome.check.is_of_quota_records() && outcome.summary != Summary::Absent;
        let list = match (outcome.verdict(), outcome.summary, outcome.object) {
            (Verdict::Damaged, ..) => &mut self.damaged,
            (Verdict::Unknown, ..) | (_, Summary::Absent, Object::Ag(_) | Object::RtGroup(_)) => {
                &mut self.not_checked
            }
            (_, Summary::Warning, _) => &mut self.warnings,
            (_, Summary::CouldBeOptimised, _) => return self.covered.could_be_optimised += 1,
            (_, Summary::Absent, _) if is_universal => {
                return self.covered.unsupported.push(outcome.check);
            }
            _ => return,
        };
        list.insert(outcome);
        if list.len() > MOST_FINDINGS {
            list.pop_last();
            self.omitted += 1;
        }
    }
}

/// Takes from `width` lists in turn, so that threads work in different AGs and wait less for locks.
fn interleave<I: Iterator>(
    mut lists: impl Iterator<Item = I>,
    width: usize,
) -> impl Iterator<Item = I::Item> {
    let mut open: std::collections::VecDeque<I> = lists.by_ref().take(width).collect();
    std::iter::from_fn(move || {
        loop {
            let mut list = open.pop_front()?;
            match list.next() {
                Some(item) => {
                    open.push_back(list);
                    return Some(item);
                }
                None => open.extend(lists.next()),
            }
        }
    })
}

impl Runner<'_> {
    fn pass(&self) -> MutexGuard<'_, Pass> {
        self.pass.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn should_stop(&self) -> bool {
        let mut pass = self.pass();
        if self.options.cancel.is_some_and(|flag| flag.load(Relaxed)) {
            pass.stop(&Error::Cancelled);
        }
        pass.stopped
    }

    fn in_parallel<T>(
        &self,
        tasks: impl Iterator<Item = T> + Send,
        work: impl Fn(T) -> Result<()> + Sync,
    ) {
        let tasks = Mutex::new(tasks.fuse());
        let next = || tasks.lock().unwrap_or_else(PoisonError::into_inner).next();
        let worker = || {
            while let Some(task) = next().filter(|_| !self.should_stop()) {
                work(task).unwrap_or_else(|error| self.pass().stop(&error));
            }
        };
        std::thread::scope(|scope| {
            // If the system refuses a thread, the others do its share.
            (1..self.options.threads)
                .for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, worker)));
            worker();
        });
    }

    fn scrub(&self, object: Object, steps: &[Step]) -> Result<()> {
        let outcomes = self.engine.run_patiently(object, steps)?;
        let mut pass = self.pass();
        pass.covered.allocation_groups += u32::from(matches!(object, Object::Ag(_)));
        pass.covered.realtime_groups += u32::from(matches!(object, Object::RtGroup(_)));
        for outcome in outcomes {
            pass.record(outcome);
        }
        Ok(())
    }

    /// Notes something that cannot be checked, while the rest still can.
    fn leave_out(&self, what: impl ToString) -> Result<()> {
        self.pass().interruptions.insert(what.to_string());
        Ok(())
    }

    fn scrub_chunk(&self, listed: Listed<Chunk>) -> Result<()> {
        let chunk = match listed {
            Listed::Found(chunk) => chunk,
            Listed::Unlisted(unlisted) => return self.leave_out(unlisted),
        };
        let inodes = match self.engine.root.look_up_chunk(chunk) {
            Err(error @ Error::Idmapped(_)) => {
                return self.leave_out(format_args!("the inodes: {error}"));
            }
            inodes => inodes?,
        };
        for (number, lookup) in inodes {
            let outcomes = self.engine.scrub_inode(number, lookup)?;
            let mut pass = self.pass();
            pass.covered.inodes += u64::from(!outcomes.is_empty());
            for outcome in outcomes {
                pass.record(outcome);
            }
        }
        let done = self.pass().covered.inodes;
        if let Some(callback) = &self.options.progress {
            callback(Progress { done, total: self.total_inodes.max(done) });
        }
        Ok(())
    }
}

impl Engine<'_> {
    pub(crate) fn scrub_inode(&self, number: Ino, lookup: Lookup) -> Result<Vec<Outcome>> {
        match lookup {
            Lookup::Absent => Ok(Vec::new()),
            Lookup::Loaded(stat) => self.run_patiently(
                Object::Inode(stat.inode),
                &plan::for_inode(plan::inode_parts(&self.root.geometry, stat.kind)),
            ),
            Lookup::Unloadable(errno) => {
                self.scrub_unloadable(Object::Inode(Inode { number, generation: None }), errno)
            }
        }
    }

    /// Scrub may call such an inode absent, but it is in use: failing to load it is the finding.
    fn scrub_unloadable(&self, object: Object, errno: Errno) -> Result<Vec<Outcome>> {
        let outcomes = self.run_patiently(object, &plan::for_inode(InodeParts::CORE))?;
        if outcomes.iter().any(Outcome::is_damaged) {
            return Ok(outcomes);
        }
        Ok(vec![Outcome::new(object, InodeCheck::Core.into(), Flags::empty(), Some(errno))])
    }
}
