//! Opening and listing files in ways that leave no trace on them.

use super::xfs::ioctl;
use super::{Call, checked, errno_of, new_descriptor, read};
use rustix::fs::{self, Mode, OFlags};
use std::fs::File;
use std::mem::offset_of;
use std::os::fd::AsRawFd;
use std::os::fd::BorrowedFd;
use xfs_health_sys::{FS_IOC_FSGETXATTR, FS_IOC_FSSETXATTR, fsxattr};

use std::path::Path;

/// The types of file handle that XFS makes: 32-bit and 64-bit inode numbers, each with a generation.
pub(crate) const SHORT_HANDLE: u32 = 0x01;
pub(crate) const LONG_HANDLE: u32 = 0x81;

const QUIETLY: libc::c_int =
    libc::O_RDONLY | libc::O_CLOEXEC | libc::O_NOATIME | libc::O_NONBLOCK | libc::O_NOFOLLOW;

/// This works even on a file system that has shut down.
pub(crate) fn is_on_xfs(path: &Path) -> Call<bool> {
    Ok(fs::statfs(path).map_err(errno_of)?.f_type as u32 == u32::from_be_bytes(*b"XFSB"))
}

pub(crate) fn open_directory_at(parent: &File, path: &[u8]) -> Call<File> {
    let flags = OFlags::from_bits_retain(QUIETLY.cast_unsigned()) | OFlags::DIRECTORY;
    fs::openat(parent, path, flags, Mode::empty()).map(File::from).map_err(errno_of)
}

/// The caller must know that this is a regular file or a directory: a device would be opened too.
pub(crate) fn open_by_inode(root: &File, inode: u64, generation: u32) -> Call<File> {
    #[repr(C, packed(4))]
    struct Handle {
        length: u32,
        kind: u32,
        inode: u64,
        generation: u32,
    }
    let handle = Handle { length: 12, kind: LONG_HANDLE, inode, generation };
    // SAFETY: `handle` is a `struct file_handle` with `length` bytes, and the result is a new descriptor.
    unsafe {
        new_descriptor(libc::syscall(
            libc::SYS_open_by_handle_at,
            root.as_raw_fd(),
            &raw const handle,
            QUIETLY | libc::O_LARGEFILE,
        ) as _)
    }
    .map(File::from)
}

/// Passes on each entry's name, inode number and `DT_` type, but for `.` and `..`.
pub(crate) fn read_directory(
    directory: &File,
    buffer: &mut [u8],
    mut on_entry: impl FnMut(&[u8], u64, u8),
) -> Call<()> {
    loop {
        // SAFETY: the address and length are those of `buffer`.
        let length = checked(unsafe {
            libc::syscall(
                libc::SYS_getdents64,
                directory.as_raw_fd(),
                buffer.as_mut_ptr(),
                buffer.len(),
            )
        })?;
        let mut rest = &buffer[..length as usize];
        if rest.is_empty() {
            return Ok(());
        }
        while let Some(size) =
            rest.get(offset_of!(libc::dirent64, d_reclen)..).and_then(read::<u16>)
        {
            let (entry, after) = rest.split_at(size.into());
            let name = entry[offset_of!(libc::dirent64, d_name)..]
                .split(|&byte| byte == 0)
                .next()
                .unwrap_or_default();
            if !matches!(name, b"." | b"..") {
                on_entry(
                    name,
                    read::<u64>(entry).unwrap_or(0),
                    entry[offset_of!(libc::dirent64, d_type)],
                );
            }
            rest = after;
        }
    }
}

pub(crate) fn set_project_id(file: BorrowedFd<'_>, project: u32) -> Call<()> {
    let mut attributes = fsxattr::default();
    // SAFETY: both requests take a `struct fsxattr`, which holds no addresses.
    unsafe {
        ioctl(file, FS_IOC_FSGETXATTR, &mut attributes)?;
        if std::mem::replace(&mut attributes.fsx_projid, project) == project {
            return Ok(());
        }
        ioctl(file, FS_IOC_FSSETXATTR, &mut attributes).map(drop)
    }
}
