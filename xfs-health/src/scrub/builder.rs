//! Chosen checks on one object.

use super::engine::{Engine, Step};
use super::{Flags, Object, Outcome, Target, plan};
use crate::Mistake;
use crate::{Facility, Mount, Parts, Result};
use std::marker::PhantomData;
use std::time::Duration;

/// A list of checks and barriers for one object. It may be of any length.
#[derive(Clone, Debug)]
#[must_use = "a scrub does nothing until it is run"]
pub struct Scrub<'a, T> {
    mount: &'a Mount,
    object: Object,
    steps: Vec<Step>,
    rest: Duration,
    vectored: bool,
    target: PhantomData<T>,
}

impl Mount {
    /// Prepares checks of one object.
    #[doc(alias("XFS_IOC_SCRUBV_METADATA", "XFS_IOC_SCRUB_METADATA"))]
    pub fn scrub<T: Target>(&self, target: T) -> Scrub<'_, T> {
        Scrub {
            mount: self,
            object: target.into(),
            steps: Vec::new(),
            rest: Duration::ZERO,
            vectored: true,
            target: PhantomData,
        }
    }

    /// Checks just what a sickness mark or an event names, and tries again while it is busy.
    ///
    /// Some marks have no check of their own, such as [`AgParts::INODES`](crate::AgParts::INODES);
    /// only [`scrub_all`](Self::scrub_all) covers those.
    pub fn scrub_parts(&self, parts: Parts) -> Result<Vec<Outcome>> {
        Engine::new(&self.root()?, Duration::ZERO, true).scrub_parts(parts)
    }

    /// Erases the kernel's memory of sick inodes that it has dropped from its cache.
    ///
    /// That memory is all that tells of them, so call this only after a clean scrub of every
    /// inode, as [`scrub_all`](Self::scrub_all) does. Returns `false`, and erases nothing, if
    /// other metadata is still marked as sick.
    #[doc(alias = "XFS_SCRUB_TYPE_HEALTHY")]
    pub fn forget_sick_inodes(&self) -> Result<bool> {
        Engine::new(&self.root()?, Duration::ZERO, false).forget_sick_inodes()
    }
}

impl Engine<'_> {
    pub(crate) fn scrub_parts(&self, parts: Parts) -> Result<Vec<Outcome>> {
        let mut outcomes = Vec::new();
        for (object, steps) in plan::for_parts(&self.root.geometry, parts) {
            outcomes.extend(self.run_patiently(object, &steps)?);
        }
        Ok(outcomes)
    }

    pub(super) fn forget_sick_inodes(&self) -> Result<bool> {
        match self.call_single(
            Object::FileSystem,
            xfs_health_sys::XFS_SCRUB_TYPE_HEALTHY,
            Flags::empty(),
        ) {
            Ok(flags) => Ok(flags == 0),
            // A kernel without this call has no such memory either.
            Err(crate::Errno(libc::ENOENT)) => Ok(true),
            Err(errno) => Err(Facility::Scrub.error(errno)),
        }
    }
}

impl<T: Target> Scrub<'_, T> {
    fn step(mut self, step: Step) -> Self {
        self.steps.push(step);
        self
    }

    /// Adds a check.
    pub fn check(self, check: T::Check) -> Self {
        self.step(Step::Check(check.into(), Flags::empty()))
    }

    /// Adds several checks.
    pub fn checks(self, checks: impl IntoIterator<Item = T::Check>) -> Self {
        checks.into_iter().fold(self, Self::check)
    }

    /// Adds a check that repairs or optimises if there is need. A repair can discard data and names.
    ///
    /// Leave an [`Inode`](crate::Inode) with no generation to an offline repair: Linux 7.2 crashes on it.
    pub fn repair(self, check: T::Check) -> Self {
        self.step(Step::Check(check.into(), Flags::REPAIR))
    }

    /// Adds a check that rebuilds the metadata even if it is sound.
    pub fn rebuild(self, check: T::Check) -> Self {
        self.step(Step::Check(check.into(), Flags::REPAIR | Flags::FORCE_REBUILD))
    }

    /// Stops here if an earlier check is corrupt, inconsistent or has failed.
    pub fn barrier(self) -> Self {
        self.barrier_on(Flags::CORRUPT | Flags::INCONSISTENT)
    }

    /// Stops here if an earlier check has one of the answers in `flags`, or has failed. A check
    /// that is absent or busy has not failed.
    pub fn barrier_on(self, flags: Flags) -> Self {
        self.step(Step::Barrier(flags & (Flags::all() - Flags::REPAIR - Flags::FORCE_REBUILD)))
    }

    /// Pauses after each check. In a vectored call the kernel pauses for at most 65 ms.
    pub fn rest(self, rest: Duration) -> Self {
        Self { rest, ..self }
    }

    /// Makes one call for each check, as on a kernel before 6.10.
    pub fn force_fallback(self, force: bool) -> Self {
        Self { vectored: !force, ..self }
    }

    /// Runs the list, and returns one outcome for each check, in order.
    pub fn run(self) -> Result<Vec<Outcome>> {
        let root = self.mount.root()?;
        let exists = match self.object {
            Object::Ag(ag) => ag.0 < root.geometry.ag_count,
            Object::RtGroup(group) => root.geometry.rt_groups().any(|own| own == group),
            // The kernel would take 0 to mean the root directory.
            Object::Inode(inode) => inode.number.0 != 0,
            _ => true,
        };
        if !exists {
            return Err(Mistake::NoSuchObject.error(&[&self.object]));
        }
        Engine::new(&root, self.rest, self.vectored).run(self.object, &self.steps)
    }
}
