//! What a walk reads through: it says what it will need, many ranges at a time, and gets the bytes.

use super::buffers::size_for;
use super::queue::LONGEST_READ;
use super::scheduler::{Piece, Recipient, Scheduler};
use bytes::Bytes;
use std::io;
use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// How soon a wait for the disk notices a cancellation.
pub(crate) const PATIENCE: Duration = Duration::from_millis(50);

/// One thread's view of a device.
pub(crate) struct Blocks {
    scheduler: Scheduler,
    /// What a sweep has read for the unit in hand, and what the last `load` has. Both are in disk order.
    pub(crate) prepared: Vec<Piece>,
    loaded: Vec<Piece>,
    /// In a rehearsal nothing is read. What would have been is listed here.
    pub(crate) rehearsal: Option<Rehearsal>,
    wanted: Vec<Range<u64>>,
}

pub(crate) struct Rehearsal {
    pub missing: Vec<Range<u64>>,
    /// How much more may be listed, in bytes.
    pub room: u64,
}

impl Recipient for mpsc::Sender<Piece> {
    fn deliver(&self, _: u64, piece: Piece) {
        // After a cancellation nobody waits.
        _ = self.send(piece);
    }
}

impl Blocks {
    pub(crate) fn new(scheduler: &Scheduler) -> Self {
        Self {
            scheduler: scheduler.clone(),
            prepared: Vec::new(),
            loaded: Vec::new(),
            rehearsal: None,
            wanted: Vec::new(),
        }
    }

    /// How many bytes to `load` at once: for memory, few enough to stay in the processor's cache,
    /// and for a disk, enough to fill its queue.
    #[inline]
    pub(crate) fn window(&self) -> usize {
        if self.scheduler.is_slow() { 2 << 20 } else { LONGEST_READ as usize }
    }

    /// The bytes of `range`, if they have been read ahead. It never waits for the device.
    pub(crate) fn at_hand(&self, range: Range<u64>) -> Option<Bytes> {
        let from = self.prepared.partition_point(|piece| piece.range.start <= range.start);
        let mut parts = Vec::new();
        let mut start = range.start;
        for Piece { range: whole, bytes } in &self.prepared[from.checked_sub(1)?..] {
            if start == range.end || !whole.contains(&start) {
                break;
            }
            let end = whole.end.min(range.end);
            parts.push(
                bytes.as_ref()?.slice((start - whole.start) as usize..(end - whole.start) as usize),
            );
            start = end;
        }
        match parts.len() {
            _ if start < range.end => None,
            1 => parts.pop(),
            _ => Some(parts.concat().into()),
        }
    }

    /// Runs `walk` without touching the device, and says whether all that it wanted was at hand.
    pub(crate) fn has_all_for(&mut self, walk: impl FnOnce(&mut Self)) -> bool {
        self.rehearsal = Some(Rehearsal { missing: Vec::new(), room: 1 });
        walk(self);
        self.rehearsal.take().is_some_and(|rehearsal| rehearsal.missing.is_empty())
    }

    /// Whether this is a rehearsal that has listed all that it may.
    pub(crate) fn has_rehearsed_enough(&self) -> bool {
        self.rehearsal.as_ref().is_some_and(|rehearsal| rehearsal.room == 0)
    }

    /// Reads `ranges`, in place of those of the last call. A failure waits for [`get`](Self::get).
    pub(crate) fn load(&mut self, ranges: impl Iterator<Item = Range<u64>>) {
        let mut wanted = std::mem::take(&mut self.wanted);
        wanted.extend(ranges.filter(|range| {
            find(&self.prepared, range).is_none() && self.at_hand(range.clone()).is_none()
        }));
        if let Some(rehearsal) = &mut self.rehearsal {
            wanted.drain(..).for_each(|range| rehearsal.note(range));
        } else if wanted.iter().any(|range| find(&self.loaded, range).is_none()) {
            join_neighbours(&mut wanted);
            self.loaded.clear();
            if self.scheduler.is_slow() && wanted.len() > 1 {
                self.load_together(&wanted);
            } else {
                self.loaded
                    .extend(wanted.iter().map(|range| self.scheduler.read_ahead(range.clone())));
            }
        }
        wanted.clear();
        self.wanted = wanted;
    }

    fn load_together(&mut self, ranges: &[Range<u64>]) {
        let (sender, answers) = mpsc::channel();
        self.scheduler.request(
            ranges.iter().cloned(),
            &(Arc::new(sender) as Arc<dyn Recipient>),
            0,
        );
        while self.loaded.len() < ranges.len() && !self.scheduler.is_cancelled() {
            self.loaded.extend(answers.recv_timeout(PATIENCE));
        }
        self.loaded.sort_unstable_by_key(|piece| piece.range.start);
    }

    /// The bytes of `range`: from what was read ahead, or else from the device.
    #[inline]
    pub(crate) fn get(&mut self, range: Range<u64>) -> io::Result<Bytes> {
        let piece = find(&self.prepared, &range).or_else(|| find(&self.loaded, &range));
        if let Some(Piece { range: whole, bytes: Some(bytes) }) = piece {
            return Ok(bytes
                .slice((range.start - whole.start) as usize..(range.end - whole.start) as usize));
        }
        if let Some(joined) = self.at_hand(range.clone()) {
            return Ok(joined);
        }
        let Some(rehearsal) = &mut self.rehearsal else { return self.scheduler.read(range) };
        if piece.is_none() {
            rehearsal.note(range);
        }
        Err(io::ErrorKind::WouldBlock.into())
    }

    /// [`get`](Self::get) for something that lies in several places.
    pub(crate) fn get_joined(
        &mut self,
        ranges: impl IntoIterator<Item = Range<u64>>,
    ) -> io::Result<Bytes> {
        let mut ranges = ranges.into_iter();
        let Some(first) = ranges.next() else { return Ok(Bytes::new()) };
        let first = self.get(first)?;
        let Some(second) = ranges.next() else { return Ok(first) };
        let mut joined = first.to_vec();
        for range in [second].into_iter().chain(ranges) {
            joined.extend_from_slice(&self.get(range)?);
        }
        Ok(joined.into())
    }
}

impl Rehearsal {
    fn note(&mut self, range: Range<u64>) {
        if self.room > 0 {
            self.room = self.room.saturating_sub(memory_for(&range));
            self.missing.push(range);
        }
    }
}

pub(crate) fn memory_for(range: &Range<u64>) -> u64 {
    size_for((range.end - range.start) as usize) as u64
}

#[inline]
fn find<'a>(pieces: &'a [Piece], range: &Range<u64>) -> Option<&'a Piece> {
    let after = pieces.partition_point(|piece| piece.range.start <= range.start);
    pieces[..after].last().filter(|piece| range.end <= piece.range.end)
}

/// Sorts `ranges`, and joins those that touch. Each stays whole within one of the results.
pub(crate) fn join_neighbours(ranges: &mut Vec<Range<u64>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, run| {
        let fits = next.start <= run.end && next.end - run.start <= LONGEST_READ;
        let joins = fits || next.start < run.end;
        if joins {
            run.end = run.end.max(next.end);
        }
        joins
    });
}
