//! Runs a list of checks and barriers: in vectors where the kernel can, one by one where not.

use super::{Check, Flags, Object, Outcome};
use crate::kernel::{Call, xfs};
use crate::mount::Root;
use crate::{Errno, Error, Facility, Result};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use xfs_health_sys::*;

/// The kernel takes a page of vectors, and no page is smaller.
const MOST_VECTORS: usize = 256;
/// Left in a vector that the kernel did not reach, which would otherwise look clean.
const UNTOUCHED: i32 = i32::MAX;
const RETRIES: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// A check, with the flags that ask for repair.
    Check(Check, Flags),
    /// Stops the list if an earlier check has failed or has one of these flags.
    Barrier(Flags),
}

pub(crate) struct Engine<'a> {
    pub root: &'a Root,
    rest: Duration,
    vectored: AtomicBool,
}

fn stops(barrier: Flags, earlier: &[Outcome]) -> bool {
    let failed = |errno: Errno| !matches!(errno.0, libc::EBUSY | libc::ENOENT | libc::EUSERS);
    earlier
        .iter()
        .any(|outcome| outcome.flags.intersects(barrier) || outcome.error.is_some_and(failed))
}

impl<'a> Engine<'a> {
    pub(crate) fn new(root: &'a Root, rest: Duration, vectored: bool) -> Self {
        Self { root, rest, vectored: vectored.into() }
    }

    pub(crate) fn is_vectored(&self) -> bool {
        self.vectored.load(Relaxed)
    }

    /// Returns one outcome for each check.
    pub(crate) fn run(&self, object: Object, steps: &[Step]) -> Result<Vec<Outcome>> {
        let mut outcomes = Vec::with_capacity(steps.len());
        let mut rest = steps;
        // The kernel's barriers see only their own call, so those that earlier calls trip are ours.
        let trips = |step: &Step, earlier: &[Outcome]| matches!(*step, Step::Barrier(flags) if stops(flags, earlier));
        while let Some(first) = rest.first().filter(|step| !trips(step, &outcomes)) {
            let done = if self.is_vectored() {
                let length = rest
                    .iter()
                    .take(MOST_VECTORS)
                    .take_while(|step| !trips(step, &outcomes))
                    .count();
                self.run_vectors(object, &rest[..length], &mut outcomes)?
            } else {
                if let Step::Check(check, flags) = *first {
                    outcomes.push(self.run_single(object, check, flags)?);
                    std::thread::sleep(self.rest);
                }
                Some(1)
            };
            let Some(done) = done else { break };
            rest = &rest[done..];
        }
        let checks = steps.iter().filter_map(|step| {
            if let Step::Check(check, flags) = *step { Some((check, flags)) } else { None }
        });
        let left_out = checks.skip(outcomes.len());
        outcomes.extend(left_out.map(|(check, flags)| Outcome::not_run(object, check, flags)));
        Ok(outcomes)
    }

    /// [`run`](Self::run), again while something is busy and nothing is known to be damaged.
    pub(crate) fn run_patiently(&self, object: Object, steps: &[Step]) -> Result<Vec<Outcome>> {
        let mut outcomes = self.run(object, steps)?;
        for attempt in 0..RETRIES {
            if !outcomes.iter().any(Outcome::is_worth_retrying)
                || outcomes.iter().any(Outcome::is_damaged)
            {
                break;
            }
            std::thread::sleep(Duration::from_millis(2 << attempt));
            outcomes = self.run(object, steps)?;
        }
        Ok(outcomes)
    }

    /// Returns how many steps are done, or `None` if the kernel stopped early.
    fn run_vectors(
        &self,
        object: Object,
        steps: &[Step],
        outcomes: &mut Vec<Outcome>,
    ) -> Result<Option<usize>> {
        let vector = |step: &Step| match *step {
            Step::Check(check, flags) => xfs_scrub_vec {
                sv_type: check.raw(),
                sv_flags: flags.bits(),
                sv_ret: UNTOUCHED,
                sv_reserved: 0,
            },
            Step::Barrier(flags) => xfs_scrub_vec {
                sv_type: XFS_SCRUB_TYPE_BARRIER,
                sv_flags: flags.bits(),
                sv_ret: UNTOUCHED,
                sv_reserved: 0,
            },
        };
        let mut vectors: Vec<xfs_scrub_vec> = steps.iter().map(vector).collect();
        let head = xfs_scrub_vec_head {
            svh_rest_us: self.rest.as_micros().min(u16::MAX.into()) as u16,
            ..object.address()
        };
        match xfs::scrub_vectors(self.root.fd(), head, &mut vectors) {
            Err(Errno(libc::ENOTTY)) => {
                self.vectored.store(false, Relaxed);
                return Ok(Some(0));
            }
            result => result.map_err(|errno| Facility::Scrub.error(errno))?,
        }
        for (step, vector) in steps.iter().zip(&vectors) {
            match *step {
                _ if vector.sv_ret == UNTOUCHED => return Ok(None),
                Step::Barrier(_) if vector.sv_ret != 0 => return Ok(None),
                Step::Barrier(_) => {}
                Step::Check(check, _) => outcomes.push(self.outcome(
                    object,
                    check,
                    vector.sv_flags,
                    (vector.sv_ret != 0).then(|| Errno(-vector.sv_ret)),
                )?),
            }
        }
        Ok(Some(steps.len()))
    }

    pub(super) fn call_single(&self, object: Object, sm_type: u32, flags: Flags) -> Call<u32> {
        let address = object.address();
        let request = xfs_scrub_metadata {
            sm_type,
            sm_flags: flags.bits(),
            sm_ino: address.svh_ino,
            sm_gen: address.svh_gen,
            sm_agno: address.svh_agno,
            ..Default::default()
        };
        xfs::scrub(self.root.fd(), request).map(|answer| answer.sm_flags)
    }

    fn run_single(&self, object: Object, check: Check, flags: Flags) -> Result<Outcome> {
        match self.call_single(object, check.raw(), flags) {
            Ok(answer) => self.outcome(object, check, answer, None),
            Err(errno) => self.outcome(object, check, flags.bits(), Some(errno)),
        }
    }

    /// Errors that no other check would escape end the run.
    fn outcome(
        &self,
        object: Object,
        check: Check,
        flags: u32,
        error: Option<Errno>,
    ) -> Result<Outcome> {
        match error {
            Some(errno @ Errno(libc::ENOTTY | libc::EPERM | libc::ENOTRECOVERABLE)) => {
                Err(Facility::Scrub.error(errno))
            }
            Some(Errno(libc::ESHUTDOWN)) => Err(Error::ShutDown(self.root.path.clone())),
            Some(Errno(libc::EROFS)) => Err(Error::ReadOnly),
            _ => Ok(Outcome::new(object, check, Flags::from_bits_retain(flags), error)),
        }
    }
}
