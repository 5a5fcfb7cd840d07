//! Keeps what a watcher says until the next check.

use super::lock;
use crate::monitor::{Condition, EventKind, FileOperation};
use crate::watch::{Notice, Watcher};
use crate::{Inode, Parts, SectorRange};
use std::collections::BTreeSet;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex};

/// Far more than any `error_limit` needs, and little enough to verify in one check.
const MOST_REMEMBERED: usize = 256;
/// So that a flood cannot keep a check from starting.
const MOST_AT_ONCE: usize = 4096;

/// Bytes of a file that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileRange {
    pub inode: Inode,
    pub offset: u64,
    pub length: u64,
    pub was_write: bool,
}

/// All since the mountpath came into use, so that errors which are far apart still add up.
#[derive(Clone, Debug, Default)]
pub(super) struct Heard {
    pub shutdown: Option<String>,
    pub sick: Vec<Parts>,
    pub sectors: BTreeSet<SectorRange>,
    pub files: BTreeSet<FileRange>,
    /// Whether there were, or may have been, errors whose place is not known.
    pub unplaced: bool,
}

pub(super) struct Listener {
    pub watcher: Watcher,
    pub heard: Arc<Mutex<Heard>>,
}

/// Says whether the item is news. The same error again is none, or our own reads would start checks.
fn remember<T: Ord>(set: &mut BTreeSet<T>, item: T, unplaced: &mut bool) -> bool {
    if set.len() < MOST_REMEMBERED || set.contains(&item) {
        set.insert(item)
    } else {
        !std::mem::replace(unplaced, true)
    }
}

impl Heard {
    fn take(&mut self, notice: &Notice) -> bool {
        let file =
            |inode, offset, length, was_write| FileRange { inode, offset, length, was_write };
        match *notice {
            Notice::Event { event, .. } => match event.kind {
                EventKind::Shutdown { .. } => self.shutdown.replace(event.to_string()).is_none(),
                EventKind::Metadata { condition: Condition::Sick | Condition::Corrupt, parts } => {
                    !self
                        .sick
                        .iter()
                        .any(|known| known.with_bits(known.bits() & parts.bits()) == parts)
                }
                EventKind::MediaError { range } => {
                    remember(&mut self.sectors, range, &mut self.unplaced)
                }
                // A media error has come before it, with the sectors.
                EventKind::FileError { operation: FileOperation::DataLost, .. } => false,
                EventKind::FileError { error, .. } if error.is_shortage() => false,
                EventKind::FileError { operation, inode, offset, length, .. } => {
                    let was_write = matches!(
                        operation,
                        FileOperation::BufferedWrite | FileOperation::DirectWrite
                    );
                    remember(
                        &mut self.files,
                        file(inode, offset, length, was_write),
                        &mut self.unplaced,
                    )
                }
                _ => false,
            },
            Notice::IoError { inode: Some(inode), count, .. } => {
                // fanotify merges errors that come together, and keeps only the first one's file.
                let hides_others = count > 1 && !std::mem::replace(&mut self.unplaced, true);
                remember(&mut self.files, file(inode, 0, u64::MAX, false), &mut self.unplaced)
                    || hides_others
            }
            Notice::IoError { .. } | Notice::FileDataUnknown => {
                !std::mem::replace(&mut self.unplaced, true)
            }
            _ => false,
        }
    }
}

impl fshc_core::Watch for Listener {
    fn take_news(&mut self) -> bool {
        let (mut is_news, mut taken) = (false, 0);
        // Notices that the watcher holds do not make its descriptor readable, so none may stay.
        while taken < MOST_AT_ONCE || self.watcher.holds_notices() {
            let Ok(Some(notice)) = self.watcher.try_next() else { break };
            is_news |= lock(&self.heard).take(&notice);
            taken += 1;
        }
        lock(&self.heard).sick = self.watcher.state().sick().take(MOST_REMEMBERED).collect();
        is_news
    }

    fn has_ended(&self) -> bool {
        self.watcher.has_ended()
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.watcher.as_fd()
    }
}
