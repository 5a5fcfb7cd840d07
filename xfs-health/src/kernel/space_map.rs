//! `GETFSMAP`: what each stretch of a device holds.

use super::Call;
use super::events::wait_readable;
use super::process::Helper;
use super::read;
use super::xfs::{Batch, ioctl};
use crate::Errno;
use std::io::Read;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant};
use xfs_health_sys::*;

/// The error of a call that was given up, as on a frozen file system.
pub(crate) const NO_ANSWER: Errno = Errno(libc::ETIME);
/// How long a helper may stay silent.
const PATIENCE: Duration = Duration::from_secs(5);
const RECORDS_AT_ONCE: usize = 256;
/// No real record has these flags. It ends a helper's answer, with the error in its owner.
const END: u32 = u32::MAX;

pub(crate) enum Route {
    Direct,
    /// For a kernel on which the call may sleep for ever.
    ByHelper,
}

/// Visits the records between two keys, in the order of the device.
pub(crate) fn for_each_record(
    fd: BorrowedFd<'_>,
    keys: [fsmap; 2],
    route: Route,
    mut visit: impl FnMut(fsmap),
) -> Call<()> {
    match route {
        Route::Direct => ask(fd, keys, |records| records.iter().copied().for_each(&mut visit)),
        Route::ByHelper => ask_by_helper(fd, keys, visit),
    }
}

/// This allocates nothing, so that a helper can run it.
fn ask(fd: BorrowedFd<'_>, mut keys: [fsmap; 2], mut take: impl FnMut(&[fsmap])) -> Call<()> {
    loop {
        let head =
            fsmap_head { fmh_count: RECORDS_AT_ONCE as u32, fmh_keys: keys, ..Default::default() };
        let mut batch = Batch::<_, fsmap, RECORDS_AT_ONCE>::new(head);
        // SAFETY: there is room for `fmh_count` records.
        unsafe { ioctl(fd, FS_IOC_GETFSMAP, &mut batch) }?;
        let records = &batch.records[..RECORDS_AT_ONCE.min(batch.header.fmh_entries as usize)];
        take(records);
        match records.last() {
            Some(last) if last.fmr_flags & FMR_OF_LAST == 0 && *last != keys[0] => keys[0] = *last,
            _ => return Ok(()),
        }
    }
}

fn ask_by_helper(fd: BorrowedFd<'_>, keys: [fsmap; 2], mut visit: impl FnMut(fsmap)) -> Call<()> {
    let job = |pipe: BorrowedFd<'_>| {
        // Each write is small enough to go into the pipe whole. If one fails, we are gone.
        let send = |records: &[fsmap]| {
            for some in records.chunks(libc::PIPE_BUF / size_of::<fsmap>()) {
                // SAFETY: the address and length are those of `some`.
                if unsafe { libc::write(pipe.as_raw_fd(), some.as_ptr().cast(), size_of_val(some)) }
                    < 0
                {
                    // SAFETY: this runs in the helper alone.
                    unsafe { libc::_exit(1) }
                }
            }
        };
        let errno = ask(fd, keys, send).err().map_or(0, |errno| errno.0);
        send(&[fsmap { fmr_flags: END, fmr_owner: errno as u64, ..Default::default() }]);
    };
    // SAFETY: the job makes only system calls.
    let mut helper = unsafe { Helper::start(fd, job) }?;
    let mut buffer = [0; RECORDS_AT_ONCE * size_of::<fsmap>()];
    loop {
        if !wait_readable(helper.answers.as_fd(), Some(Instant::now() + PATIENCE))? {
            return Err(NO_ANSWER);
        }
        let length = helper.answers.read(&mut buffer).map_err(|error| Errno::of(&error))?;
        if length == 0 {
            return Err(NO_ANSWER);
        }
        for record in buffer[..length].chunks(size_of::<fsmap>()).filter_map(read::<fsmap>) {
            match (record.fmr_flags, record.fmr_owner) {
                (END, 0) => return Ok(()),
                (END, errno) => return Err(Errno(errno as i32)),
                _ => visit(record),
            }
        }
    }
}
