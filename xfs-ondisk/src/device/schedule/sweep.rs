//! Hands out units of work in order, each with the blocks that it needs already read.
//!
//! Metadata is a chain of pointers: which directory blocks to read shows only in the inode. So each
//! unit is *rehearsed* ahead of its turn: a scout walks it without touching the disk, and what it
//! finds missing is queued, beside the requests of all other units. When those have come, it walks
//! again and gets one link further. The disk thus always has a long queue to sort.
//!
//! A scout only guesses. What it misses is read when it is needed, and its errors mean nothing.

use super::blocks::{Blocks, PATIENCE, Rehearsal, join_neighbours, memory_for};
use super::scheduler::{Piece, Recipient, Scheduler};
use std::collections::{BTreeSet, VecDeque};
use std::iter::Fuse;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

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
}

struct State<'a, U> {
    source: Fuse<Box<dyn Iterator<Item = U> + Send + 'a>>,
    /// The units under way. The first has the number `first`.
    units: VecDeque<Unit<U>>,
    first: u64,
    held: u64,
    /// The numbers of the units whose next reads wait for room.
    starved: BTreeSet<u64>,
}

struct Unit<U> {
    work: U,
    pieces: Vec<Piece>,
    to_request: Vec<Range<u64>>,
    in_flight: usize,
    held: u64,
}

/// Where the reading threads leave their answers.
#[derive(Default)]
struct Mailbox {
    answers: Mutex<Vec<(u64, Piece)>>,
    has_answers: Condvar,
}

impl Recipient for Mailbox {
    fn deliver(&self, unit: u64, piece: Piece) {
        lock(&self.answers).push((unit, piece));
        self.has_answers.notify_one();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a, U> Sweep<'a, U> {
    /// `units` should come in the order of the disk.
    pub(crate) fn new(
        scheduler: &'a Scheduler,
        units: impl Iterator<Item = U> + Send + 'a,
        scout: impl Fn(&U, &mut Blocks) + Sync + 'a,
    ) -> Self {
        let source = (Box::new(units) as Box<dyn Iterator<Item = U> + Send>).fuse();
        let state =
            State { source, units: VecDeque::new(), first: 0, held: 0, starved: BTreeSet::new() };
        Self { scheduler, scout: Box::new(scout), state: state.into(), mailbox: Arc::default() }
    }

    /// The next unit, whose blocks are then in `blocks`. Threads may share the sweep. It ends early
    /// if the scheduler is cancelled.
    pub(crate) fn next(&self, blocks: &mut Blocks) -> Option<U> {
        blocks.prepared.clear();
        // One thread keeps the disk busy and waits for it, and any others wait for that thread.
        let state = &mut *lock(&self.state);
        while !self.scheduler.is_cancelled() {
            self.take_answers(state);
            self.request_more(state);
            let Some(front) = state.units.front() else { return state.source.next() };
            if front.in_flight == 0 && front.to_request.is_empty() {
                let unit = state.units.pop_front()?;
                state.first += 1;
                state.held -= unit.held;
                blocks.prepared = unit.pieces;
                self.request_more(state);
                return Some(unit.work);
            }
            let answers = lock(&self.mailbox.answers);
            drop(
                self.mailbox
                    .has_answers
                    .wait_timeout_while(answers, PATIENCE, |answers| answers.is_empty()),
            );
        }
        None
    }

    fn take_answers(&self, state: &mut State<'a, U>) {
        let answers = std::mem::take(&mut *lock(&self.mailbox.answers));
        for (number, piece) in answers {
            let unit = &mut state.units[(number - state.first) as usize];
            unit.pieces.push(piece);
            unit.in_flight -= 1;
            if unit.in_flight == 0 && self.rehearse(unit) {
                state.starved.insert(number);
            }
        }
    }

    /// Says whether the unit needs more.
    fn rehearse(&self, unit: &mut Unit<U>) -> bool {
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
        !unit.to_request.is_empty()
    }

    /// Queues the reads that there is room for: first those of the oldest units, then of new ones.
    fn request_more(&self, state: &mut State<'a, U>) {
        loop {
            while let Some(&number) = state.starved.first() {
                let unit = &mut state.units[(number - state.first) as usize];
                let needed: u64 = unit.to_request.iter().map(memory_for).sum();
                // Nothing is freed before the oldest unit is done, so that one never waits.
                if state.held + needed > BUDGET && number != state.first {
                    return;
                }
                state.starved.pop_first();
                state.held += needed;
                unit.held += needed;
                unit.in_flight = unit.to_request.len();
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
            let mut unit =
                Unit { work, pieces: Vec::new(), to_request: Vec::new(), in_flight: 0, held: 0 };
            if self.rehearse(&mut unit) {
                state.starved.insert(state.first + state.units.len() as u64);
            }
            state.units.push_back(unit);
        }
    }
}
