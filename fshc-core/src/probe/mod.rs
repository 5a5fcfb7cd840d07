//! The standard probes, which work on any file system: first the root, then reads and writes.
//!
//! Two rules shape them. Healthy needs I/O that reached the device, so successes are counted as well
//! as failures. And errors come in bursts on sound disks, as when a path fails over, so no pass
//! condemns a disk alone: the first with errors is followed by a pause and another.

mod no_space;
mod read;
mod root;
mod sample;
mod tally;
mod write;

pub(crate) use root::{RootFault, open_root};
pub(crate) use tally::Sore;

use crate::mounts::facts::Facts;
use crate::{Context, Verdict};
use rustix::fd::OwnedFd;
use sample::Sampler;
use tally::Tally;

/// What the standard probes have found.
pub(crate) struct Probed {
    pub verdict: Verdict,
    /// What still failed in the last pass. The next check tries it again, so that it adds up.
    pub sores: Vec<Sore>,
    /// `None` if the root did not open.
    pub facts: Option<Facts>,
    /// Whether a write went through, or on a read-only mountpath a read.
    pub takes_io: bool,
}

impl From<Verdict> for Probed {
    fn from(verdict: Verdict) -> Self {
        Self { verdict, sores: Vec::new(), facts: None, takes_io: false }
    }
}

/// `sores` are those of the last check.
pub(crate) fn run(context: &Context<'_>, sores: &[Sore]) -> Probed {
    // All further I/O goes through this descriptor, so none can land on the bare directory that an
    // unmount leaves behind.
    let (root, facts) =
        match root::retry_once(context, || open_root(context.mountpath(), context.checkers)) {
            Ok(opened) => opened,
            Err(fault) => return Probed { sores: sores.into(), ..fault.verdict().into() },
        };
    let is_meant_read_only = facts.read_only && context.mountpath().read_only;
    let mut tally = Tally::new(context, facts.device.is_some(), !is_meant_read_only);
    let mut sampler = Sampler::new(&root);

    let reported = context
        .offenders()
        .iter()
        .filter_map(|path| path.strip_prefix(&context.mountpath().path).ok());
    let reported =
        reported.filter(|path| sores.iter().all(|sore| sore.path != *path)).map(Sore::file);
    let mut to_revisit: Vec<Sore> = sores.iter().cloned().chain(reported).collect();
    let mut fault = Verdict::Skipped;
    for pass in 1.. {
        let files = context.config().test_files * pass.min(2);
        if let Err(root_fault) =
            one_pass(&root, &facts, &mut sampler, &to_revisit, files, &mut tally)
        {
            fault = root_fault.verdict();
            break;
        }
        if tally.is_first_pass_with_errors() {
            context.pause();
        } else if pass >= 2 {
            break;
        }
        // A pass with errors may have ended before it came to all that was reported.
        to_revisit = tally.next_pass(to_revisit);
    }
    let takes_io = tally.takes_io();
    let (verdict, sores) = tally.finish();
    Probed { verdict: verdict.and(fault), sores, facts: Some(facts), takes_io }
}

fn one_pass(
    root: &OwnedFd,
    facts: &Facts,
    sampler: &mut Sampler<'_>,
    to_revisit: &[Sore],
    files: u32,
    tally: &mut Tally<'_>,
) -> Result<(), RootFault> {
    for sore in to_revisit {
        if !tally.has_seen_enough() {
            sampler.revisit(sore, tally);
        }
    }
    sampler.read_some(files, tally)?;
    if tally.should_write {
        write::probe(root, files, tally);
    }
    if let Some(device) = facts.device.filter(|_| tally.has_nothing_else_to_try()) {
        read::device(device, tally);
    }
    Ok(())
}
