//! Every system call that `std` does not make for us, and all of the crate's `unsafe`.

pub(crate) mod device_mapper;
pub(crate) mod events;
pub(crate) mod files;
pub(crate) mod monitor;
pub(crate) mod process;
pub(crate) mod space_map;
pub(crate) mod xfs;

use crate::Errno;
use std::os::fd::{FromRawFd, OwnedFd};

pub(crate) type Call<T> = Result<T, Errno>;

fn errno_of(error: rustix::io::Errno) -> Errno {
    Errno(error.raw_os_error())
}

/// Turns -1 into the thread's errno.
fn checked<T: PartialOrd + Default>(result: T) -> Call<T> {
    if result < T::default() {
        Err(Errno::of(&std::io::Error::last_os_error()))
    } else {
        Ok(result)
    }
}

/// # Safety
///
/// Unless it is negative, `result` must be a descriptor that nothing else owns.
unsafe fn new_descriptor(result: libc::c_int) -> Call<OwnedFd> {
    // SAFETY: the caller's promise.
    checked(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd) })
}

/// The structure or the number at the start of `bytes`, which need not be aligned.
pub(crate) fn read<T: zerocopy::FromBytes>(bytes: &[u8]) -> Option<T> {
    T::read_from_prefix(bytes).ok().map(|(value, _)| value)
}
