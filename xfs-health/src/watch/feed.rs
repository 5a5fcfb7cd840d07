//! The descriptors that a watcher listens to.

use super::fanotify::{self, FsError};
use super::{Source, WatchBuilder};
use crate::kernel::events;
use crate::monitor::Monitor;
use crate::{Availability, Error, Facility, Result};
use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

#[derive(Debug)]
pub(super) enum Feed {
    Monitor(Monitor),
    Polling(Poller),
}

#[derive(Debug)]
pub(super) struct Poller {
    ticker: File,
    errors: Option<File>,
    either: OwnedFd,
}

impl Feed {
    pub(super) fn open(options: &WatchBuilder) -> Result<Self> {
        let mount = &options.mount;
        if options.best_source == Source::Monitor {
            match mount.monitor().verbose(options.verbose).start() {
                Err(Error::MonitorBusy | Error::Unsupported(Facility::Monitor)) => {}
                started => return started.map(Self::Monitor),
            }
        }
        // Older kernels accept the fanotify mark, but XFS never feeds it there.
        let is_fed = options.best_source != Source::Polling
            && mount.support()?.monitor == Availability::Available;
        let errors = if is_fed { events::watch_errors(&mount.root()?.file).ok() } else { None };
        let failed = |errno: crate::Errno| errno.during("start polling");
        let ticker = events::ticker(options.interval).map_err(failed)?;
        let either =
            events::any_of(errors.iter().chain([&ticker]).map(File::as_fd)).map_err(failed)?;
        Ok(Self::Polling(Poller { ticker, errors, either }))
    }

    pub(super) fn source(&self) -> Source {
        match self {
            Self::Monitor(_) => Source::Monitor,
            Self::Polling(Poller { errors: Some(_), .. }) => Source::Fanotify,
            Self::Polling(_) => Source::Polling,
        }
    }

    pub(super) fn fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Monitor(monitor) => monitor.as_fd(),
            Self::Polling(poller) => poller.either.as_fd(),
        }
    }
}

impl Poller {
    /// Whether the interval has passed.
    pub(super) fn take_tick(&mut self) -> bool {
        self.ticker.read(&mut [0; 8]).is_ok()
    }

    pub(super) fn take_errors(&mut self) -> Vec<FsError> {
        let mut buffer = [0; 16 << 10];
        let length =
            self.errors.as_mut().and_then(|errors| errors.read(&mut buffer).ok()).unwrap_or(0);
        fanotify::decode(&buffer[..length]).collect()
    }
}
