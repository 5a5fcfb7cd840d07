//! Listing, stat and reading, as a mount would show the files. Damage is an error here: a rescue gets past it.

use crate::boundary::*;
use crate::result::Result;
use crate::{xfsh_path, xfsh_result, xfsh_volume};
use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::sync::{Arc, OnceLock};
use xfs_ondisk::Volume;
use xfs_ondisk::format::attr::Namespace;
use xfs_ondisk::format::inode::FileType;
use xfs_ondisk::volume::File;

/// What `stat` would say of a file. Times count from 1970.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_stat {
    /// Its inode number.
    pub inode: u64,
    /// Its length in bytes.
    pub size: u64,
    /// Its type and permissions, as `st_mode` has them.
    pub mode: u32,
    /// How many hard links it has.
    pub links: u32,
    /// Its owner.
    pub uid: u32,
    /// Its group.
    pub gid: u32,
    /// When it was last read.
    pub accessed_seconds: i64,
    /// When its contents last changed.
    pub modified_seconds: i64,
    /// When its inode last changed.
    pub changed_seconds: i64,
    /// Added to `accessed_seconds`.
    pub accessed_nanoseconds: u32,
    /// Added to `modified_seconds`.
    pub modified_nanoseconds: u32,
    /// Added to `changed_seconds`.
    pub changed_nanoseconds: u32,
    /// A device's major number, or 0.
    pub device_major: u32,
    /// A device's minor number, or 0.
    pub device_minor: u32,
    /// A symlink's target, or "".
    pub target: xfsh_path,
}

/// A name in a directory.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_entry {
    /// The name. "." and ".." are left out.
    pub name: xfsh_path,
    /// The inode that it leads to.
    pub inode: u64,
}

/// An extended attribute.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_attribute {
    /// Its name with the prefix, such as "user.origin". An ACL is "trusted.SGI_ACL_FILE", in XFS's own form.
    pub name: xfsh_path,
    /// Its value.
    pub value: xfsh_path,
}

/// A file of any type. All that it lends lasts until it is freed.
#[derive(Debug)]
pub struct xfsh_file {
    /// It borrows from `_volume`, so it comes first and is dropped first.
    file: File<'static>,
    _volume: Arc<Volume>,
    stat: (xfsh_stat, Strings),
    entries: OnceLock<(Vec<xfsh_entry>, Strings)>,
    attributes: OnceLock<(Vec<xfsh_attribute>, Strings)>,
}

fn lend(strings: &mut Strings, bytes: &[u8]) -> xfsh_path {
    xfsh_path { bytes: strings.bytes(bytes), length: bytes.len() }
}

fn stat_of(file: &File<'_>) -> Result<(xfsh_stat, Strings)> {
    let mut strings = Strings::default();
    let own = file.metadata();
    let target =
        if own.file_type == FileType::Symlink { file.link_target()? } else { Default::default() };
    let (device_major, device_minor) = own.device.unwrap_or_default();
    let stat = xfsh_stat {
        inode: file.number().0,
        size: own.size,
        mode: file.inode().core().mode.get().into(),
        links: own.links,
        uid: own.uid,
        gid: own.gid,
        accessed_seconds: own.accessed.seconds,
        modified_seconds: own.modified.seconds,
        changed_seconds: own.changed.seconds,
        accessed_nanoseconds: own.accessed.nanoseconds,
        modified_nanoseconds: own.modified.nanoseconds,
        changed_nanoseconds: own.changed.nanoseconds,
        device_major,
        device_minor,
        target: lend(&mut strings, target.as_bytes()),
    };
    Ok((stat, strings))
}

/// Lends from a list that is read at its first use. A failure is not kept, so it can be tried again.
fn lend_from<T>(
    list: &OnceLock<(Vec<T>, Strings)>,
    index: usize,
    read: impl FnOnce(&mut Strings) -> Result<Vec<T>>,
) -> Result<*const T> {
    if list.get().is_none() {
        let mut strings = Strings::default();
        _ = list.set((read(&mut strings)?, strings));
    }
    lend_or_end(list.get().map_or(&[], |(all, _)| all), index)
}

/// Opens a file by its path from the root. Symlinks are not followed. The log is replayed in memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_file_open(
    volume: Option<&xfsh_volume>,
    path: *const c_char,
    out: Option<&mut MaybeUninit<*mut xfsh_file>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's string is null or valid.
        let path = required(unsafe { bytes_at(path) }, "path")?;
        let volume = required(volume, "volume")?.replayed()?;
        // SAFETY: the volume does not move in its `Arc`, which the handle keeps for longer than the file.
        let file = unsafe { &*Arc::as_ptr(&volume) }.lookup(path)?;
        Ok(xfsh_file {
            stat: stat_of(&file)?,
            file,
            _volume: volume,
            entries: OnceLock::new(),
            attributes: OnceLock::new(),
        })
    })
}

/// Lends a file's type, size, owner and times.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_file_stat(
    file: Option<&xfsh_file>,
    out: Option<&mut MaybeUninit<*const xfsh_stat>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || Ok(&raw const required(file, "file")?.stat.0))
}

/// Lends one of a directory's entries, counted from 0. After the last it gives `XFSH_END`.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_file_entry(
    directory: Option<&xfsh_file>,
    index: usize,
    out: Option<&mut MaybeUninit<*const xfsh_entry>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || {
        let directory = required(directory, "directory")?;
        lend_from(&directory.entries, index, |strings| {
            let entries = directory.file.entries()?.into_iter();
            Ok(entries
                .map(|it| xfsh_entry { name: lend(strings, it.name.as_bytes()), inode: it.inode.0 })
                .collect())
        })
    })
}

/// Lends one of a file's extended attributes, counted from 0. After the last it gives `XFSH_END`.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_file_attribute(
    file: Option<&xfsh_file>,
    index: usize,
    out: Option<&mut MaybeUninit<*const xfsh_attribute>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || {
        let file = required(file, "file")?;
        lend_from(&file.attributes, index, |strings| {
            let visible = file.file.attributes()?.into_iter().filter_map(|it| {
                let prefix = match it.namespace {
                    Namespace::User => "user.",
                    Namespace::Trusted => "trusted.",
                    Namespace::Security => "security.",
                    _ => return None,
                };
                let name = lend(strings, &[prefix.as_bytes(), it.name.as_bytes()].concat());
                Some(xfsh_attribute { name, value: lend(strings, &it.value) })
            });
            Ok(visible.collect())
        })
    })
}

/// Reads a regular file from `offset`, and gives how many bytes that was: fewer than `length` only at its end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_file_read(
    file: Option<&xfsh_file>,
    offset: u64,
    buffer: *mut c_void,
    length: usize,
    out: Option<&mut MaybeUninit<usize>>,
) -> xfsh_result {
    answering(out, 0, || {
        let file = required(file, "file")?;
        let start = required(std::ptr::NonNull::new(buffer.cast::<u8>()), "buffer")?;
        let length = file.stat.0.size.saturating_sub(offset).min(length as u64) as usize;
        // SAFETY: the caller vouches for that many bytes. They may be uninitialised, so they are zeroed first.
        let buffer = unsafe {
            start.write_bytes(0, length);
            std::slice::from_raw_parts_mut(start.as_ptr(), length)
        };
        Ok(file.file.read_at(offset, buffer)?)
    })
}

/// Frees a file.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_file_free(file: Option<Box<xfsh_file>>) {
    free(file);
}
