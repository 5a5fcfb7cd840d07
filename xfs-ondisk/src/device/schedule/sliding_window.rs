//! Streams a device past a reader, which sees a stretch before and behind the place that it is at.
//!
//! A [`Sweep`](crate::device::Sweep) reads only what is known to be needed, and so comes back for each link
//! of a chain. Where nearly everything is needed, a hard disk does better to read it all, once.

use super::blocks::{Blocks, PATIENCE};
use super::scheduler::{Piece, Recipient, Scheduler};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, mpsc};

/// How much of the plan the reader sees on each side of its place, in bytes of the device.
const VIEW: u64 = 16 << 20;
/// How many bytes may be on their way beyond that, so that the disk never waits for the reader.
const IN_FLIGHT: u64 = 16 << 20;
const MOST_REQUESTS: usize = 256;

pub(crate) struct SlidingWindow<'a, P> {
    scheduler: &'a Scheduler,
    plan: P,
    /// In the order of the plan. Each gets its piece when that comes.
    requested: VecDeque<(Range<u64>, Option<Piece>)>,
    requested_bytes: u64,
    mailbox: Arc<dyn Recipient>,
    answers: mpsc::Receiver<Piece>,
}

impl<'a, P: Iterator<Item = Range<u64>>> SlidingWindow<'a, P> {
    /// `plan` is what to read: short ranges in the order of the disk, which do not overlap.
    pub(crate) fn new(scheduler: &'a Scheduler, plan: P) -> Self {
        let (sender, answers) = mpsc::channel();
        let mailbox = Arc::new(sender);
        Self { scheduler, plan, requested: VecDeque::new(), requested_bytes: 0, mailbox, answers }
    }

    /// Moves forward to `offset`. What the plan has around it is then at hand in `blocks`.
    pub(crate) fn advance(&mut self, offset: u64, blocks: &mut Blocks) {
        let passed =
            blocks.prepared.partition_point(|it| it.range.end < offset.saturating_sub(VIEW));
        blocks.prepared.drain(..passed);
        while !self.scheduler.is_cancelled() {
            self.request_more();
            match self.requested.front_mut() {
                Some((range, _)) if range.start > offset.saturating_add(VIEW) => return,
                Some((range, piece @ Some(_))) => {
                    self.requested_bytes -= range.end - range.start;
                    blocks.prepared.extend(piece.take());
                    self.requested.pop_front();
                }
                Some(_) => self.await_answer(),
                None => return,
            }
        }
    }

    fn request_more(&mut self) {
        let mut new = Vec::new();
        while self.requested_bytes < IN_FLIGHT
            && self.requested.len() < MOST_REQUESTS
            && let Some(range) = self.plan.next()
        {
            self.requested_bytes += range.end - range.start;
            self.requested.push_back((range.clone(), None));
            new.push(range);
        }
        if !new.is_empty() {
            self.scheduler.request(new, &self.mailbox, 0);
        }
    }

    fn await_answer(&mut self) {
        if let Ok(piece) = self.answers.recv_timeout(PATIENCE) {
            let index = self.requested.partition_point(|(it, _)| it.start < piece.range.start);
            self.requested[index].1 = Some(piece);
        }
    }
}
