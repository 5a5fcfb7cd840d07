//! One thing that a job or the monitor has found.

use crate::boundary::Strings;
use serde::Serialize;
use std::ffi::c_char;
use std::fmt::Display;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use xfs_health::{Errno, Inode, Location, Parts, SectorRange};

/// Stands for a number that an item does not have.
pub const XFSH_NONE: u64 = 0xffff_ffff_ffff_ffff;

/// What an item tells of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_item_kind {
    /// Damaged metadata.
    XFSH_ITEM_DAMAGE = 1,
    /// Something odd that does no harm.
    XFSH_ITEM_WARNING = 2,
    /// Something that could not be checked, or events that were lost.
    XFSH_ITEM_NOT_CHECKED = 3,
    /// Metadata that was repaired. Compare its file with a backup.
    XFSH_ITEM_REPAIRED = 4,
    /// Sectors that are all bad.
    XFSH_ITEM_BAD_SECTORS = 5,
    /// A stretch with bad sectors that was not narrowed.
    XFSH_ITEM_BAD_STRETCH = 6,
    /// What holds some bad sectors, or the sectors that were asked about.
    XFSH_ITEM_OWNER = 7,
    /// What holds a part of a bad stretch.
    XFSH_ITEM_POSSIBLE_OWNER = 8,
    /// A read or write that failed.
    XFSH_ITEM_IO_ERROR = 9,
    /// The file system has shut down.
    XFSH_ITEM_SHUTDOWN = 10,
    /// It was unmounted.
    XFSH_ITEM_UNMOUNT = 11,
    /// Metadata that a scrub has found healthy.
    XFSH_ITEM_HEALTHY = 12,
    /// The monitor's first item, which says what it cannot see.
    XFSH_ITEM_STARTED = 13,
    /// Something to know that changes no verdict.
    XFSH_ITEM_NOTE = 14,
    /// A likely cause of the damage. The likeliest comes first.
    XFSH_ITEM_DIAGNOSIS = 15,
    /// Something to do. They come in order: what loses nothing before what may.
    XFSH_ITEM_NEXT_STEP = 16,
    /// A file that is not whole, with the span from its first lost byte to its last.
    XFSH_ITEM_LOSS = 17,
    /// Something that may have made any file wrong or absent.
    XFSH_ITEM_DOUBT = 18,
    /// A step of a repair's plan.
    XFSH_ITEM_ACTION = 19,
}

/// One of a file system's devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_device {
    /// The main one.
    XFSH_DEVICE_DATA = 0,
    /// An external log.
    XFSH_DEVICE_LOG = 1,
    /// The realtime device.
    XFSH_DEVICE_REALTIME = 2,
}

/// A path, a name or a value. This struct will never grow, so its arrays may be indexed.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_path {
    /// Its bytes, and then a NUL. A damaged name can hold a NUL too.
    pub bytes: *const c_char,
    /// How many, without the last NUL.
    pub length: usize,
}

/// One thing that was found. A number that it lacks is `XFSH_NONE`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_item {
    /// What it tells of.
    pub kind: xfsh_item_kind,
    /// The device of its sectors, if it has any.
    pub device: xfsh_device,
    /// A stable word, as in JSON: a finding's code, a scrub's check, or an owner's kind. Or "".
    pub code: *const c_char,
    /// All of it in words, as the command prints it.
    pub text: *const c_char,
    /// All of it, as the command's `--json` prints it.
    pub json: *const c_char,
    /// Its allocation group.
    pub allocation_group: u64,
    /// Its realtime group.
    pub realtime_group: u64,
    /// Its inode.
    pub inode: u64,
    /// Its first 512-byte sector.
    pub start_sector: u64,
    /// The sector after its last.
    pub end_sector: u64,
    /// Its first byte in the file.
    pub start_byte: u64,
    /// The byte after its last.
    pub end_byte: u64,
    /// The paths of the files that it hurts, with every hard link.
    pub paths: *const xfsh_path,
    /// How many.
    pub path_count: usize,
    /// Its errno, or 0.
    pub error: i64,
}

/// An item, with the memory that it points to.
#[derive(Debug)]
pub(crate) struct Item {
    pub lent: xfsh_item,
    paths: Vec<xfsh_path>,
    strings: Strings,
}

impl Item {
    pub(crate) fn new(kind: xfsh_item_kind, source: &(impl Display + Serialize)) -> Self {
        let mut strings = Strings::default();
        let lent = xfsh_item {
            kind,
            device: xfsh_device::XFSH_DEVICE_DATA,
            code: c"".as_ptr(),
            text: strings.text(source),
            json: strings.json(source),
            allocation_group: XFSH_NONE,
            realtime_group: XFSH_NONE,
            inode: XFSH_NONE,
            start_sector: XFSH_NONE,
            end_sector: XFSH_NONE,
            start_byte: XFSH_NONE,
            end_byte: XFSH_NONE,
            paths: std::ptr::null(),
            path_count: 0,
            error: 0,
        };
        Self { lent, paths: Vec::new(), strings }
    }

    /// Takes the code from the word that `code` is in JSON.
    pub(crate) fn code(mut self, code: impl Serialize) -> Self {
        self.lent.code = self.strings.text(serde_json::json!(code).as_str().unwrap_or_default());
        self
    }

    pub(crate) fn path(mut self, path: &[u8]) -> Self {
        self.paths.push(xfsh_path { bytes: self.strings.bytes(path), length: path.len() });
        (self.lent.paths, self.lent.path_count) = (self.paths.as_ptr(), self.paths.len());
        self
    }

    pub(crate) fn file(mut self, inode: Option<Inode>, location: Option<&Location>) -> Self {
        self.lent.inode = inode.map_or(XFSH_NONE, |inode| inode.number.0);
        let paths = location.into_iter().flat_map(Location::paths);
        paths.fold(self, |item, path| item.path(path.as_os_str().as_bytes()))
    }

    pub(crate) fn parts(mut self, parts: Parts) -> Self {
        match parts {
            Parts::Ag { group, .. } => self.lent.allocation_group = group.0.into(),
            Parts::RtGroup { group, .. } => self.lent.realtime_group = group.0.into(),
            Parts::Inode { inode, .. } => self.lent.inode = inode.number.0,
            _ => {}
        }
        self
    }

    pub(crate) fn sectors(mut self, range: SectorRange) -> Self {
        self.lent.device = match range.device {
            xfs_health::Device::Log => xfsh_device::XFSH_DEVICE_LOG,
            xfs_health::Device::Realtime => xfsh_device::XFSH_DEVICE_REALTIME,
            _ => xfsh_device::XFSH_DEVICE_DATA,
        };
        (self.lent.start_sector, self.lent.end_sector) = (range.start.0, range.end.0);
        self
    }

    pub(crate) fn bytes(mut self, bytes: Range<u64>) -> Self {
        (self.lent.start_byte, self.lent.end_byte) = (bytes.start, bytes.end);
        self
    }

    pub(crate) fn error(mut self, error: Errno) -> Self {
        self.lent.error = error.0.into();
        self
    }
}
