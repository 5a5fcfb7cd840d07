//! Waiting for descriptors, timers and fanotify.

use super::{Call, checked, new_descriptor};
use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

pub(crate) fn set_nonblocking(fd: BorrowedFd<'_>) -> Call<()> {
    // SAFETY: these two commands take no pointer.
    checked(unsafe {
        libc::fcntl(
            fd.as_raw_fd(),
            libc::F_SETFL,
            libc::fcntl(fd.as_raw_fd(), libc::F_GETFL) | libc::O_NONBLOCK,
        )
    })
    .map(drop)
}

/// Waits until `fd` can be read, and says whether that was before the deadline.
pub(crate) fn wait_readable(fd: BorrowedFd<'_>, deadline: Option<Instant>) -> Call<bool> {
    loop {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let millis =
            left.map_or(-1, |left| left.as_micros().div_ceil(1000).min(i32::MAX as u128) as i32);
        let mut wanted = libc::pollfd { fd: fd.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: there is one structure, as the count says.
        match checked(unsafe { libc::poll(&raw mut wanted, 1, millis) }) {
            Ok(0) if millis < i32::MAX => return Ok(false),
            Ok(0) | Err(crate::Errno(libc::EINTR)) => {}
            result => return result.map(|_| true),
        }
    }
}

/// One descriptor that can be read whenever any of `fds` can.
pub(crate) fn any_of<'a>(fds: impl IntoIterator<Item = BorrowedFd<'a>>) -> Call<OwnedFd> {
    // SAFETY: the result is a new descriptor.
    let epoll = unsafe { new_descriptor(libc::epoll_create1(libc::EPOLL_CLOEXEC)) }?;
    for fd in fds {
        let mut interest = libc::epoll_event { events: libc::EPOLLIN as u32, u64: 0 };
        // SAFETY: the kernel only reads the one structure.
        checked(unsafe {
            libc::epoll_ctl(
                epoll.as_raw_fd(),
                libc::EPOLL_CTL_ADD,
                fd.as_raw_fd(),
                &raw mut interest,
            )
        })?;
    }
    Ok(epoll)
}

/// A descriptor that gives eight bytes each time `interval` has passed, and never blocks.
pub(crate) fn ticker(interval: Duration) -> Call<File> {
    // SAFETY: the result is a new descriptor.
    let timer = unsafe {
        new_descriptor(libc::timerfd_create(
            libc::CLOCK_MONOTONIC,
            libc::TFD_CLOEXEC | libc::TFD_NONBLOCK,
        ))
    }?;
    // SAFETY: zeroes are valid for a structure of integers.
    let mut setting: libc::itimerspec = unsafe { std::mem::zeroed() };
    setting.it_value.tv_sec = interval.as_secs().min(i32::MAX as u64) as _;
    setting.it_value.tv_nsec = interval.subsec_nanos() as _;
    setting.it_interval = setting.it_value;
    // SAFETY: the kernel only reads the one structure, and the old setting is not asked for.
    checked(unsafe {
        libc::timerfd_settime(timer.as_raw_fd(), 0, &raw const setting, std::ptr::null_mut())
    })?;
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
    let copy = fd.try_clone_to_owned()?;
    // SAFETY: the result owns the copy, which nothing closes or replaces.
    Ok(unsafe { AsyncFd::register_with_interest(copy, Interest::READABLE) }?)
}
