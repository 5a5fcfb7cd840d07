//! The running watcher: takes in news, and turns it into notices.

use super::fanotify::FsError;
use super::feed::Feed;
use super::healer::Healer;
use super::locator::Locator;
use super::marks::{self, Files};
use super::{Notice, State, WatchBuilder};
use crate::kernel::events::wait_readable;
use crate::monitor::{Condition, Event, EventKind, ShutdownReasons};
use crate::mount::Root;
use crate::scrub::Engine;
use crate::{Errno, Error, Inode, Result};
use std::collections::{BTreeSet, VecDeque};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

/// The kernel's queue holds 585 events, and tells of a loss only with the event after it.
const NEARLY_FULL: usize = 512;
const LARGEST_BATCH: usize = 2048;
/// When polling, reading all inodes takes one part of the time in this many.
const FILE_POLL_SHARE: u32 = 50;

/// A running watcher.
///
/// As an iterator it blocks, and ends after the unmount. In an event loop, call
/// [`try_next`](Self::try_next) until it gives `None`, and only then poll [`as_fd`](AsFd::as_fd).
/// Any of these may read the disk, for paths and marks.
#[derive(Debug)]
pub struct Watcher {
    options: WatchBuilder,
    feed: Feed,
    state: State,
    locator: Locator,
    healer: Healer,
    notices: VecDeque<Notice>,
    next_file_poll: Instant,
}

/// What came in at one time.
#[derive(Default)]
struct News {
    events: Vec<Event>,
    errors: Vec<FsError>,
    may_have_lost: bool,
    read_marks: bool,
    all_files: bool,
}

impl Watcher {
    pub(super) fn start(options: WatchBuilder) -> Result<Self> {
        if options.repair {
            Engine::new(&options.mount.root()?, Duration::ZERO, true).probe(true)?;
        }
        // Listening comes first, so that nothing falls between it and the marks.
        let feed = Feed::open(&options)?;
        let mut blind_spots = feed.source().blind_spots().to_vec();
        blind_spots.extend((!options.file_marks).then_some("the marks of files"));
        let notices = [Notice::Started { source: feed.source(), blind_spots }].into();
        let mut watcher = Self {
            options,
            feed,
            state: State::default(),
            locator: Locator::default(),
            healer: Healer::default(),
            notices,
            next_file_poll: Instant::now(),
        };
        watcher.digest(News { read_marks: true, all_files: true, ..News::default() })?;
        Ok(watcher)
    }

    /// What is known so far, notices that have not been taken included.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Says that a scan of every device has since found no bad sector. Errors in file data are
    /// forgotten, and repairs go on.
    pub fn media_verified(&mut self) {
        (self.state.file_data_unknown, self.state.media_errors, self.state.io_errors) =
            (false, 0, 0);
        self.healer = Healer::default();
    }

    /// Whether the last notice has been taken, so that `None` no longer means "not yet".
    pub fn has_ended(&self) -> bool {
        self.state.unmounted && self.notices.is_empty()
    }

    #[cfg(feature = "fshc")]
    pub(crate) fn holds_notices(&self) -> bool {
        !self.notices.is_empty()
    }

    /// The next notice, if one is waiting.
    pub fn try_next(&mut self) -> Result<Option<Notice>> {
        if self.notices.is_empty() && !self.state.unmounted {
            let news = self.gather()?;
            self.digest(news)?;
        }
        Ok(self.notices.pop_front())
    }

    /// The next notice, or `None` after `timeout` or at the end.
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<Notice>> {
        self.next_before(Instant::now().checked_add(timeout))
    }

    fn next_before(&mut self, deadline: Option<Instant>) -> Result<Option<Notice>> {
        loop {
            let notice = self.try_next()?;
            let expired = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            if notice.is_some() || self.has_ended() || expired {
                return Ok(notice);
            }
            wait_readable(self.as_fd(), deadline)
                .map_err(|errno| errno.during("wait for health events"))?;
        }
    }

    fn gather(&mut self) -> Result<News> {
        let mut news = News::default();
        match &mut self.feed {
            Feed::Monitor(monitor) => {
                while news.events.len() < LARGEST_BATCH
                    && let Some(event) = monitor.try_next()?
                {
                    news.events.push(event);
                }
                let has = |wanted: fn(&EventKind) -> bool| {
                    news.events.iter().any(|event| wanted(&event.kind))
                };
                news.may_have_lost = news.events.len() >= NEARLY_FULL
                    || has(|kind| matches!(kind, EventKind::Lost { .. }));
                if monitor.has_ended() && !has(|kind| *kind == EventKind::Unmount) {
                    news.events.push(Event::now(EventKind::Unmount));
                }
                news.events.retain(|event| event.kind != EventKind::Running);
            }
            Feed::Polling(poller) => {
                news.errors = poller.take_errors();
                news.may_have_lost = news.errors.iter().any(|error| error.errno.is_none());
                news.read_marks = poller.take_tick() || !news.errors.is_empty();
                news.all_files = Instant::now() >= self.next_file_poll;
            }
        }
        news.read_marks |= news.may_have_lost;
        news.all_files |= news.may_have_lost;
        Ok(news)
    }

    fn digest(&mut self, mut news: News) -> Result<()> {
        news.events.iter().for_each(|event| self.state.apply(event.kind));
        let io_errors = self.take_io_errors(&news.errors);
        self.state.file_data_unknown |= news.may_have_lost;
        let needs_root = news.read_marks
            || self.options.repair
            || news.events.iter().any(|event| event.inode().is_some());
        let is_idle = news.events.is_empty() && !news.read_marks;
        let mut root = None;
        // News that is in hand is told even if more cannot be had.
        let looked = if needs_root && !is_idle && !self.state.unmounted {
            self.look(&mut news, &mut root)
        } else {
            Ok(())
        };

        let files: Vec<Inode> = news
            .events
            .iter()
            .filter_map(Event::inode)
            .chain(io_errors.iter().filter_map(|(error, _)| error.inode))
            .collect();
        root.iter().for_each(|root| self.locator.prepare(root, &files));
        let locate = |inode: Option<Inode>| inode.map(|inode| self.locator.get(inode));
        self.notices.extend(io_errors.iter().map(|&(FsError { count, inode, .. }, error)| {
            Notice::IoError { error, count, inode, location: locate(inode) }
        }));
        self.notices.extend(
            news.events
                .iter()
                .map(|&event| Notice::Event { event, location: locate(event.inode()) }),
        );
        self.notices.extend(news.may_have_lost.then_some(Notice::FileDataUnknown));
        if let Some(root) = root.filter(|_| self.options.repair && !self.state.shut_down) {
            self.repair(&root, &news.events);
        }
        looked
    }

    /// Corruption and shutdown show in the marks, which say more; the rest only fanotify tells.
    fn take_io_errors(&mut self, errors: &[FsError]) -> Vec<(FsError, Errno)> {
        let is_io = |errno: &Errno| {
            !errno.is_corruption() && !errno.is_shortage() && errno.0 != libc::ESHUTDOWN
        };
        let io_errors: Vec<_> =
            errors.iter().filter_map(|&error| Some((error, error.errno.filter(is_io)?))).collect();
        // fanotify does not tell lost data from a failed read, so either counts against the medium.
        for (error, errno) in &io_errors {
            *if errno.is_bad_medium() {
                &mut self.state.media_errors
            } else {
                &mut self.state.io_errors
            } += u64::from(error.count);
        }
        io_errors
    }

    /// Opens the root, and adds what the marks say to the news.
    fn look(&mut self, news: &mut News, root: &mut Option<Root>) -> Result<()> {
        let by_monitor = matches!(self.feed, Feed::Monitor(_));
        let changes =
            self.open_root().and_then(|opened| self.read_marks(root.insert(opened), news));
        let changes = match changes {
            Err(Error::ShutDown(_)) if self.state.shut_down => Vec::new(),
            // The monitor tells of these itself, and better, unless it has lost the event.
            Err(Error::ShutDown(_)) if by_monitor && !news.may_have_lost => Vec::new(),
            Err(Error::Unmounted(_)) if by_monitor => Vec::new(),
            Err(Error::ShutDown(_)) => {
                vec![EventKind::Shutdown { reasons: ShutdownReasons::empty() }]
            }
            Err(Error::Unmounted(_)) => vec![EventKind::Unmount],
            changes => changes?,
        };
        changes.iter().for_each(|&change| self.state.apply(change));
        news.events.extend(changes.into_iter().map(Event::now));
        Ok(())
    }

    fn open_root(&self) -> Result<Root> {
        let root = self.options.mount.root()?;
        match &self.feed {
            Feed::Monitor(monitor) if !monitor.covers(root.fd())? => {
                Err(Error::Unmounted(root.path))
            }
            _ => Ok(root),
        }
    }

    fn read_marks(&mut self, root: &Root, news: &News) -> Result<Vec<EventKind>> {
        if !news.read_marks {
            return Ok(Vec::new());
        }
        if !(news.all_files && self.options.file_marks) {
            let suspects: Vec<Inode> = news.errors.iter().filter_map(|error| error.inode).collect();
            return marks::changes(root, &self.state, Files::Only(&suspects));
        }
        let started = Instant::now();
        let changes =
            marks::changes(root, &self.state, Files::All { cancel: &self.options.cancel });
        self.next_file_poll = started + started.elapsed() * FILE_POLL_SHARE;
        changes
    }

    fn repair(&mut self, root: &Root, events: &[Event]) {
        let named = events.iter().filter_map(|event| match event.kind {
            EventKind::Metadata { condition: Condition::Sick | Condition::Corrupt, parts } => {
                Some(parts.with_bits(self.state.sick_among(parts)))
            }
            _ => None,
        });
        for parts in named.filter(|parts| parts.bits() != 0).collect::<BTreeSet<_>>() {
            self.notices.extend(self.healer.heal(root, &self.state, &self.locator, parts));
        }
    }
}

impl Iterator for Watcher {
    type Item = Result<Notice>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_before(None).transpose()
    }
}

impl AsFd for Watcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.feed.fd()
    }
}
