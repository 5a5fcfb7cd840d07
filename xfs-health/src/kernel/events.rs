//! Waiting for descriptors, timers and fanotify.

use super::{Call, checked, errno_of, new_descriptor};
use rustix::event::{PollFd, PollFlags, Timespec, epoll, poll};
use rustix::time::{self, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags};
use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

pub(crate) fn set_nonblocking(fd: BorrowedFd<'_>) -> Call<()> {
    rustix::io::ioctl_fionbio(fd, true).map_err(errno_of)
}

/// Longer times than 68 years are cut to that, which every kernel accepts.
fn timespec(time: Duration) -> Timespec {
    let seconds = i32::try_from(time.as_secs()).unwrap_or(i32::MAX);
    Timespec { tv_sec: seconds.into(), tv_nsec: time.subsec_nanos() as _ }
}

/// Waits until `fd` can be read, and says whether that was before the deadline.
pub(crate) fn wait_readable(fd: BorrowedFd<'_>, deadline: Option<Instant>) -> Call<bool> {
    let wait = || {
        let left = deadline.map(|it| timespec(it.saturating_duration_since(Instant::now())));
        poll(&mut [PollFd::new(&fd, PollFlags::IN)], left.as_ref())
    };
    rustix::io::retry_on_intr(wait).map(|ready| ready > 0).map_err(errno_of)
}

/// One descriptor that can be read whenever any of `fds` can.
pub(crate) fn any_of<'a>(fds: impl IntoIterator<Item = BorrowedFd<'a>>) -> Call<OwnedFd> {
    let all = epoll::create(epoll::CreateFlags::CLOEXEC).map_err(errno_of)?;
    for fd in fds {
        epoll::add(&all, fd, epoll::EventData::new_u64(0), epoll::EventFlags::IN)
            .map_err(errno_of)?;
    }
    Ok(all)
}

/// A descriptor that gives eight bytes each time `interval` has passed, and never blocks.
pub(crate) fn ticker(interval: Duration) -> Call<File> {
    let flags = TimerfdFlags::CLOEXEC | TimerfdFlags::NONBLOCK;
    let timer = time::timerfd_create(TimerfdClockId::Monotonic, flags).map_err(errno_of)?;
    let setting = Itimerspec { it_interval: timespec(interval), it_value: timespec(interval) };
    time::timerfd_settime(&timer, TimerfdTimerFlags::empty(), &setting).map_err(errno_of)?;
    Ok(timer.into())
}

/// A fanotify group for the errors of `root`'s file system. It does not hold the mount.
pub(crate) fn watch_errors(root: &File) -> Call<File> {
    let flags =
        libc::FAN_CLASS_NOTIF | libc::FAN_REPORT_FID | libc::FAN_CLOEXEC | libc::FAN_NONBLOCK;
    // SAFETY: the result is a new descriptor.
    let group = unsafe { new_descriptor(libc::fanotify_init(flags, libc::O_RDONLY as u32)) }?;
    let mark = libc::FAN_MARK_ADD | libc::FAN_MARK_FILESYSTEM;
    // SAFETY: a null path means the descriptor itself.
    checked(unsafe {
        libc::fanotify_mark(
            group.as_raw_fd(),
            mark,
            libc::FAN_FS_ERROR,
            root.as_raw_fd(),
            std::ptr::null(),
        )
    })?;
    Ok(group.into())
}

/// Has the current tokio runtime watch a copy of `fd` for reading.
#[cfg(feature = "tokio")]
pub(crate) fn register(fd: BorrowedFd<'_>) -> std::io::Result<tokio::io::unix::AsyncFd<OwnedFd>> {
    use tokio::io::{Interest, unix::AsyncFd};
    // The newest tokio deprecates this for values whose descriptor can change. That of an `OwnedFd`
    // cannot, and older versions have no other call.
    #[allow(deprecated)]
    AsyncFd::with_interest(fd.try_clone_to_owned()?, Interest::READABLE)
}
