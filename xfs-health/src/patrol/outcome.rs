//! How the schedule follows a job, and what it gets back.

use super::status::Position;
use crate::Verdict;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// How the schedule follows and stops a job.
#[derive(Debug, Default)]
pub(super) struct Control {
    pub stop: AtomicBool,
    pub done: AtomicU64,
    pub total: AtomicU64,
    /// The sector before which a scan has read everything well.
    pub sound_until: AtomicU64,
}

/// What a job has found, in the part that it has done.
pub(super) struct Outcome {
    pub verdict: Verdict,
    pub findings: Vec<String>,
    pub ending: Ending,
}

pub(super) enum Ending {
    /// The pass has reached everything.
    Complete,
    /// The pass cannot reach the rest, and a later one starts from the beginning.
    Failed,
    /// The pass goes on from here.
    Paused(Position),
    /// No such pass is possible here, for this reason.
    NotCovered(String),
}

impl Outcome {
    pub(super) fn not_covered(why: impl ToString) -> Self {
        Self {
            verdict: Verdict::Unknown,
            findings: Vec::new(),
            ending: Ending::NotCovered(why.to_string()),
        }
    }
}

impl Control {
    pub(super) fn record(&self, done: u64, total: u64) {
        self.total.store(total, Relaxed);
        self.done.store(done, Relaxed);
    }
}
