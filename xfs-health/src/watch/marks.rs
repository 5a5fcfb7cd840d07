//! Turns the kernel's marks into the events that would have told of them.

use super::State;
use crate::inodes::{Listed, Lookup};
use crate::monitor::{Condition, EventKind};
use crate::mount::Root;
use crate::{Ag, AgParts, Error, Ino, Parts, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// When polling, the walk over all inodes goes in slices of this length, and takes one part of the
/// time in this many.
const SLICE: Duration = Duration::from_millis(250);
const SHARE: u32 = 50;

/// How much of the walk over all inodes to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Walk {
    None,
    /// The next slice, if it is due.
    InTurn,
    /// The next slice, now.
    Slice,
    Whole,
}

/// What is sick in each object, which is keyed with no parts.
type Sick = BTreeMap<Parts, Parts>;

#[derive(Debug)]
pub(super) struct Marks {
    /// The inode at which the walk goes on.
    cursor: u64,
    next_slice: Instant,
    /// The AGs that the last whole walk could not list, and those that this one could not so far.
    /// Older kernels mark nothing then, so this is all that tells of it.
    unlisted: BTreeSet<Ag>,
    unlisted_now: BTreeSet<Ag>,
}

impl Marks {
    pub(super) fn new() -> Self {
        Self {
            cursor: 0,
            next_slice: Instant::now(),
            unlisted: BTreeSet::new(),
            unlisted_now: BTreeSet::new(),
        }
    }

    pub(super) fn is_between_walks(&self) -> bool {
        self.cursor == 0
    }

    /// Goes on with the walk, and returns the sick files that it met.
    pub(super) fn walk(
        &mut self,
        root: &Root,
        walk: Walk,
        cancel: &AtomicBool,
    ) -> Result<Vec<Parts>> {
        let started = Instant::now();
        let mut sick = Vec::new();
        match walk {
            Walk::None => return Ok(sick),
            Walk::InTurn if started < self.next_slice => return Ok(sick),
            Walk::Whole => self.cursor = 0,
            Walk::InTurn | Walk::Slice => {}
        }
        let mut is_finished = true;
        for listed in root.chunks_from(self.cursor) {
            match listed? {
                Listed::Unlisted(unlisted) => {
                    self.unlisted_now.insert(unlisted.ag);
                    self.cursor = root.geometry.inodes_of(unlisted.ag).end;
                }
                Listed::Found(chunk) => {
                    let inodes = root.look_up_chunk(chunk)?;
                    sick.extend(
                        inodes.into_iter().filter_map(|(number, lookup)| lookup.sickness(number)),
                    );
                    self.cursor = chunk.end();
                }
            }
            if walk == Walk::Whole && cancel.load(Relaxed) {
                return Err(Error::Cancelled);
            }
            if walk != Walk::Whole && started.elapsed() > SLICE {
                is_finished = false;
                break;
            }
        }
        if is_finished {
            self.cursor = 0;
            self.unlisted = std::mem::take(&mut self.unlisted_now);
        }
        self.next_slice = started + started.elapsed() * SHARE;
        Ok(sick)
    }

    /// How the marks differ from `state`: those of the groups, of the files that the walk found or
    /// that are known to be sick, and of `suspects`.
    pub(super) fn changes(
        &self,
        root: &Root,
        state: &State,
        walked: Vec<Parts>,
        suspects: &[Ino],
    ) -> Result<Vec<EventKind>> {
        let mut now = Sick::new();
        for parts in walked {
            add(&mut now, parts);
        }
        let known = state.sick().filter_map(|parts| Some(parts.inode()?.number));
        for number in known.chain(suspects.iter().copied()) {
            let lookup = root.look_up_if_allowed(number)?.unwrap_or(Lookup::Absent);
            if let Some(parts) = lookup.sickness(number) {
                add(&mut now, parts);
            }
        }
        // After the files, because loading them can mark their groups.
        for parts in root.status()?.sick {
            add(&mut now, parts);
        }
        for &group in self.unlisted.union(&self.unlisted_now) {
            add(&mut now, Parts::Ag { group, parts: AgParts::INODE_BTREE });
        }

        // A sick inode that leaves memory loses its marks, and only its AG remembers that there was one.
        let some_forgotten = now.values().any(Parts::hide_inodes);
        let mut changes = Vec::new();
        for parts in state.sick().filter(|parts| !(some_forgotten && parts.inode().is_some())) {
            let still = now.get(&parts.with_bits(0)).map_or(0, Parts::bits);
            changes.push((Condition::Healthy, parts.with_bits(parts.bits() & !still)));
        }
        for &parts in now.values() {
            changes
                .push((Condition::Sick, parts.with_bits(parts.bits() & !state.sick_among(parts))));
        }
        changes.retain(|(_, parts)| parts.bits() != 0);
        Ok(changes
            .into_iter()
            .map(|(condition, parts)| EventKind::Metadata { condition, parts })
            .collect())
    }

    /// Forgets what a repair may have mended.
    pub(super) fn forget_unlisted(&mut self, group: Ag) {
        self.unlisted.remove(&group);
        self.unlisted_now.remove(&group);
    }
}

fn add(sick: &mut Sick, parts: Parts) {
    let all = sick.entry(parts.with_bits(0)).or_insert(parts);
    *all = parts.with_bits(all.bits() | parts.bits());
}
