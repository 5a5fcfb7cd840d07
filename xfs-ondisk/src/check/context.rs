//! What every part of a running check shares.

use super::Severity;
use super::log::intents::UnfinishedIntents;
use super::options::Options;
use super::report::collector::{Collector, Problem};
use crate::check::report::unchecked::Unchecked;
use crate::format::verify::fault::Verified;
use crate::format::{Code, Expected, Fault, Geometry, Ino, Lsn, Value};
use crate::log::Replay;
use crate::volume::Observer;
use crate::{Device, Error, Place, Result, Structure, Volume};
use std::hash::{BuildHasher, Hash};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) struct Context<'a> {
    pub volume: &'a Volume,
    pub geometry: &'a Geometry,
    pub options: Options<'a>,
    pub collector: Collector,
    /// What made `volume`, if the log needed it.
    pub replay: Option<&'a Replay>,
    pub intents: &'a UnfinishedIntents,
    /// Unset while the log's head is unknown.
    pub log_head: OnceLock<Lsn>,
    pub blocks_visited: AtomicU64,
    /// Random for each run, so that no image can be built to make two sums agree.
    key: foldhash::quality::RandomState,
}

impl<'a> Context<'a> {
    pub(crate) fn new(
        volume: &'a Volume,
        options: Options<'a>,
        replay: Option<&'a Replay>,
        intents: &'a UnfinishedIntents,
    ) -> Self {
        Self {
            volume,
            geometry: volume.geometry(),
            options,
            collector: options.collector(),
            replay,
            intents,
            log_head: OnceLock::new(),
            blocks_visited: AtomicU64::new(0),
            key: Default::default(),
        }
    }

    /// A context with a collector of its own, for reading something a second time.
    pub(crate) fn muted(&self) -> Self {
        Self {
            key: self.key.clone(),
            ..Self::new(
                self.volume,
                Options { progress: None, ..self.options },
                self.replay,
                self.intents,
            )
        }
    }

    #[inline]
    pub(crate) fn fingerprint(&self, value: impl Hash) -> u64 {
        self.key.hash_one(value)
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.options.is_cancelled() || self.volume.data().is_cancelled()
    }

    /// After a cancellation reads fail, and so nothing that follows is believed.
    pub(crate) fn report(&self, problem: Problem) {
        if !self.is_cancelled() && !self.excuses(&problem.place) {
            self.collector.add(problem, Severity::Damage);
        }
    }

    /// Whether replay had to guess at this place, which is then listed as not checked.
    fn excuses(&self, place: &Place) -> bool {
        let Some(replay) = self.replay else { return false };
        let inode = place.inode.filter(|&inode| self.geometry.is_valid_inode(inode));
        let mut offsets =
            place.offset.into_iter().chain(inode.map(|inode| self.geometry.inode_offset(inode)));
        let is_guessed = offsets.any(|offset| replay.notes.guessed.contains(&offset));
        if is_guessed {
            self.collector.add_error(&Error::NotCaptured(Box::new(*place)), Severity::Damage);
        }
        is_guessed
    }

    /// Lists a part as not checked. After a cancellation, that is the one reason given.
    pub(crate) fn skip(&self, part: Unchecked<'_>) {
        if !self.is_cancelled() {
            self.collector.skip(part);
        }
    }

    /// Reports any fault, and returns the value if there is none.
    #[inline]
    pub(crate) fn verify<T>(&self, place: Place, result: Verified<T>) -> Option<T> {
        result.map_err(|fault| self.report(Problem::of(place, &fault))).ok()
    }

    /// Reports any error, and returns the value if there is none.
    #[inline]
    pub(crate) fn ok<T>(&self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.failed(error)).ok()
    }

    #[inline]
    pub(crate) fn verify_lsn(&self, lsn: Lsn) -> Verified {
        match self.log_head.get() {
            Some(&head) if lsn > head && lsn != Lsn::NONE => Err(Fault {
                expected: Expected::AtMost(Value::Lsn(head)),
                ..Fault::new(Code::LsnAhead, "lsn", Value::Lsn(lsn), Value::Lsn(head))
            }),
            _ => Ok(()),
        }
    }

    pub(crate) fn in_parallel<S: Send>(&self, worker: impl Fn() -> S + Sync) -> Vec<S> {
        crate::workers::in_parallel(self.options.threads(), worker)
    }

    /// For what old kernels and tools have left, and xfs_repair and the kernel accept: on version 4
    /// it is a warning, and passes.
    pub(crate) fn tolerate_on_v4(&self, place: Place, verified: Verified) -> Verified {
        match verified {
            Err(fault) if !self.geometry.is_v5() => {
                self.collector.add(Problem::of(place, &fault), Severity::Warning);
                Ok(())
            }
            other => other,
        }
    }

    pub(crate) fn note_cancellation(&self) {
        if self.is_cancelled() {
            self.collector.skip(Unchecked::Cancelled);
        }
    }
}

impl Observer for Context<'_> {
    #[inline]
    fn visited(&self, place: &Place, lsn: Lsn) {
        self.blocks_visited.fetch_add(1, Relaxed);
        self.verify(*place, self.verify_lsn(lsn));
    }

    /// A crash leaves one behind, which the kernel ignores. On any other inode it is damage.
    fn passes_over_half_written(&self, inode: Ino, fault: &Fault) -> bool {
        let is_logged = self.intents.is_logged(inode);
        if is_logged {
            let problem = Problem::of(Place::in_inode(Structure::Attributes, inode), fault);
            self.collector.add(problem, Severity::Warning);
        }
        is_logged
    }

    fn failed(&self, error: Error) -> Result<()> {
        let short = self.volume.data().size() < self.geometry.bytes(self.geometry.data_blocks);
        match &error {
            Error::Cancelled => return Err(error),
            Error::Corrupt(corruption) if self.excuses(&corruption.place) => {}
            // That the device is short has its own finding.
            Error::Read { source, .. }
                if short && source.kind() == std::io::ErrorKind::UnexpectedEof =>
            {
                self.skip(Unchecked::PastEndOfDevice)
            }
            _ => self.collector.add_error(&error, Severity::Damage),
        }
        Ok(())
    }
}
