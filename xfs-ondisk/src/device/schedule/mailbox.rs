//! Where the reading threads leave their answers for a sweep.

use super::blocks::PATIENCE;
use super::scheduler::{Piece, Recipient};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Flash answers so often that waking a thread for each answer would cost as much as checking it.
const ANSWERS_AT_ONCE: usize = 16;
/// How long an answer waits for the others. A hard disk gives about one in this time.
const LONGEST_DELAY: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(super) struct Mailbox {
    contents: Mutex<Contents>,
    has_enough: Condvar,
}

#[derive(Default)]
struct Contents {
    /// Each with the tag of its request.
    answers: Vec<(u64, Piece)>,
    /// How many a thread is waiting for.
    awaited: usize,
}

impl Mailbox {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn take(&self) -> Vec<(u64, Piece)> {
        let mut contents = self.contents();
        contents.awaited = 0;
        std::mem::take(&mut contents.answers)
    }

    /// Waits a moment for some of the reads that are `in_flight`, and then longer for any one of them.
    pub(super) fn wait(&self, in_flight: usize) {
        let some = (in_flight / 4).clamp(1, ANSWERS_AT_ONCE);
        for (awaited, timeout) in [(some, LONGEST_DELAY), (1, PATIENCE)] {
            let mut contents = self.contents();
            contents.awaited = awaited;
            drop(
                self.has_enough
                    .wait_timeout_while(contents, timeout, |it| it.answers.len() < awaited),
            );
        }
    }
}

impl Recipient for Mailbox {
    fn deliver(&self, tag: u64, piece: Piece) {
        let mut contents = self.contents();
        contents.answers.push((tag, piece));
        let has_enough = contents.answers.len() == contents.awaited;
        drop(contents);
        if has_enough {
            self.has_enough.notify_one();
        }
    }
}
