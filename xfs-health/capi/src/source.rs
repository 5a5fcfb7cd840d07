//! Disks that are no file with a path: a descriptor, or a callback.

use crate::boundary::*;
use crate::result::Result;
use crate::xfsh_result::*;
use rustix::fs::OFlags;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::OnceLock;
use xfs_ondisk::Device;

/// A disk that you read yourself, such as an image in an object store. Its functions must not throw or jump out.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_source {
    /// The size of this struct.
    pub size: usize,
    /// The disk's length in bytes.
    pub length: u64,
    /// Passed to both functions.
    pub user: *mut c_void,
    /// Fills all of `buffer` from `offset`, and returns 0 or an errno. Up to 32 threads call it at once.
    /// An error counts as a bad sector, unless it is `ETIMEDOUT`, `EINTR`, `EAGAIN` or that of a lost connection.
    pub read: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            offset: u64,
            buffer: *mut c_void,
            length: usize,
        ) -> c_int,
    >,
    /// If set, it is called once, on any thread, after the last `read`: when the disk and all that came from
    /// it have been freed. It is not called if `xfsh_disk_open_source` fails.
    pub release: Option<unsafe extern "C" fn(user: *mut c_void)>,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_source {}

pub(crate) struct Callback {
    pub given: xfsh_source,
    /// Whether `user` is ours to release.
    pub is_adopted: OnceLock<()>,
}

// SAFETY: the header says that the functions get `user` on any thread, and on several at once.
unsafe impl Send for Callback {}
// SAFETY: the same.
unsafe impl Sync for Callback {}

impl Device for Callback {
    fn size(&self) -> u64 {
        self.given.length
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let is_inside = offset.saturating_add(buffer.len() as u64) <= self.size();
        let read = self.given.read.filter(|_| is_inside).ok_or(io::ErrorKind::UnexpectedEof)?;
        // SAFETY: the caller gave this function for this pointer, and the address and length are those of `buffer`.
        match unsafe { read(self.given.user, offset, buffer.as_mut_ptr().cast(), buffer.len()) } {
            0 => Ok(()),
            errno => Err(io::Error::from_raw_os_error(errno.saturating_abs())),
        }
    }
}

impl Drop for Callback {
    fn drop(&mut self) {
        if let Some(release) = self.is_adopted.get().and(self.given.release) {
            // SAFETY: the caller gave this function for this pointer.
            unsafe { release(self.given.user) };
        }
    }
}

pub(crate) struct Descriptor {
    file: File,
    length: u64,
}

impl Descriptor {
    pub(crate) fn new(mut file: File) -> Result<Self> {
        let failed =
            |error: io::Error| XFSH_ERROR_SYSTEM.because(format_args!("cannot use `fd`: {error}"));
        // Each of these would make reads fail, and a sound disk would then look damaged.
        let flags = rustix::fs::fcntl_getfl(&file).map_err(|errno| failed(errno.into()))?;
        if flags.intersects(OFlags::DIRECT | OFlags::WRONLY | OFlags::PATH)
            || file.metadata().map_err(failed)?.is_dir()
        {
            return Err(XFSH_ERROR_INVALID.because(
                "`fd` must be a file or a device that is open for reading, without O_DIRECT",
            ));
        }
        // The caller shares the position, so it is put back.
        let position = file.stream_position().map_err(failed)?;
        let length = file.seek(SeekFrom::End(0)).map_err(failed)?;
        file.seek(SeekFrom::Start(position)).map_err(failed)?;
        Ok(Self { file, length })
    }
}

impl Device for Descriptor {
    fn size(&self) -> u64 {
        self.length
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.file.metadata().is_ok_and(|own| (own.dev(), own.ino()) == (file.dev(), file.ino()))
    }
}
