//! The kernel's health events, as they come (Linux 7.0).
//!
//! For paths, damage from before the start, and older kernels, use [`watch`](crate::watch).
//!
//! ```no_run
//! let fs = xfs_health::Mount::open("/data")?;
//! for event in fs.monitor().verbose(true).start()? {
//!     println!("{}", event?);
//! }
//! # Ok::<(), xfs_health::Error>(())
//! ```

mod decode;
mod event;
#[cfg(feature = "tokio")]
mod stream;

pub use event::{Condition, Event, EventKind, FileOperation, ShutdownReasons};
#[cfg(feature = "tokio")]
pub use stream::EventStream;

use crate::kernel::{events, xfs};
use crate::{Errno, Error, Facility, Mount, Result};
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant};
use xfs_health_sys::*;

const BATCH_BYTES: usize = 256 * Event::SIZE;
const LONGEST_LOCKOUT: Duration = Duration::from_secs(10);

/// A monitor that is not started yet.
#[derive(Clone, Debug)]
#[must_use = "a monitor does nothing until it is started"]
pub struct MonitorBuilder<'a> {
    mount: &'a Mount,
    verbose: bool,
}

impl Mount {
    /// Prepares the file system's one monitor.
    #[doc(alias = "XFS_IOC_HEALTH_MONITOR")]
    pub fn monitor(&self) -> MonitorBuilder<'_> {
        MonitorBuilder { mount: self, verbose: false }
    }
}

impl MonitorBuilder<'_> {
    /// Also reports metadata that scrub finds healthy and was not sick before.
    pub fn verbose(self, verbose: bool) -> Self {
        Self { verbose, ..self }
    }

    /// Starts the monitor. Its first event is [`EventKind::Running`].
    pub fn start(self) -> Result<Monitor> {
        let flags = if self.verbose { XFS_HEALTH_MONITOR_VERBOSE } else { 0 };
        let request =
            xfs_health_monitor { flags, format: XFS_HEALTH_MONITOR_FMT_V0, ..Default::default() };
        let root = self.mount.root()?;
        let fd = crate::kernel::monitor::start(&root, request).map_err(|errno| match errno.0 {
            libc::EPERM if !root.is_whole => Error::NotRoot { path: root.path.clone(), root: None },
            libc::EEXIST => Error::MonitorBusy,
            _ => Facility::Monitor.error(errno),
        })?;
        events::set_nonblocking(fd.as_fd()).map_err(|errno| Facility::Monitor.error(errno))?;
        Ok(Monitor {
            file: fd.into(),
            buffer: vec![0; BATCH_BYTES].into(),
            unread: 0..0,
            unmount: None,
            ended: false,
        })
    }
}

/// A running monitor. It does not keep the file system from being unmounted.
///
/// As an iterator it blocks, and ends after the unmount or an error. In an event loop, poll
/// [`as_fd`](AsFd::as_fd) for reading, then call [`try_next`](Self::try_next) until it gives `None`.
pub struct Monitor {
    file: File,
    buffer: Box<[u8]>,
    unread: Range<usize>,
    /// The kernel puts this event at the front of its queue. We hold it back, so that it is the last.
    unmount: Option<Event>,
    ended: bool,
}

impl Monitor {
    /// The next event, if one is waiting.
    pub fn try_next(&mut self) -> Result<Option<Event>> {
        loop {
            match self.read_event()? {
                Some(event) if event.kind == EventKind::Unmount => self.unmount = Some(event),
                Some(event) => return Ok(Some(event)),
                None => {
                    self.ended |= self.unmount.is_some();
                    return Ok(self.unmount.take());
                }
            }
        }
    }

    /// All monitors share one lock, and a read that finds it taken fails as if no event waited.
    fn is_locked_out(&self, since: Instant) -> Result<bool> {
        let waiting = events::wait_readable(self.as_fd(), Some(Instant::now()));
        if !waiting.map_err(|errno| errno.during("wait for health events"))? {
            return Ok(false);
        }
        if since.elapsed() > LONGEST_LOCKOUT {
            return Err(Errno(libc::EAGAIN).during("read the health events that are waiting"));
        }
        std::thread::sleep(Duration::from_micros(50));
        Ok(true)
    }

    /// How many events the kernel has dropped so far because its queue was full. This is exact, and
    /// known before [`EventKind::Lost`] comes. `None` without `/proc`.
    pub fn lost_events(&self) -> Option<u64> {
        let path = format!("/proc/self/fdinfo/{}", self.file.as_raw_fd());
        let lines = std::fs::read_to_string(path).ok()?;
        lines.lines().find_map(|line| line.strip_prefix("lost:")?.trim().parse().ok())
    }

    fn read_event(&mut self) -> Result<Option<Event>> {
        let started = Instant::now();
        while self.unread.len() < Event::SIZE && !self.ended {
            // The kernel can split an event, so what is left of one moves to the front.
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            match self.file.read(&mut self.buffer[self.unread.end..]) {
                Ok(0) => self.ended = true,
                Ok(length) => self.unread.end += length,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    if !self.is_locked_out(started)? {
                        return Ok(None);
                    }
                }
                Err(error) => {
                    self.ended = true;
                    return Err(Errno::of(&error).during("read health events"));
                }
            }
        }
        let event = self.buffer[self.unread.clone()].first_chunk().map(Event::from_bytes);
        self.unread.start += event.map_or(0, |_| Event::SIZE);

        Ok(event)
    }

    /// The next event, or `None` after `timeout` or at the end.
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<Event>> {
        self.next_before(Instant::now().checked_add(timeout))
    }

    fn next_before(&mut self, deadline: Option<Instant>) -> Result<Option<Event>> {
        loop {
            let event = self.try_next()?;
            if event.is_some() || self.ended {
                return Ok(event);
            }
            if !events::wait_readable(self.as_fd(), deadline)
                .map_err(|errno| errno.during("wait for health events"))?
            {
                return Ok(None);
            }
        }
    }

    /// Whether the last event has been taken, so that `None` no longer means "not yet".
    pub fn has_ended(&self) -> bool {
        self.ended && self.unread.len() < Event::SIZE && self.unmount.is_none()
    }

    /// Whether an open file is on the file system that this monitors.
    #[doc(alias = "XFS_IOC_HEALTH_FD_ON_MONITORED_FS")]
    pub fn covers(&self, file: impl AsFd) -> Result<bool> {
        match xfs::is_monitored(
            self.as_fd(),
            xfs_health_file_on_monitored_fs { fd: file.as_fd().as_raw_fd(), flags: 0 },
        ) {
            Ok(_) => Ok(true),
            Err(Errno(libc::ESTALE)) => Ok(false),
            Err(errno) => Err(Facility::Monitor.error(errno)),
        }
    }
}

impl Iterator for Monitor {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_before(None).transpose()
    }
}

impl AsFd for Monitor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl std::fmt::Debug for Monitor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Monitor")
            .field("fd", &self.as_fd())
            .field("ended", &self.ended)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    #[test]
    fn an_event_that_comes_in_pieces_is_put_together() {
        let (reader, mut writer) = std::io::pipe().unwrap();
        events::set_nonblocking(reader.as_fd()).unwrap();
        let file = std::os::fd::OwnedFd::from(reader).into();
        let mut monitor = Monitor {
            file,
            buffer: vec![0; BATCH_BYTES].into(),
            unread: 0..0,
            unmount: None,
            ended: false,
        };
        writer.write_all(&[0; Event::SIZE + 10]).unwrap();
        assert_eq!(monitor.try_next().unwrap().unwrap().kind, EventKind::Running);
        assert_eq!(monitor.next_timeout(Duration::from_millis(1)).unwrap(), None);
        assert!(!monitor.has_ended());
        writer.write_all(&[0; Event::SIZE - 10]).unwrap();
        drop(writer);
        assert_eq!(
            monitor.by_ref().map(|event| event.unwrap().kind).collect::<Vec<_>>(),
            [EventKind::Running]
        );
        assert!(monitor.has_ended());
    }
}
