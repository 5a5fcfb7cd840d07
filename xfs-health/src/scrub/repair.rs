//! Repairs in the order of dependency, each verified by a new check.

use super::engine::Step;
use super::{Engine, Flags, Object, Outcome, Summary, plan};
use crate::{Error, Parts, Result};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A repair lets the checks behind its barrier run, which may find more; an inode has five stages.
const MOST_TURNS: usize = 6;

impl Engine<'_> {
    /// Repairs the objects of `damaged`, which is in the order of dependency.
    pub(super) fn repair_all(
        &self,
        damaged: &BTreeSet<Outcome>,
        cancel: Option<&AtomicBool>,
        repaired: &mut Vec<Outcome>,
    ) -> Result<()> {
        let geometry = &self.root.geometry;
        let mut done = BTreeSet::new();
        for outcome in damaged {
            let object = outcome.object;
            if cancel.is_some_and(|flag| flag.load(Relaxed)) {
                return Err(Error::Cancelled);
            }
            let scrub = || match object {
                Object::Ag(_) => self.run_patiently(object, &plan::for_ag(geometry.ag_parts())),
                Object::RtGroup(group) => {
                    self.run_patiently(object, &plan::for_rt_group(geometry.rt_group_parts(group)))
                }
                // Its type says which checks it gets.
                Object::Inode(inode) => {
                    self.scrub_inode(inode.number, self.root.look_up(inode.number)?)
                }
                _ => self.run_patiently(object, &[Step::Check(outcome.check, Flags::empty())]),
            };
            if object == Object::FileSystem || done.insert(object) {
                self.repair(scrub, repaired)?;
            }
        }
        Ok(())
    }

    /// Repairs what a mark or an event names. Returns what was repaired and what is still damaged.
    pub(crate) fn repair_parts(&self, parts: Parts) -> Result<Vec<Outcome>> {
        let mut outcomes = Vec::new();
        for (object, steps) in plan::for_parts(&self.root.geometry, parts) {
            let remaining = self.repair(|| self.run_patiently(object, &steps), &mut outcomes)?;
            outcomes.extend(remaining);
        }
        Ok(outcomes)
    }

    /// Repairs what `scrub` finds damaged, for as long as that helps, and returns what remains.
    fn repair(
        &self,
        scrub: impl Fn() -> Result<Vec<Outcome>>,
        repaired: &mut Vec<Outcome>,
    ) -> Result<Vec<Outcome>> {
        let earlier = repaired.len();
        let mut outcomes = scrub()?;
        for _ in 0..MOST_TURNS {
            // What is only inconsistent may be the victim of what is corrupt, so it waits its turn.
            let corrupt = outcomes.iter().any(|outcome| outcome.summary == Summary::Corrupt);
            let due = |outcome: &&Outcome| {
                outcome.is_damaged() && !(corrupt && outcome.summary == Summary::Inconsistent)
            };
            let before = repaired.len();
            // Asked to repair an inode that it cannot load, Linux 7.2 follows a null pointer.
            let is_safe = |outcome: &&Outcome| {
                outcome.object.inode().is_none_or(|inode| inode.generation.is_some())
            };
            for outcome in outcomes.iter().filter(due).filter(is_safe) {
                let result = self
                    .run_patiently(outcome.object, &[Step::Check(outcome.check, Flags::REPAIR)])?
                    [0];
                // A repair that leaves other metadata to disagree with it has still changed this.
                let rebuilt = result.error.is_none()
                    && !result.flags.intersects(Flags::NO_REPAIR_NEEDED | Flags::CORRUPT);
                if rebuilt && !repaired[earlier..].iter().any(|done| done.check == result.check) {
                    repaired.push(Outcome { summary: Summary::Repaired, ..result });
                }
            }
            if repaired.len() == before {
                break;
            }
            outcomes = scrub()?;
        }
        outcomes.retain(Outcome::is_damaged);
        Ok(outcomes)
    }
}
