//! Hands out units of work, each with the blocks that it needs already read.
//!
//! Metadata is a chain of pointers: which directory blocks to read shows only in the inode. So each
//! unit is *rehearsed* ahead of its turn: a scout walks it without touching the disk, and what it
//! finds missing is queued, beside the requests of all other units. When those have come, it walks
//! again and gets one link further. The disk thus always has a long queue to sort.
//!
//! A scout only guesses. What it misses is read when it is needed, and its errors mean nothing.

use super::blocks::{Blocks, Rehearsal, join_neighbours, memory_for};
use super::mailbox::Mailbox;
use super::scheduler::{Piece, Scheduler};
use std::collections::{BTreeMap, BTreeSet};
use std::iter::Fuse;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

/// What all waiting units may hold together, in bytes. New ones start only below half of it, so
/// that those under way have room to finish.
const BUDGET: u64 = 10 << 20;
/// What one unit may hold.
const UNIT_BUDGET: u64 = 3 << 20;
const MOST_UNITS: usize = 1024;

type Scout<'a, U> = Box<dyn Fn(&U, &mut Blocks) + Sync + 'a>;

pub(crate) struct Sweep<'a, U> {
    scheduler: &'a Scheduler,
    scout: Scout<'a, U>,
    state: Mutex<State<'a, U>>,
    mailbox: Arc<Mailbox>,
    keeps_order: bool,
}

struct State<'a, U> {
    source: Fuse<Box<dyn Iterator<Item = U> + Send + 'a>>,
    /// The units under way, numbered in the order in which they came.
    units: BTreeMap<u64, Unit<U>>,
    started: u64,
    in_flight: usize,
    held: u64,
    /// The numbers of the units whose next reads wait for room.
    starved: BTreeSet<u64>,
    /// The numbers of those that have all their blocks.
    ready: BTreeSet<u64>,
}

struct Unit<U> {
    work: U,
    pieces: Vec<Piece>,
    to_request: Vec<Range<u64>>,
    in_flight: usize,
    held: u64,
}
impl<U> State<'_, U> {
    fn is_oldest(&self, number: u64) -> bool {
        self.units.first_key_value().is_some_and(|(&oldest, _)| oldest == number)
    }
}

impl<'a, U> Sweep<'a, U> {
    /// `units` should come in the order of the disk, and are handed out in the order in which they come.
    pub(crate) fn new(
        scheduler: &'a Scheduler,
        units: impl Iterator<Item = U> + Send + 'a,
        scout: impl Fn(&U, &mut Blocks) + Sync + 'a,
    ) -> Self {
        let source = (Box::new(units) as Box<dyn Iterator<Item = U> + Send>).fuse();
        let state = State {
            source,
            units: BTreeMap::new(),
            started: 0,
            in_flight: 0,
            held: 0,
            starved: BTreeSet::new(),
            ready: BTreeSet::new(),
        };
        Self {
            scheduler,
            scout: Box::new(scout),
            state: state.into(),
            mailbox: Arc::default(),
            keeps_order: true,
        }
    }

    /// Hands out each unit as soon as it has its blocks. A large directory takes several rounds of reads,
    /// and the units that wait behind it would use up the budget, and leave the disk without work.
    pub(crate) fn in_any_order(self) -> Self {
        Self { keeps_order: false, ..self }
    }

    /// The next unit, whose blocks are then in `blocks`. Threads may share the sweep. It ends early
    /// if the scheduler is cancelled.
    pub(crate) fn next(&self, blocks: &mut Blocks) -> Option<U> {
        blocks.prepared.clear();
        // One thread keeps the disk busy and waits for it, and any others wait for that thread.
        let state = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
        while !self.scheduler.is_cancelled() {
            self.take_answers(state);
            self.request_more(state);
            if state.units.is_empty() {
                return state.source.next();
            }
            if state.ready.first().is_some_and(|&it| !self.keeps_order || state.is_oldest(it)) {
                let unit = state.units.remove(&state.ready.pop_first()?)?;
                state.held -= unit.held;
                blocks.prepared = unit.pieces;
                self.request_more(state);
                return Some(unit.work);
            }
            self.mailbox.wait(state.in_flight);
        }
        None
    }

    fn take_answers(&self, state: &mut State<'a, U>) {
        for (number, piece) in self.mailbox.take() {
            state.in_flight -= 1;
            let Some(unit) = state.units.get_mut(&number) else { continue };
            unit.pieces.push(piece);
            unit.in_flight -= 1;
            if unit.in_flight == 0 {
                self.rehearse(state, number);
            }
        }
    }

    /// Finds out what a unit needs next, or that it is ready.
    fn rehearse(&self, state: &mut State<'a, U>, number: u64) {
        let Some(unit) = state.units.get_mut(&number) else { return };
        // Of two pieces that start alike, a search finds the later, so that must be the longer.
        unit.pieces.sort_unstable_by_key(|piece| (piece.range.start, piece.range.end));
        let mut blocks = Blocks::new(self.scheduler);
        blocks.prepared = std::mem::take(&mut unit.pieces);
        blocks.rehearsal =
            Some(Rehearsal { missing: Vec::new(), room: UNIT_BUDGET.saturating_sub(unit.held) });
        (self.scout)(&unit.work, &mut blocks);
        unit.pieces = blocks.prepared;
        unit.to_request = blocks.rehearsal.map(|rehearsal| rehearsal.missing).unwrap_or_default();
        join_neighbours(&mut unit.to_request);
        let list = if unit.to_request.is_empty() { &mut state.ready } else { &mut state.starved };
        list.insert(number);
    }

    /// Queues the reads that there is room for: first those of the oldest units, then of new ones.
    fn request_more(&self, state: &mut State<'a, U>) {
        loop {
            while let Some(&number) = state.starved.first() {
                let is_oldest = state.is_oldest(number);
                let Some(unit) = state.units.get_mut(&number) else { return };
                let needed: u64 = unit.to_request.iter().map(memory_for).sum();
                // It may be that nothing is freed before the oldest unit is done, so that one never waits.
                if state.held + needed > BUDGET && !is_oldest {
                    return;
                }
                state.starved.pop_first();
                state.held += needed;
                unit.held += needed;
                unit.in_flight = unit.to_request.len();
                state.in_flight += unit.in_flight;
                self.scheduler.request(
                    unit.to_request.drain(..),
                    &(self.mailbox.clone() as _),
                    number,
                );
            }
            let has_room = state.held < BUDGET / 2 && state.units.len() < MOST_UNITS;
            if !has_room || !self.scheduler.is_slow() {
                return;
            }
            let Some(work) = state.source.next() else { return };
            let unit =
                Unit { work, pieces: Vec::new(), to_request: Vec::new(), in_flight: 0, held: 0 };
            state.started += 1;
            state.units.insert(state.started, unit);
            self.rehearse(state, state.started);
        }
    }
}
