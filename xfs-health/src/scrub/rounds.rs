//! Runs a scrub of the whole file system: one pass, or passes and repairs in turn.

use super::ScrubAll;
use super::pass::Pass;
use super::{Engine, Finding, Flags, FsCheck, Object, Outcome, Report, engine::Step};
use crate::mount::Root;
use crate::{Errno, Error, Facility, Inode, Location, Result, Verdict};
use std::collections::BTreeMap;

/// One repair can uncover or enable the next, so repairing and scrubbing take turns.
const MOST_ROUNDS: usize = 4;

impl<'a> ScrubAll<'a> {
    /// Runs the scrub. If all is healthy, the kernel is told to forget earlier sick inodes.
    pub fn run(self) -> Result<Report> {
        let root = self.mount.root()?;
        let engine = Engine::new(&root, self.rest, self.vectored);
        engine.probe(self.repair)?;
        let mut repaired = Vec::new();
        let mut locations = BTreeMap::new();
        let mut path_failure = None;
        let mut pass = Pass::run(&engine, &self)?;
        for _ in 0..if self.repair { MOST_ROUNDS } else { 0 } {
            if pass.damaged.is_empty() || pass.is_stopped() {
                break;
            }
            // A repair can take a file's name away, so it is looked up first.
            let located = locate(&root, pass.damaged.iter(), &mut locations);
            path_failure = path_failure.or(located.err());
            let before = repaired.len();
            let repairs = engine.repair_all(&pass.damaged, self.cancel, &mut repaired);
            let next = Pass::run(&engine, &self)?;
            // A pass that was cut short must not make known damage vanish.
            let earlier = std::mem::replace(&mut pass, next).damaged;
            if pass.is_stopped() {
                let is_repaired = |old: &Outcome| {
                    repaired.iter().any(|new| (new.object, new.check) == (old.object, old.check))
                };
                pass.damaged.extend(earlier.into_iter().filter(|old| !is_repaired(old)));
            }
            if let Err(error) = &repairs
                && !pass.damaged.is_empty()
            {
                pass.interruptions.insert(format!("the repairs stopped: {error}"));
            }
            if repairs.is_err() || repaired.len() == before {
                break;
            }
        }
        let verdict = pass.verdict(&root.geometry);
        if verdict == Verdict::Healthy {
            engine.forget_sick_inodes()?;
        }
        #[cfg(feature = "tracing")]
        tracing::info!(mount = ?root.path, %verdict, damaged = pass.damaged.len(), "a scrub has ended");
        let all =
            repaired.iter().chain(&pass.damaged).chain(&pass.not_checked).chain(&pass.warnings);
        if let Some(error) = locate(&root, all, &mut locations).err().or(path_failure) {
            pass.interruptions.insert(format!("the paths of some files: {error}"));
        }
        let finding = |outcome: Outcome| {
            Finding::new(
                outcome,
                outcome
                    .object
                    .inode()
                    .map(|inode| locations.get(&inode).cloned().unwrap_or(Location::Unknown)),
            )
        };
        Ok(Report {
            verdict,
            damaged: pass.damaged.into_iter().map(finding).collect(),
            not_checked: pass.not_checked.into_iter().map(finding).collect(),
            warnings: pass.warnings.into_iter().map(finding).collect(),
            repaired: repaired.into_iter().map(finding).collect(),
            omitted: pass.omitted,
            interruptions: pass.interruptions.into_iter().collect(),
            covered: pass.covered,
        })
    }
}

/// Adds the files that have no path yet.
fn locate<'a>(
    root: &Root,
    outcomes: impl Iterator<Item = &'a Outcome>,
    known: &mut BTreeMap<Inode, Location>,
) -> Result<()> {
    let lacks_path =
        |inode: &Inode| known.get(inode).is_none_or(|location| location.paths().is_empty());
    let wanted: Vec<Inode> =
        outcomes.filter_map(|outcome| outcome.object.inode()).filter(lacks_path).collect();
    if !wanted.is_empty() {
        known.extend(root.locate(wanted)?);
    }
    Ok(())
}

impl Engine<'_> {
    /// Fails, saying why, unless the kernel can scrub here, and repair if that is asked.
    pub(crate) fn probe(&self, repair: bool) -> Result<()> {
        let flags = if repair { Flags::REPAIR } else { Flags::empty() };
        match self.run(Object::FileSystem, &[Step::Check(FsCheck::Probe.into(), flags)])?[0].error {
            None => Ok(()),
            Some(Errno(libc::EOPNOTSUPP)) if repair => Err(Error::Unsupported(Facility::Repair)),
            Some(errno) => Err(Facility::Scrub.error(errno)),
        }
    }
}
