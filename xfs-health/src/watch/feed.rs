//! The descriptors that a watcher listens to, and the news that comes from them.

use super::fanotify::{self, FsError};
use super::{Source, WatchBuilder};
use crate::kernel::events;
use crate::kernel_log::{self, Follower};
use crate::monitor::{Event, EventKind, Monitor};
use crate::mount::Root;
use crate::{Availability, Errno, Error, Facility, Result, Support};
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

/// The kernel's queue holds 585 events. Without its count of losses, this many are a bad sign.
const NEARLY_FULL: usize = 512;
const LARGEST_BATCH: usize = 2048;
/// No kernel says that a disk below a volume was pulled, so even the monitor needs a look at times.
const LAYERED_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Feed {
    pub monitor: Option<Monitor>,
    /// How many lost events have been passed on.
    told_lost: u64,
    fanotify: Option<File>,
    log: Option<Follower>,
    ticker: Option<File>,
    /// Can be read whenever any of the others can.
    any: OwnedFd,
}

/// What came in at one time.
#[derive(Default)]
pub(super) struct News {
    pub events: Vec<Event>,
    pub errors: Vec<FsError>,
    pub log: kernel_log::Batch,
    pub may_have_lost: bool,
    pub unmounted: bool,
    /// Whether it is time to poll.
    pub is_due: bool,
    /// A source that could not be read. What came from the others still counts.
    pub failure: Option<Error>,
}

impl Feed {
    /// Starts the best sources that can be had. Also returns what the log has of this mount.
    pub(super) fn open(
        options: &WatchBuilder,
        root: &Root,
    ) -> Result<(Self, kernel_log::Access, kernel_log::Batch)> {
        let monitor = start_monitor(options)?;
        let wants_fanotify = monitor.is_none()
            && options.best_source != Source::Polling
            && xfs_feeds_fanotify(&options.mount.support()?, root);
        // If it is refused, the source is polling, and the first notice says so.
        let fanotify = if wants_fanotify { events::watch_errors(&root.file).ok() } else { None };
        if options.kernel_log && monitor.is_none() && fanotify.is_none() {
            kernel_log::flush();
        }
        let (access, log, history) = if options.kernel_log {
            Follower::open(root)?
        } else {
            (kernel_log::Access::Off, None, kernel_log::Batch::default())
        };
        let interval = match monitor {
            None => Some(options.interval),
            Some(_) => root.stack()?.is_layered().then_some(LAYERED_INTERVAL),
        };
        let failed = |errno: Errno| errno.during("start watching");
        let ticker = interval.map(events::ticker).transpose().map_err(failed)?;
        let all = [
            monitor.as_ref().map(AsFd::as_fd),
            fanotify.as_ref().map(AsFd::as_fd),
            log.as_ref().map(AsFd::as_fd),
            ticker.as_ref().map(AsFd::as_fd),
        ];
        let any = events::any_of(all.into_iter().flatten()).map_err(failed)?;
        Ok((Self { monitor, told_lost: 0, fanotify, log, ticker, any }, access, history))
    }

    pub(super) fn source(&self) -> Source {
        match (&self.monitor, &self.fanotify) {
            (Some(_), _) => Source::Monitor,
            (None, Some(_)) => Source::Fanotify,
            (None, None) => Source::Polling,
        }
    }

    pub(super) fn fd(&self) -> BorrowedFd<'_> {
        self.any.as_fd()
    }

    /// Takes all that is waiting. This never waits, and touches no disk.
    pub(super) fn gather(&mut self, options: &WatchBuilder) -> News {
        let mut news = News::default();
        let outcomes = [
            self.take_events(&mut news),
            self.take_errors(&mut news),
            self.take_log(options, &mut news),
        ];
        news.failure = outcomes.into_iter().find_map(Result::err);
        news.is_due = self.ticker.as_mut().is_some_and(|ticker| ticker.read(&mut [0; 8]).is_ok());
        news
    }

    fn take_events(&mut self, news: &mut News) -> Result<()> {
        let Some(monitor) = &mut self.monitor else { return Ok(()) };
        while news.events.len() < LARGEST_BATCH
            && let Some(event) = monitor.try_next()?
        {
            news.events.push(event);
        }
        if news.events.is_empty() && !monitor.has_ended() {
            return Ok(());
        }
        let is_lost = |event: &Event| matches!(event.kind, EventKind::Lost { .. });
        // The kernel's own event comes only with the next after the loss, which may be never.
        if let Some(total) = monitor.lost_events() {
            news.events.retain(|event| !is_lost(event));
            let count = total.saturating_sub(std::mem::replace(&mut self.told_lost, total));
            news.events.extend((count > 0).then(|| Event::now(EventKind::Lost { count })));
        } else {
            news.may_have_lost = news.events.len() >= NEARLY_FULL;
        }
        news.may_have_lost |= news.events.iter().any(is_lost);
        news.events.retain(|event| !matches!(event.kind, EventKind::Running | EventKind::Unmount));
        news.unmounted |= monitor.has_ended();
        Ok(())
    }

    fn take_errors(&mut self, news: &mut News) -> Result<()> {
        let Some(fanotify) = &mut self.fanotify else { return Ok(()) };
        let mut buffer = [0; 16 << 10];
        match fanotify.read(&mut buffer) {
            Ok(length) => news.errors.extend(fanotify::decode(&buffer[..length])),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(error) => return Err(Errno::of(&error).during("read fanotify's errors")),
        }
        news.may_have_lost |= news.errors.iter().any(|error| error.errno.is_none());
        Ok(())
    }

    fn take_log(&mut self, options: &WatchBuilder, news: &mut News) -> Result<()> {
        let Some(log) = &mut self.log else { return Ok(()) };
        // If the file system has gone meanwhile, the layers that it had before still serve.
        news.log = log.read(|| options.mount.root().and_then(|root| root.stack()).ok())?;
        news.unmounted |= news.log.unmounted;
        Ok(())
    }
}

/// Older kernels accept the fanotify mark, but XFS has fed it only since it has had the monitor and
/// media verification. A subfolder cannot ask for the monitor.
fn xfs_feeds_fanotify(support: &Support, root: &Root) -> bool {
    support.verify_media == Availability::Available
        && (support.monitor != Availability::Missing || !root.is_whole)
}

/// `None` where a fallback is called for.
fn start_monitor(options: &WatchBuilder) -> Result<Option<Monitor>> {
    if options.best_source != Source::Monitor {
        return Ok(None);
    }
    match options.mount.monitor().verbose(options.verbose).start() {
        Err(Error::MonitorBusy | Error::Unsupported(Facility::Monitor) | Error::NotRoot { .. }) => {
            Ok(None)
        }
        started => started.map(Some),
    }
}
