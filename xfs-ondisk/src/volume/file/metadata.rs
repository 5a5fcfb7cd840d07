//! What `stat` would say of a file.

use crate::format::Timestamp;
use crate::format::inode::{FileType, Inode};

/// A file's type, size, owner and times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// Its type.
    pub file_type: FileType,
    /// The low twelve bits of its mode.
    pub permissions: u16,
    /// Its owner.
    pub uid: u32,
    /// Its group.
    pub gid: u32,
    /// Its length in bytes.
    pub size: u64,
    /// How many hard links it has.
    pub links: u32,
    /// Tells it from earlier files with the same inode number.
    pub generation: u32,
    /// When it was last read.
    pub accessed: Timestamp,
    /// When its contents last changed.
    pub modified: Timestamp,
    /// When its inode last changed.
    pub changed: Timestamp,
    /// When it was made. Version 4 of the format does not record that.
    pub created: Option<Timestamp>,
    /// The major and minor number of a device.
    pub device: Option<(u32, u32)>,
}

impl Metadata {
    pub(crate) fn of(inode: &Inode<'_>, file_type: FileType) -> Self {
        let core = inode.core();
        let is_device = matches!(file_type, FileType::CharDevice | FileType::BlockDevice);
        Self {
            file_type,
            permissions: core.mode.get() & 0o7777,
            uid: core.uid.get(),
            gid: core.gid.get(),
            size: inode.size(),
            links: inode.links(),
            generation: core.generation.get(),
            accessed: inode.time(core.accessed),
            modified: inode.time(core.modified),
            changed: inode.time(core.changed),
            created: inode.extension().map(|extension| inode.time(extension.created)),
            device: inode.device().filter(|_| is_device),
        }
    }
}
