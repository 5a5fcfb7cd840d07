//! The callback that hears of changes in mountpaths.

use crate::boundary::Strings;
use crate::xfsh_mountpath;
use fshc_core::Alert;
use std::ffi::{c_char, c_void};
use std::sync::{Arc, Mutex, PoisonError};

/// Something that an operator may want to know. It is lent until the callback returns.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_alert {
    /// It in words.
    pub text: *const c_char,
    /// It in JSON, with its kind under "alert".
    pub json: *const c_char,
    /// The mountpath whose state has changed, or NULL for other alerts.
    pub changed: *const xfsh_mountpath,
}

/// Hears each alert, in order, on a thread of the library. It may call any function but
/// `xfsh_fshc_free`, and must not throw or jump out.
pub type xfsh_alert_callback = Option<unsafe extern "C" fn(user: *mut c_void, alert: &xfsh_alert)>;

#[derive(Debug)]
struct Target(xfsh_alert_callback, *mut c_void);

// SAFETY: the header says that the callback gets `user` on another thread.
unsafe impl Send for Target {}

#[derive(Clone, Debug)]
pub(crate) struct Listener(Arc<Mutex<Target>>);

impl Listener {
    pub(crate) fn new(callback: xfsh_alert_callback, user: *mut c_void) -> Self {
        Self(Arc::new(Mutex::new(Target(callback, user))))
    }

    pub(crate) fn tell(&self, alert: &Alert) {
        let target = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Target(Some(callback), user) = *target else { return };
        let mut strings = Strings::default();
        let changed = match alert {
            Alert::Changed(status) => Some(xfsh_mountpath::new(status, &mut strings)),
            _ => None,
        };
        let changed = changed.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
        let alert = xfsh_alert { text: strings.text(alert), json: strings.json(alert), changed };
        // SAFETY: the caller gave this function for this pointer, and has not freed the handle.
        unsafe { callback(user, &alert) };
    }

    /// Waits for a call that is under way. There is none after this.
    pub(crate) fn silence(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).0 = None;
    }
}
