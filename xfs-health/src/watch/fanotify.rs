//! Decodes fanotify's `FAN_FS_ERROR` events.

use crate::kernel::files::{LONG_HANDLE, SHORT_HANDLE};
use crate::kernel::read;
use crate::{Errno, Inode};
use libc::fanotify_event_metadata as Head;
use std::mem::offset_of;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct FsError {
    /// `None` if the queue overflowed.
    pub errno: Option<Errno>,
    pub count: u32,
    pub inode: Option<Inode>,
}

impl FsError {
    pub(super) fn is_shutdown(&self) -> bool {
        self.errno == Some(Errno(libc::ESHUTDOWN))
    }

    /// Its error, if only fanotify tells of it. Corruption shows in the marks, which say more.
    pub(super) fn io_errno(&self) -> Option<Errno> {
        self.errno
            .filter(|errno| !errno.is_corruption() && !errno.is_shortage() && !self.is_shutdown())
    }
}

pub(super) fn decode(mut bytes: &[u8]) -> impl Iterator<Item = FsError> {
    std::iter::from_fn(move || {
        let length: u32 = read(bytes)?;
        let (event, rest) = bytes.split_at_checked((length as usize).max(size_of::<Head>()))?;
        let head_length: u16 = read(&event[offset_of!(Head, metadata_len)..])?;
        bytes = rest;
        let mut error = FsError::default();
        let mut records = event.get(head_length.into()..)?;
        // Each record starts with its type, a byte of padding and its length.
        while let Some((record, rest)) = records
            .get(2..)
            .and_then(read::<u16>)
            .and_then(|length| records.split_at_checked(length.max(4).into()))
        {
            let word = |at: usize| read::<u32>(record.get(at..)?);
            match record[0] {
                libc::FAN_EVENT_INFO_TYPE_ERROR => {
                    (error.errno, error.count) =
                        (Some(Errno((word(4)? as i32).wrapping_abs())), word(8)?)
                }
                // After the file system's ID: the handle's length, its type, and the handle.
                libc::FAN_EVENT_INFO_TYPE_FID if word(16) == Some(LONG_HANDLE) => {
                    error.inode = Some(Inode::new(read::<u64>(record.get(20..)?)?, word(28)?))
                }
                libc::FAN_EVENT_INFO_TYPE_FID if word(16) == Some(SHORT_HANDLE) => {
                    error.inode = Some(Inode::new(word(20)?.into(), word(24)?))
                }
                _ => {}
            }
            records = rest;
        }
        Some(error)
    })
}
