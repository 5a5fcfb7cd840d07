//! A mountpath checker that is written in C.

use crate::boundary::{Growing, Strings, bytes_at, read_growing, required};
use crate::result::{Result, guarded};
use crate::xfsh_result;
use fshc_core::{Checker, Context, Evidence, Verdict};
use std::ffi::{c_char, c_void};
use xfsh_fshc_verdict::*;

/// What a check of a mountpath concludes, from best to worst. The worst of all checkers wins.
/// No number is an `xfsh_verdict`'s too, so a checker that returns one of those is inconclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_fshc_verdict {
    /// The checker does not apply here, or there has been no check.
    XFSH_FSHC_SKIPPED = 10,
    /// Nothing is wrong.
    XFSH_FSHC_HEALTHY = 11,
    /// Something is amiss, and the mountpath stays in use.
    XFSH_FSHC_WARNING = 12,
    /// The check could not tell. This never disables.
    XFSH_FSHC_INCONCLUSIVE = 13,
    /// It cannot be trusted. This disables it.
    XFSH_FSHC_DEGRADED = 14,
    /// It cannot be used at all. This disables it.
    XFSH_FSHC_FAULTED = 15,
}

impl From<&Verdict> for xfsh_fshc_verdict {
    fn from(verdict: &Verdict) -> Self {
        match verdict {
            Verdict::Skipped => XFSH_FSHC_SKIPPED,
            Verdict::Healthy => XFSH_FSHC_HEALTHY,
            Verdict::Warning(_) => XFSH_FSHC_WARNING,
            Verdict::Inconclusive(_) => XFSH_FSHC_INCONCLUSIVE,
            Verdict::Degraded(_) => XFSH_FSHC_DEGRADED,
            Verdict::Faulted(_) => XFSH_FSHC_FAULTED,
        }
    }
}

/// One run of a checker. It is lent to `check` until that returns, and is not freed.
#[derive(Debug)]
pub struct xfsh_probe<'a> {
    context: &'a Context<'a>,
    evidence: Evidence,
}

/// Your own way to judge a mountpath. Its functions must not throw or jump out.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_checker {
    /// The size of this struct.
    pub size: usize,
    /// A short name, for messages. It is copied.
    pub name: *const c_char,
    /// Passed to both functions.
    pub user: *mut c_void,
    /// Returns an `xfsh_fshc_verdict`. `offender` is the file whose error started the check, or NULL.
    /// It may block. It runs on a thread of each mountpath, so on several at once.
    pub check: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            mountpath: *const c_char,
            offender: *const c_char,
            probe: &mut xfsh_probe,
        ) -> u32,
    >,
    /// If set, it is called once, on any thread, when the last `check` has returned: on a hung disk,
    /// long after `xfsh_fshc_free`. It is not called if `xfsh_fshc_new` fails.
    pub release: Option<unsafe extern "C" fn(user: *mut c_void)>,
}

// SAFETY: it has only a number and pointers that may be null, with no gap between them.
unsafe impl Growing for xfsh_checker {}

/// Adds words to what the verdict rests on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_probe_note(
    probe: Option<&mut xfsh_probe>,
    note: *const c_char,
) -> xfsh_result {
    // SAFETY: the caller's string is null or valid.
    let note = unsafe { bytes_at(note) };
    guarded(|| {
        let note = String::from_utf8_lossy(required(note, "note")?);
        required(probe, "probe")?.evidence.notes.push(note.into());
        Ok(())
    })
}

/// Says that the disk has answered, so that a long check does not count as hung.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_probe_keep_alive(probe: Option<&xfsh_probe>) -> xfsh_result {
    guarded(|| required(probe, "probe").map(|probe| probe.context.keep_alive()))
}

#[derive(Debug)]
pub(crate) struct Foreign {
    name: String,
    given: xfsh_checker,
    /// Whether `user` is ours to release.
    pub is_adopted: std::sync::OnceLock<()>,
}

// SAFETY: the header says that the functions get `user` on any thread, and on several at once.
unsafe impl Send for Foreign {}
// SAFETY: the same.
unsafe impl Sync for Foreign {}

impl Foreign {
    /// # Safety
    /// `given` is null or valid, as are the pointers in it.
    pub(crate) unsafe fn read(given: *const xfsh_checker) -> Result<Self> {
        // SAFETY: the caller vouches for it.
        let given = unsafe { read_growing(given, "checker") }?;
        // SAFETY: and for its string.
        let name = String::from_utf8_lossy(required(unsafe { bytes_at(given.name) }, "name")?);
        required(given.check, "check")?;
        Ok(Self { name: name.into(), given, is_adopted: Default::default() })
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        if let Some(release) = self.is_adopted.get().and(self.given.release) {
            // SAFETY: the caller gave this function for this pointer.
            unsafe { release(self.given.user) };
        }
    }
}

pub(crate) struct Shared(pub std::sync::Arc<Foreign>);

impl Checker for Shared {
    fn name(&self) -> &str {
        &self.0.name
    }

    fn check(&self, context: &Context<'_>) -> Verdict {
        let given = &self.0.given;
        let mut strings = Strings::default();
        let mountpath = strings.path(&context.mountpath().path);
        let offender = context.offender().map_or(std::ptr::null(), |path| strings.path(path));
        let mut probe = xfsh_probe { context, evidence: Evidence::default() };
        let number = given.check.map(|check| {
            // SAFETY: the caller gave this function for this pointer, and the rest outlives the call.
            unsafe { check(given.user, mountpath, offender, &mut probe) }
        });
        let mut evidence = probe.evidence;
        if evidence.notes.is_empty() {
            evidence = format!("{} gave no reason", self.name()).into();
        }
        let verdicts = [
            Verdict::Skipped,
            Verdict::Healthy,
            Verdict::Warning(evidence.clone()),
            Verdict::Inconclusive(evidence.clone()),
            Verdict::Degraded(evidence.clone()),
            Verdict::Faulted(evidence),
        ];
        let is_meant = |verdict: &Verdict| Some(xfsh_fshc_verdict::from(verdict) as u32) == number;
        let stray = || Verdict::Inconclusive(format!("{} gave no verdict", self.name()).into());
        verdicts.into_iter().find(is_meant).unwrap_or_else(stray)
    }
}
