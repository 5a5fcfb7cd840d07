//! Keeps what a watcher says until the next check.

use super::mountpath::{forgiven_before, is_not_ours, mount_of};
use crate::Ino;
use crate::kernel_log::{Access, Entry, Trouble};
use crate::monitor::{Condition, EventKind, FileOperation};
use crate::watch::{Notice, Source, Watcher};
use crate::{Errno, Inode, Parts, Result, SectorRange};
use fshc_core::Mountpath;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex};
use std::sync::{MutexGuard, PoisonError};
use std::time::Duration;

/// How often the marks are read where the health monitor cannot be had.
const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// How often a watcher that has failed is started again.
const RETRY_INTERVAL: Duration = Duration::from_secs(10);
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
    /// The first sectors of requests that the log says have failed.
    pub requests: BTreeSet<SectorRange>,
    /// The log's news of metadata, with its words.
    pub logged: BTreeMap<Trouble, String>,
    /// Whether every record of this mount was seen, though the kernel may have dropped some since.
    pub has_whole_log: bool,
    pub saw_cure: bool,
    /// Files whose data was lost because a thin pool was full, each with the first such byte.
    pub lost_to_pool: BTreeSet<(Ino, u64)>,
    pub is_on_full_pool: bool,
}

pub(super) struct Listener {
    mountpath: Mountpath,
    best_source: Source,
    /// `None` while it cannot be started. `retry` then stands in for its descriptor.
    watcher: Option<Watcher>,
    retry: File,
    pub heard: Arc<Mutex<Heard>>,
    notes: Vec<String>,
    /// All notes so far, since none is told twice.
    told: BTreeSet<String>,
    has_ended: bool,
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
    pub(super) fn take_logged(&mut self, entry: &Entry) -> bool {
        match entry.trouble {
            Trouble::Shutdown { .. } => {
                self.shutdown.get_or_insert(entry.trouble.to_string());
                true
            }
            Trouble::FailedRequest { error: Errno(libc::ENOSPC), .. } => false,
            Trouble::FailedRequest { at: Some(at), .. } => {
                remember(&mut self.requests, at, &mut self.unplaced)
            }
            Trouble::FailedRequest { at: None, .. } => !std::mem::replace(&mut self.unplaced, true),
            Trouble::FailedWriteback { inode, offset, on_full_pool: true } => {
                remember(&mut self.lost_to_pool, (inode, offset), &mut self.unplaced)
            }
            Trouble::FailedWriteback { inode: number, offset, .. } => {
                let inode = Inode { number, generation: None };
                remember(
                    &mut self.files,
                    FileRange { inode, offset, length: 1, was_write: true },
                    &mut self.unplaced,
                )
            }
            _ if self.logged.len() >= MOST_REMEMBERED && !entry.trouble.is_damage() => false,
            _ if self.logged.len() >= 2 * MOST_REMEMBERED => false,
            trouble => self.logged.insert(trouble, entry.to_string()).is_none(),
        }
    }

    fn take(&mut self, notice: &Notice) -> bool {
        let file =
            |inode, offset, length, was_write| FileRange { inode, offset, length, was_write };
        match *notice {
            Notice::Logged { ref entry, .. } => self.take_logged(entry),
            Notice::Mended { trouble } => {
                self.logged.remove(&trouble);
                false
            }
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

impl Listener {
    /// It starts its watcher when it is first asked for news.
    pub(super) fn new(mountpath: &Mountpath, best_source: Source) -> Result<Self> {
        let retry = crate::kernel::events::ticker(RETRY_INTERVAL)
            .map_err(|errno| errno.during("start a timer"))?;
        Ok(Self {
            mountpath: mountpath.clone(),
            best_source,
            watcher: None,
            retry,
            heard: Arc::default(),
            notes: Vec::new(),
            told: BTreeSet::new(),
            has_ended: false,
        })
    }

    fn start(&self) -> Result<Watcher> {
        let watch = mount_of(&self.mountpath)?.watch().poll_interval(POLL_INTERVAL);
        let watch = watch.quietly(forgiven_before(&self.mountpath));
        // Polling needs no privilege.
        watch
            .clone()
            .source(self.best_source)
            .start()
            .or_else(|_| watch.source(Source::Polling).start())
    }

    fn note(&mut self, note: String) {
        if self.told.len() < MOST_REMEMBERED && self.told.insert(note.clone()) {
            self.notes.push(note);
        }
    }

    /// Takes the watcher's notices, and sets `is_news` if any calls for a check.
    fn drain(&mut self, watcher: &mut Watcher, is_news: &mut bool) -> Result<()> {
        let mut taken = 0;
        // Notices that the watcher holds do not make its descriptor readable, so none may stay.
        while (taken < MOST_AT_ONCE || watcher.holds_notices())
            && let Some(notice) = watcher.try_next()?
        {
            taken += 1;
            *is_news |= lock(&self.heard).take(&notice);
            match notice {
                Notice::Started { source, kernel_log, .. } => {
                    lock(&self.heard).has_whole_log = kernel_log == Access::Whole;
                    if source != Source::Monitor || kernel_log != Access::Whole {
                        self.note(notice.to_string());
                    }
                }
                Notice::NotCovered { .. } => {
                    lock(&self.heard).has_whole_log = false;
                    self.note(notice.to_string());
                }
                _ => {}
            }
        }
        let mut heard = lock(&self.heard);
        heard.sick = watcher.state().sick().take(MOST_REMEMBERED).collect();
        heard.saw_cure |= watcher.state().saw_cure();
        Ok(())
    }

    fn listen(&mut self, is_news: &mut bool) -> Result<()> {
        if let Some(mut watcher) = self.watcher.take() {
            self.drain(&mut watcher, is_news)?;
            if !watcher.has_ended() {
                self.watcher = Some(watcher);
                return Ok(());
            }
            // The mount that it went by has gone, but the mountpath may be on another.
        }
        let mut watcher = self.start()?;
        self.drain(&mut watcher, is_news)?;
        self.watcher = Some(watcher).filter(|watcher| !watcher.has_ended());
        Ok(())
    }
}

impl fshc_core::Watch for Listener {
    fn take_news(&mut self) -> bool {
        _ = self.retry.read(&mut [0; 8]);
        let mut is_news = false;
        match self.listen(&mut is_news) {
            Ok(()) => {}
            Err(error) if error.is_damage() => is_news = true,
            // The scheduler sees an unmount for itself, and starts a new watch after the next mount.
            Err(error) if is_not_ours(&error) => self.has_ended = true,
            Err(error) => self
                .note(format!("XFS's health events are not being watched at the moment: {error}")),
        }
        is_news
    }

    fn has_ended(&self) -> bool {
        self.has_ended
    }

    fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.watcher.as_ref().map_or(self.retry.as_fd(), AsFd::as_fd)
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
