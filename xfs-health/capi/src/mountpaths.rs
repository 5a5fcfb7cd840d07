//! A list of mountpaths, as they were at one moment.

use crate::boundary::{Strings, answering, element, free, required};
use crate::{xfsh_fshc_verdict, xfsh_result};
use fshc_core::{State, Status};
use std::ffi::c_char;
use std::mem::MaybeUninit;
use xfsh_state::*;

/// Whether a mountpath can be used. Use it only in the first state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_state {
    /// It can.
    XFSH_STATE_AVAILABLE = 1,
    /// It came from the state file, and has not been looked for yet.
    XFSH_STATE_PENDING = 2,
    /// Its file system is not mounted.
    XFSH_STATE_ABSENT = 3,
    /// A probe has not returned.
    XFSH_STATE_SUSPECT = 4,
    /// It is out of use until it is enabled.
    XFSH_STATE_DISABLED = 5,
    /// It is only remembered.
    XFSH_STATE_DETACHED = 6,
    /// Its root is there, and cannot be opened.
    XFSH_STATE_UNREACHABLE = 7,
}

/// A mountpath, and how it is.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_mountpath {
    /// Its directory, with symlinks resolved.
    pub path: *const c_char,
    /// Whether it can be used.
    pub state: xfsh_state,
    /// The verdict of its last check in this process.
    pub last_check: xfsh_fshc_verdict,
    /// All of it in words, with the reason if it is disabled.
    pub text: *const c_char,
    /// All of it in JSON.
    pub json: *const c_char,
}

impl xfsh_mountpath {
    pub(crate) fn new(status: &Status, strings: &mut Strings) -> Self {
        let state = match status.state {
            State::Available => XFSH_STATE_AVAILABLE,
            State::Pending => XFSH_STATE_PENDING,
            State::Absent => XFSH_STATE_ABSENT,
            State::Disabled => XFSH_STATE_DISABLED,
            State::Detached => XFSH_STATE_DETACHED,
            State::Unreachable => XFSH_STATE_UNREACHABLE,
            _ => XFSH_STATE_SUSPECT,
        };
        Self {
            path: strings.path(&status.mountpath.path),
            state,
            last_check: status.last_check.as_ref().unwrap_or(&fshc_core::Verdict::Skipped).into(),
            text: strings.text(status),
            json: strings.json(status),
        }
    }
}

/// Mountpaths, sorted. All that it lends lasts until it is freed.
#[derive(Debug)]
pub struct xfsh_mountpaths {
    all: Vec<xfsh_mountpath>,
    _strings: Strings,
}

impl xfsh_mountpaths {
    pub(crate) fn new(all: &[Status]) -> Self {
        let mut strings = Strings::default();
        let all = all.iter().map(|status| xfsh_mountpath::new(status, &mut strings)).collect();
        Self { all, _strings: strings }
    }
}

/// How many mountpaths a list has.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_mountpaths_count(
    list: Option<&xfsh_mountpaths>,
    out: Option<&mut MaybeUninit<usize>>,
) -> xfsh_result {
    answering(out, 0, || Ok(required(list, "list")?.all.len()))
}

/// Lends one of them, counted from 0.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_mountpaths_get(
    list: Option<&xfsh_mountpaths>,
    index: usize,
    out: Option<&mut MaybeUninit<*const xfsh_mountpath>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || Ok(element(&required(list, "list")?.all, index)?))
}

/// Frees a list.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_mountpaths_free(list: Option<Box<xfsh_mountpaths>>) {
    free(list);
}
