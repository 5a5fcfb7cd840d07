//! A whole disk: raw, partitioned, under LVM, qcow2 or compressed.

use crate::boundary::*;
use crate::result::Result;
use crate::source::{Callback, Descriptor};
use crate::xfsh_result::{self, *};
use crate::{XFSH_NONE, xfsh_source};
use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::Arc;
use xfs_ondisk::Device;
use xfs_ondisk::disk::{BadMap, Content, Disk, Holds, Options, Part};
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::write::WritableFile;
use xfsh_content::*;

/// For a disk: open and lock it for a repair or an undo.
pub const XFSH_WRITABLE: u32 = 1024;
/// For a disk: open the backing file that a qcow2 image names, wherever that is.
pub const XFSH_BACKING_FILES: u32 = 2048;

/// How to open an `xfsh_disk`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_disk_options {
    /// The size of this struct.
    pub size: usize,
    /// Any of `XFSH_WRITABLE` and `XFSH_BACKING_FILES`.
    pub flags: u32,
    /// Must be 0.
    pub reserved: u32,
    /// The map file of GNU ddrescue, if the disk is a copy of one that has failed.
    pub bad_map: *const c_char,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_disk_options {}

/// What a part of a disk holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_content {
    /// An XFS, which may be damaged.
    XFSH_CONTENT_XFS = 1,
    /// Nothing. Only such a part may be formatted.
    XFSH_CONTENT_BLANK = 2,
    /// Something else that is known, and holds no XFS.
    XFSH_CONTENT_OTHER = 3,
    /// Something that was not looked into, such as LUKS, and may hold an XFS.
    XFSH_CONTENT_UNOPENED = 4,
    /// Data without a known signature, or sectors that cannot be read.
    XFSH_CONTENT_UNKNOWN = 5,
}

/// A partition, a logical volume, or a disk that is not divided.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_part {
    /// Its name for `xfsh_volume_open`: "2", "vg/lv", or "" for a whole disk.
    pub name: *const c_char,
    /// Its first byte on the disk, or `XFSH_NONE`.
    pub offset: u64,
    /// Its length in bytes.
    pub length: u64,
    /// What it holds.
    pub content: xfsh_content,
    /// All of it in words.
    pub text: *const c_char,
    /// All of it in JSON.
    pub json: *const c_char,
}

/// A disk that is not mounted. Its volumes, files and plans stay valid after it is freed.
#[derive(Debug)]
pub struct xfsh_disk {
    pub(crate) disk: Disk,
    pub(crate) is_writable: bool,
    parts: Vec<xfsh_part>,
    _strings: Strings,
}

fn describe(part: &Part, strings: &mut Strings) -> xfsh_part {
    let content = match part.content() {
        _ if matches!(part.holds, Holds::Unopened { .. }) => XFSH_CONTENT_UNOPENED,
        Content::Xfs => XFSH_CONTENT_XFS,
        Content::Blank => XFSH_CONTENT_BLANK,
        Content::Other => XFSH_CONTENT_OTHER,
        _ => XFSH_CONTENT_UNKNOWN,
    };
    let offset = part.offset.unwrap_or(XFSH_NONE);
    xfsh_part {
        name: strings.text(&part.name),
        offset,
        length: part.size,
        content,
        text: strings.text(part),
        json: strings.json(part),
    }
}

pub(crate) fn open_file(path: &Path, is_writable: bool) -> Result<Arc<dyn Device>> {
    Ok(if is_writable {
        Arc::new(WritableFile::open(path)?)
    } else {
        Arc::new(FileDevice::open_quiet(path)?)
    })
}

/// Opens `device`, or else the file at `path`.
///
/// # Safety
/// `options` is null or valid, as is the string in it.
unsafe fn open(
    options: *const xfsh_disk_options,
    device: Option<Arc<dyn Device>>,
    path: Option<&Path>,
) -> Result<xfsh_disk> {
    // SAFETY: the caller's pointers are null or valid.
    let options = unsafe { read_growing(options, "options") }?;
    let [is_writable, backing_files] =
        flags_among(options.flags, [XFSH_WRITABLE, XFSH_BACKING_FILES])?;
    flags_among(options.reserved, [])?;
    // SAFETY: so is the string in its options.
    let bad_map = unsafe { path_at(options.bad_map) }.map(BadMap::open).transpose()?;
    let device = match device {
        Some(_) if is_writable => {
            return Err(XFSH_ERROR_INVALID
                .because("XFSH_WRITABLE needs a path, so that the disk can be locked"));
        }
        Some(device) => device,
        None => open_file(required(path, "path")?, is_writable)?,
    };
    let options =
        bad_map.into_iter().fold(Options::new().backing_files(backing_files), Options::bad_map);
    let disk = options.open_device(device, path)?;
    let mut strings = Strings::default();
    let parts = disk.parts().iter().map(|part| describe(part, &mut strings)).collect();
    Ok(xfsh_disk { disk, is_writable, parts, _strings: strings })
}

/// Opens a device, an image or a metadump, compressed or not. One that is mounted for writing is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_disk_open(
    path: *const c_char,
    options: *const xfsh_disk_options,
    out: Option<&mut MaybeUninit<*mut xfsh_disk>>,
) -> xfsh_result {
    // SAFETY: the caller's pointers are null or valid.
    creating(out, || unsafe { open(options, None, path_at(path)) })
}

/// The same from a descriptor that can seek. It is duplicated, so you may close it. Nothing checks that the disk is not in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_disk_open_fd(
    fd: c_int,
    options: *const xfsh_disk_options,
    out: Option<&mut MaybeUninit<*mut xfsh_disk>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: it is not negative, and is borrowed only to be duplicated, which fails if it is not open.
        let copy = (fd >= 0)
            .then(|| unsafe { BorrowedFd::borrow_raw(fd) }.try_clone_to_owned().ok())
            .flatten();
        let file = copy.ok_or_else(|| {
            XFSH_ERROR_INVALID.because(format_args!("cannot duplicate the descriptor {fd}"))
        })?;
        let device = Arc::new(Descriptor::new(file.into())?);
        // SAFETY: the caller's pointers are null or valid.
        unsafe { open(options, Some(device), None) }
    })
}

/// The same from a callback. `source` is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_disk_open_source(
    source: *const xfsh_source,
    options: *const xfsh_disk_options,
    out: Option<&mut MaybeUninit<*mut xfsh_disk>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let given = unsafe { read_growing(source, "source") }?;
        required(given.read, "read")?;
        let callback = Arc::new(Callback { given, is_adopted: Default::default() });
        // SAFETY: the same.
        let disk = unsafe { open(options, Some(callback.clone()), None) }?;
        _ = callback.is_adopted.set(());
        Ok(disk)
    })
}

/// Lends one of a disk's parts, counted from 0, until the disk is freed. After the last it gives `XFSH_END`.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_disk_part(
    disk: Option<&xfsh_disk>,
    index: usize,
    out: Option<&mut MaybeUninit<*const xfsh_part>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || lend_or_end(&required(disk, "disk")?.parts, index))
}

/// Frees a disk.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_disk_free(disk: Option<Box<xfsh_disk>>) {
    free(disk);
}
