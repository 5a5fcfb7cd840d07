//! How values cross the boundary. Pointers come as `Option`s of references, which have their layout.

use crate::result::{Result, c_string};
use crate::xfsh_result::{self, *};
use std::ffi::{CStr, OsStr, c_char};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// No version's options will be larger. It bounds the harm of a `size` that was never set.
const LARGEST_OPTIONS: usize = 1024;

pub(crate) fn required<T>(argument: Option<T>, name: &str) -> Result<T> {
    argument.ok_or_else(|| XFSH_ERROR_NULL.because(format_args!("`{name}` is NULL")))
}

/// Runs a function whose result goes to `out`. After a failure `out` holds `empty`.
pub(crate) fn answering<T>(
    out: Option<&mut MaybeUninit<T>>,
    empty: T,
    body: impl FnOnce() -> Result<T>,
) -> xfsh_result {
    crate::result::guarded(|| {
        let out = required(out, "out")?.write(empty);
        *out = body()?;
        Ok(())
    })
}

/// Runs a function that makes a handle.
pub(crate) fn creating<T>(
    out: Option<&mut MaybeUninit<*mut T>>,
    body: impl FnOnce() -> Result<T>,
) -> xfsh_result {
    answering(out, std::ptr::null_mut(), || Ok(Box::into_raw(Box::new(body()?))))
}

pub(crate) fn free<T>(handle: Option<Box<T>>) {
    crate::result::guarded(|| {
        drop(handle);
        Ok(())
    });
}

/// # Safety
/// `string` is null, or ends in a NUL and outlives `'a`.
pub(crate) unsafe fn bytes_at<'a>(string: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: it is not null, and the caller vouches for the rest.
    (!string.is_null()).then(|| unsafe { CStr::from_ptr(string) }.to_bytes())
}

/// # Safety
/// As for [`bytes_at`].
pub(crate) unsafe fn path_at<'a>(string: *const c_char) -> Option<&'a Path> {
    // SAFETY: the caller's promise is the same.
    unsafe { bytes_at(string) }.map(|bytes| OsStr::from_bytes(bytes).as_ref())
}

/// A struct that the caller fills, and that later versions may lengthen.
///
/// # Safety
/// It is `repr(C)`, starts with its size as a `usize`, has no padding, and may be all zeroes.
pub(crate) unsafe trait Growing: Sized {
    /// Its size in the first release. When it grows, write that number here.
    const FIRST_SIZE: usize = size_of::<Self>();
}

/// Copies the caller's struct, which may be older or newer than ours.
///
/// # Safety
/// `given` is null, or points to as many bytes as its first member says.
pub(crate) unsafe fn read_growing<T: Growing>(given: *const T, name: &str) -> Result<T> {
    // SAFETY: every version starts with its size.
    let size = *required(unsafe { given.cast::<usize>().as_ref() }, name)?;
    if !(T::FIRST_SIZE..=LARGEST_OPTIONS).contains(&size) {
        let cause = format_args!("`size` of `{name}` is {size}; set it to the struct's sizeof");
        return Err(XFSH_ERROR_INVALID.because(cause));
    }
    // SAFETY: the caller vouches for that many bytes.
    let bytes = unsafe { std::slice::from_raw_parts(given.cast::<u8>(), size) };
    let (known, newer) = bytes.split_at(size.min(size_of::<T>()));
    if newer.iter().any(|&byte| byte != 0) {
        let cause = format_args!("`{name}` sets a member that this version of the library lacks");
        return Err(XFSH_ERROR_UNSUPPORTED.because(cause));
    }
    let mut copy = MaybeUninit::<T>::zeroed();
    // SAFETY: `known` is no longer than `T`, and zeroes are valid for the members that it lacks.
    unsafe {
        copy.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(known.as_ptr(), known.len());
        Ok(copy.assume_init())
    }
}

/// Which of `known` are set in `flags`.
pub(crate) fn flags_among<const N: usize>(flags: u32, known: [u32; N]) -> Result<[bool; N]> {
    match known.iter().fold(flags, |rest, flag| rest & !flag) {
        0 => Ok(known.map(|flag| flags & flag != 0)),
        rest => Err(XFSH_ERROR_UNSUPPORTED.because(format_args!("unknown flags {rest:#x}"))),
    }
}

/// Owns the strings that a struct lends to C. They do not move when it does.
#[derive(Debug, Default)]
pub(crate) struct Strings(Vec<Vec<u8>>);

impl Strings {
    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> *const c_char {
        self.0.push([bytes, b"\0"].concat());
        self.0[self.0.len() - 1].as_ptr().cast()
    }

    pub(crate) fn path(&mut self, path: &Path) -> *const c_char {
        self.bytes(path.as_os_str().as_bytes())
    }

    pub(crate) fn text(&mut self, text: impl ToString) -> *const c_char {
        self.bytes(c_string(text).as_bytes())
    }

    pub(crate) fn json(&mut self, data: &impl serde::Serialize) -> *const c_char {
        self.text(xfs_ondisk::json::to_line(data).expect("results have only strings as keys"))
    }
}

pub(crate) fn element<T>(all: &[T], index: usize) -> Result<&T> {
    let cause = || format!("there is no index {index} among {}", all.len());
    all.get(index).ok_or_else(|| XFSH_ERROR_INVALID.because(cause()))
}

pub(crate) fn lend_or_end<T>(all: &[T], index: usize) -> Result<*const T> {
    all.get(index).map(std::ptr::from_ref).ok_or_else(|| XFSH_END.because("the list has no more"))
}
