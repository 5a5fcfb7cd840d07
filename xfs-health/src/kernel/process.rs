//! The kernel's version, and a child process for a call that may never return.

use super::{Call, checked};
use crate::Errno;
use std::io::PipeReader;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

pub(crate) fn release() -> String {
    // SAFETY: zeroes are valid for arrays of characters.
    let mut names: libc::utsname = unsafe { std::mem::zeroed() };
    // SAFETY: there is room for the structure. If the call fails, the release stays empty.
    unsafe { libc::uname(&raw mut names) };
    names.release.iter().take_while(|&&letter| letter != 0).map(|&c| char::from(c as u8)).collect()
}

/// A copy of this process that does one job, and answers through a pipe. Dropping it kills it.
///
/// A thread would not do: one that sleeps in the kernel keeps its whole process from ending.
pub(crate) struct Helper {
    pid: libc::pid_t,
    pub answers: PipeReader,
}

impl Helper {
    /// Runs `job` in the child, with no descriptor but `kept` and the pipe, which it is given.
    ///
    /// # Safety
    ///
    /// `job` may make only system calls: other threads may have held locks, the allocator's too.
    pub(super) unsafe fn start(
        kept: BorrowedFd<'_>,
        job: impl FnOnce(BorrowedFd<'_>),
    ) -> Call<Self> {
        let (answers, writer) = std::io::pipe().map_err(|error| Errno::of(&error))?;
        // SAFETY: with no flags this is `fork`, without its handlers and without a signal at the
        // end, so the program around us never meets the child.
        let pid = checked(unsafe { libc::syscall(libc::SYS_clone, 0, 0, 0, 0, 0) })?;
        if pid != 0 {
            return Ok(Self { pid: pid as libc::pid_t, answers });
        }
        // SAFETY: this is the child, which uses no other descriptor, and never returns.
        unsafe {
            close_all_but([kept.as_raw_fd(), writer.as_raw_fd()]);
            job(writer.as_fd());
            libc::_exit(0)
        }
    }
}

/// A child that sleeps must not hold our output open, nor other file systems mounted.
///
/// # Safety
///
/// No other descriptor may be used or closed afterwards.
unsafe fn close_all_but(mut kept: [RawFd; 2]) {
    /// Without `close_range` (Linux 5.9), each number takes a call.
    const MOST_ONE_BY_ONE: RawFd = 1 << 16;
    kept.sort_unstable();
    for (first, last) in [(0, kept[0] - 1), (kept[0] + 1, kept[1] - 1), (kept[1] + 1, RawFd::MAX)] {
        // SAFETY: the caller's promise.
        unsafe {
            if first <= last && libc::syscall(libc::SYS_close_range, first, last, 0) < 0 {
                (first..=last.min(MOST_ONE_BY_ONE)).for_each(|fd| _ = libc::close(fd));
            }
        }
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        let pid = self.pid;
        // SAFETY: nobody has waited for the child yet, so the number is still its own.
        unsafe { libc::kill(pid, libc::SIGKILL) };
        // SAFETY: no status is asked for.
        let wait =
            move |flags| unsafe { libc::waitpid(pid, std::ptr::null_mut(), libc::__WALL | flags) };
        // Until it has ended it keeps the file system mounted, so it is given a moment.
        for _ in 0..200 {
            if wait(libc::WNOHANG) != 0 {
                return;
            }
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        // Without a thread to spare, it stays a zombie until we end, which harms nothing.
        _ = std::thread::Builder::new().spawn(move || wait(0));
    }
}

/// Has the disk serve this thread, and those that it starts, only when nothing else waits.
#[cfg(feature = "patrol")]
pub(crate) fn use_idle_io_priority() -> Call<()> {
    const WHO_PROCESS: libc::c_int = 1;
    const CLASS_IDLE: libc::c_int = 3 << 13;
    // SAFETY: the call takes only numbers. 0 stands for this thread.
    checked(unsafe { libc::syscall(libc::SYS_ioprio_set, WHO_PROCESS, 0, CLASS_IDLE) }).map(drop)
}

/// The hour of the day in this machine's time zone.
#[cfg(feature = "patrol")]
pub(crate) fn local_hour() -> u8 {
    // SAFETY: zeroes are valid for a `tm`, and both addresses are those of live values.
    unsafe {
        let mut fields: libc::tm = std::mem::zeroed();
        let now = libc::time(std::ptr::null_mut());
        libc::localtime_r(&raw const now, &raw mut fields);
        fields.tm_hour as u8
    }
}
