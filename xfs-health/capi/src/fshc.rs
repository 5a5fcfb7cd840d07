//! The mountpath health checker.

use crate::alerts::Listener;
use crate::boundary::*;
use crate::checker::{Foreign, Shared};
use crate::result::{Result, guarded};
use crate::{xfsh_alert_callback, xfsh_checker, xfsh_fshc_verdict, xfsh_mountpaths, xfsh_result};
use fshc_core::{Config, Fshc, Kind};
use std::collections::BTreeSet;
use std::ffi::{CString, c_char, c_int, c_void};
use std::io;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use xfs_health::fshc::XfsChecker;

/// For a mountpath checker: use only your checkers and the standard probes, even on XFS.
pub const XFSH_NO_XFS_CHECKER: u32 = 64;

/// How much an error says about the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_error_kind {
    /// Its errno decides.
    XFSH_KIND_BY_ERRNO = 0,
    /// It starts a check.
    XFSH_KIND_HARD = 1,
    /// Too many within a while start a check.
    XFSH_KIND_SOFT = 2,
    /// Setting an attribute, renaming or flushing failed. It starts a check, unless it is `ENOENT`.
    XFSH_KIND_METADATA = 3,
    /// It says nothing about the disk.
    XFSH_KIND_BENIGN = 4,
}

/// How to make an `xfsh_fshc`.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_fshc_options {
    /// The size of this struct.
    pub size: usize,
    /// `XFSH_NO_XFS_CHECKER`, or `XFSH_FALLBACK` to leave each XFS's monitor to xfs_healer.
    pub flags: u32,
    /// How many `checkers` there are.
    pub checker_count: u32,
    /// Pointers to your checkers, which are copied. They run in this order, before the built-in ones.
    pub checkers: *const *const xfsh_checker,
    /// The settings as JSON text, if not the defaults.
    pub config_json: *const c_char,
    /// A file to keep the mountpaths in, if wanted. It should not be on one of them.
    pub state_file: *const c_char,
    /// The callback, if wanted.
    pub on_alert: xfsh_alert_callback,
    /// Passed to `on_alert`.
    pub user: *mut c_void,
}

// SAFETY: it has only numbers and pointers that may be null, with no gap between them.
unsafe impl Growing for xfsh_fshc_options {}

/// Tells a server which of its directories it may use, on any file system. A path that names a
/// mountpath, or a file on one, must start as `xfsh_fshc_attach` gave it: absolute, with no symlink.
#[derive(Debug)]
pub struct xfsh_fshc {
    fshc: Fshc,
    listener: Listener,
    /// The paths that `attach` has lent.
    resolved: Mutex<BTreeSet<CString>>,
}

/// Starts a checker.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_new(
    options: *const xfsh_fshc_options,
    out: Option<&mut MaybeUninit<*mut xfsh_fshc>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        // SAFETY: so are the strings in its options.
        let (json, state) = unsafe { (bytes_at(options.config_json), path_at(options.state_file)) };
        let [no_xfs, fallback] =
            flags_among(options.flags, [XFSH_NO_XFS_CHECKER, crate::XFSH_FALLBACK])?;
        let read_checker = |index| {
            required((!options.checkers.is_null()).then_some(()), "checkers")?;
            // SAFETY: the list is not null, and has that many pointers.
            unsafe { Foreign::read(*options.checkers.add(index)) }.map(Arc::new)
        };
        let checkers: Vec<_> =
            (0..options.checker_count as usize).map(read_checker).collect::<Result<_>>()?;

        let builder = Fshc::builder(json.map(Config::from_json).transpose()?.unwrap_or_default());
        let shared = checkers.iter().cloned().map(Shared);
        let mut builder = shared.fold(builder, |builder, checker| builder.checker(checker));
        if !no_xfs {
            builder = builder.checker(XfsChecker::new().take_monitor(!fallback));
        }
        if let Some(state) = state {
            builder = builder.state_file(state);
        }
        let listener = Listener::new(options.on_alert, options.user);
        let copy = listener.clone();
        let built = builder.on_change(move |alert| copy.tell(alert)).build();
        let fshc = built.inspect_err(|_| listener.silence())?;
        for checker in &checkers {
            _ = checker.is_adopted.set(());
        }
        Ok(xfsh_fshc { fshc, listener, resolved: Mutex::default() })
    })
}

/// Stops a checker and frees it. It waits for a running `on_alert`, and for no disk. Alerts that
/// have not been delivered are dropped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_free(fshc: *mut xfsh_fshc) {
    // SAFETY: it is null or came from `xfsh_fshc_new`. Once the callback is silent, none but we use it.
    unsafe {
        let Some(shared) = fshc.as_ref() else { return };
        shared.listener.silence();
        free(Some(Box::from_raw(fshc)));
    }
}

/// # Safety
/// `path` is null, or ends in a NUL and outlives the result.
unsafe fn both(fshc: Option<&xfsh_fshc>, path: *const c_char) -> Result<(&Fshc, &Path)> {
    // SAFETY: the caller vouches for it.
    Ok((&required(fshc, "fshc")?.fshc, required(unsafe { path_at(path) }, "path")?))
}

/// # Safety
/// `path` is null, or ends in a NUL.
unsafe fn change(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
    action: impl FnOnce(&Fshc, &Path) -> Result,
) -> xfsh_result {
    // SAFETY: the caller vouches for it.
    guarded(|| unsafe { both(fshc, path) }.and_then(|(fshc, path)| action(fshc, path)))
}

/// Takes a directory into use, and lends the path to call it by until the checker is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_attach(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
    out: Option<&mut MaybeUninit<*const c_char>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || {
        let handle = required(fshc, "fshc")?;
        // SAFETY: the caller's string is null or valid.
        let path = handle.fshc.attach(required(unsafe { path_at(path) }, "path")?)?;
        let path = CString::new(path.into_os_string().into_vec()).expect("a path has no NUL");
        let mut resolved = handle.resolved.lock().unwrap_or_else(PoisonError::into_inner);
        resolved.insert(path.clone());
        Ok(resolved.get(&path).expect("it was just put there").as_ptr())
    })
}

/// Takes a mountpath out of use for good.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_detach(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    unsafe { change(fshc, path, |fshc, path| Ok(fshc.detach(path)?)) }
}

/// Takes a mountpath back into use, if it is still the same file system.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_enable(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    unsafe { change(fshc, path, |fshc, path| Ok(fshc.enable(path)?)) }
}

/// Takes a mountpath out of use until it is enabled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_disable(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
    reason: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's strings are null or valid.
    unsafe {
        change(fshc, path, |fshc, path| {
            let reason = String::from_utf8_lossy(required(bytes_at(reason), "reason")?);
            Ok(fshc.disable(path, &reason)?)
        })
    }
}

/// Finds a mountpath's disks and capacity again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_rescan_disks(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    unsafe { change(fshc, path, |fshc, path| Ok(fshc.rescan_disks(path)?)) }
}

/// Hands over the errno that `path` gave, of either sign, with an `xfsh_error_kind`. It never blocks
/// and never touches the disk. A path on no mountpath is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_report(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
    error: c_int,
    kind: u32,
) -> xfsh_result {
    let report = |fshc: &Fshc, path: &Path| {
        let error = io::Error::from_raw_os_error(error.saturating_abs());
        let kinds = [Kind::of(&error), Kind::Hard, Kind::Soft, Kind::Metadata, Kind::Benign];
        let stray = || xfsh_result::XFSH_ERROR_INVALID.because("`kind` is not an xfsh_error_kind");
        fshc.report_as(*kinds.get(kind as usize).ok_or_else(stray)?, path, &error);
        Ok(())
    };
    // SAFETY: the caller's string is null or valid.
    unsafe { change(fshc, path, report) }
}

/// Whether this mountpath may be used. It takes no lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_is_available(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
    out: Option<&mut MaybeUninit<bool>>,
) -> xfsh_result {
    answering(out, false, || {
        // SAFETY: the caller's string is null or valid.
        let (fshc, path) = unsafe { both(fshc, path) }?;
        Ok(fshc.available().binary_search_by(|known| known.as_path().cmp(path)).is_ok())
    })
}

/// Checks a mountpath now, disables it if it fails, and waits for the verdict.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_check_now(
    fshc: Option<&xfsh_fshc>,
    path: *const c_char,
    out: Option<&mut MaybeUninit<xfsh_fshc_verdict>>,
) -> xfsh_result {
    answering(out, xfsh_fshc_verdict::XFSH_FSHC_INCONCLUSIVE, || {
        // SAFETY: the caller's string is null or valid.
        let (fshc, path) = unsafe { both(fshc, path) }?;
        Ok((&fshc.check_now(path)?).into())
    })
}

/// Lists every mountpath, detached ones too. It first waits for up to `settle_ms` until those from
/// the state file have been looked for. It never touches a disk.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_fshc_show(
    fshc: Option<&xfsh_fshc>,
    settle_ms: u32,
    out: Option<&mut MaybeUninit<*mut xfsh_mountpaths>>,
) -> xfsh_result {
    creating(out, || {
        let fshc = &required(fshc, "fshc")?.fshc;
        fshc.settle(Duration::from_millis(settle_ms.into()));
        Ok(xfsh_mountpaths::new(&fshc.show()))
    })
}

/// Changes the settings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_fshc_set_config(
    fshc: Option<&xfsh_fshc>,
    config_json: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    let json = unsafe { bytes_at(config_json) };
    guarded(|| {
        let config = Config::from_json(required(json, "config_json")?)?;
        Ok(required(fshc, "fshc")?.fshc.set_config(config)?)
    })
}
