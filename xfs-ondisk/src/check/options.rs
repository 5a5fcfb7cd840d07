//! What the caller has chosen for a check, and what it is told on the way.

use super::report::collector::Collector;
use crate::inventory::Step;
use std::sync::atomic::{AtomicBool, Ordering};

/// How far a check has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Inodes read so far, free ones among them.
    pub done: u64,
    /// Inodes to read.
    pub total: u64,
    /// After damage is found, the inodes are read once more, to learn what it costs. In a
    /// [search](Step::Search) that may follow, the two numbers count bytes.
    pub step: Step,
}

#[derive(Clone, Copy)]
pub(crate) struct Options<'a> {
    /// `None` for one to a processor.
    pub(crate) threads: Option<usize>,
    pub(crate) max_findings: usize,
    pub(crate) memory: u64,
    pub(crate) replay: bool,
    pub(crate) map: bool,
    pub(crate) lists_losses: bool,
    pub(crate) lists_cut_off: bool,
    pub(crate) is_for_here: bool,
    /// Whether to keep the place of every fault, and not to look for the paths of files.
    pub(crate) is_for_repair: bool,
    pub(crate) progress: Option<&'a (dyn Fn(Progress) + Sync)>,
    pub(crate) cancel: Option<&'a AtomicBool>,
}

impl Options<'_> {
    pub(crate) fn threads(&self) -> usize {
        self.threads.unwrap_or_else(crate::workers::default_threads)
    }

    pub(crate) fn collector(&self) -> Collector {
        if self.is_for_repair {
            Collector::blaming(self.max_findings)
        } else {
            Collector::new(self.max_findings)
        }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }
}
