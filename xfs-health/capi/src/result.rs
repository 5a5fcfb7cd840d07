//! Result codes, and the message of the last failure.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use xfsh_result::*;

/// Whether a call did its job. A job that finds damage is `XFSH_OK`: its verdict says the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_result {
    /// It did.
    XFSH_OK = 0,
    /// The monitor has nothing yet.
    XFSH_AGAIN = 1,
    /// The monitor has given its last item, or a list has no more.
    XFSH_END = 2,
    /// An argument is NULL.
    XFSH_ERROR_NULL = 100,
    /// An argument, an option or a setting is out of range.
    XFSH_ERROR_INVALID = 101,
    /// A fault in the library. Only free the handle.
    XFSH_ERROR_PANIC = 102,
    /// A system call failed.
    XFSH_ERROR_SYSTEM = 103,
    /// The caller lacks a privilege or a permission.
    XFSH_ERROR_PRIVILEGE = 104,
    /// The kernel lacks a feature, or this library does.
    XFSH_ERROR_UNSUPPORTED = 105,
    /// The job was cancelled before it had a result.
    XFSH_ERROR_CANCELLED = 106,
    /// The path or the image is not XFS.
    XFSH_ERROR_NOT_XFS = 200,
    /// The path is not the root of its file system.
    XFSH_ERROR_NOT_ROOT = 201,
    /// The file system has left the path.
    XFSH_ERROR_UNMOUNTED = 202,
    /// The file system has shut down, or has lost a device. Count this as damage.
    XFSH_ERROR_SHUT_DOWN = 203,
    /// The device is mounted, or in use in another way.
    XFSH_ERROR_IN_USE = 204,
    /// The file system has no such device, or one was not given.
    XFSH_ERROR_NO_DEVICE = 205,
    /// The file system is read-only, or its log was not replayed.
    XFSH_ERROR_READ_ONLY = 206,
    /// The image, the metadata that is needed, or the state file cannot be understood.
    XFSH_ERROR_CORRUPT = 207,
    /// The disk has no such volume, or the file system no such file.
    XFSH_ERROR_NOT_FOUND = 208,
    /// A repair or an undo would do harm, or cannot succeed. Nothing was written.
    XFSH_ERROR_REFUSED = 209,
    /// The path is not a mountpath.
    XFSH_ERROR_NOT_ATTACHED = 300,
    /// The path overlaps a mountpath, or shares its file system.
    XFSH_ERROR_CONFLICT = 301,
    /// The disk does not answer.
    XFSH_ERROR_HUNG = 302,
    /// The disk takes no I/O, so it was not enabled.
    XFSH_ERROR_FAILING = 303,
}

const MESSAGES: [(xfsh_result, &std::ffi::CStr); 24] = [
    (XFSH_OK, c"success"),
    (XFSH_AGAIN, c"nothing yet"),
    (XFSH_END, c"nothing more"),
    (XFSH_ERROR_NULL, c"an argument is NULL"),
    (XFSH_ERROR_INVALID, c"an argument is out of range"),
    (XFSH_ERROR_PANIC, c"a fault in the library"),
    (XFSH_ERROR_SYSTEM, c"a system call failed"),
    (XFSH_ERROR_PRIVILEGE, c"not permitted"),
    (XFSH_ERROR_UNSUPPORTED, c"not supported"),
    (XFSH_ERROR_CANCELLED, c"cancelled"),
    (XFSH_ERROR_NOT_XFS, c"not XFS"),
    (XFSH_ERROR_NOT_ROOT, c"not the root of its file system"),
    (XFSH_ERROR_UNMOUNTED, c"the file system was unmounted or replaced"),
    (XFSH_ERROR_SHUT_DOWN, c"the file system has shut down"),
    (XFSH_ERROR_IN_USE, c"in use"),
    (XFSH_ERROR_NO_DEVICE, c"no such device"),
    (XFSH_ERROR_READ_ONLY, c"the file system is read-only"),
    (XFSH_ERROR_CORRUPT, c"damaged beyond reading"),
    (XFSH_ERROR_NOT_FOUND, c"not found"),
    (XFSH_ERROR_REFUSED, c"refused, and nothing was written"),
    (XFSH_ERROR_NOT_ATTACHED, c"not a mountpath"),
    (XFSH_ERROR_CONFLICT, c"conflicts with a mountpath"),
    (XFSH_ERROR_HUNG, c"the disk does not answer"),
    (XFSH_ERROR_FAILING, c"the disk does not work"),
];

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// A few words for any `xfsh_result`. They last for ever.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_result_message(result: u32) -> *const c_char {
    let known = MESSAGES.iter().find(|(code, _)| *code as u32 == result);
    known.map_or(c"an unknown result", |(_, message)| message).as_ptr()
}

/// The cause of this thread's last failure, and what to do. It lasts until the thread's next one.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_last_error() -> *const c_char {
    LAST_ERROR.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[derive(Debug)]
pub(crate) struct Failure(xfsh_result, String);

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;

impl xfsh_result {
    pub(crate) fn because(self, cause: impl Display) -> Failure {
        Failure(self, cause.to_string())
    }
}

/// Runs the body of an exported function, so that no panic leaves it.
pub(crate) fn guarded(body: impl FnOnce() -> Result) -> xfsh_result {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let words = panic.downcast_ref::<String>().map(String::as_str);
        let words = words.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(XFSH_ERROR_PANIC.because(format_args!("a fault in xfs-health: {words}")))
    });
    let Err(Failure(code, message)) = outcome else { return XFSH_OK };
    _ = LAST_ERROR.try_with(|last| last.replace(c_string(message)));
    code
}

pub(crate) fn c_string(text: impl ToString) -> CString {
    CString::new(text.to_string().replace('\0', "\\0")).unwrap_or_default()
}

fn code_of(error: &std::io::Error) -> xfsh_result {
    match error.kind() {
        std::io::ErrorKind::PermissionDenied => XFSH_ERROR_PRIVILEGE,
        _ => XFSH_ERROR_SYSTEM,
    }
}

impl From<xfs_health::Error> for Failure {
    fn from(error: xfs_health::Error) -> Self {
        use xfs_health::Error::*;
        match &error {
            NotXfs(_) => XFSH_ERROR_NOT_XFS,
            NotRoot { .. } => XFSH_ERROR_NOT_ROOT,
            Unmounted(_) => XFSH_ERROR_UNMOUNTED,
            ShutDown(_) | DeviceRemoved(_) => XFSH_ERROR_SHUT_DOWN,
            NeedsPrivilege(_) => XFSH_ERROR_PRIVILEGE,
            Unsupported(_) | Idmapped(_) => XFSH_ERROR_UNSUPPORTED,
            MonitorBusy => XFSH_ERROR_IN_USE,
            NoSuchDevice(_) => XFSH_ERROR_NO_DEVICE,
            LogNotReplayed | ReadOnly => XFSH_ERROR_READ_ONLY,
            Cancelled => XFSH_ERROR_CANCELLED,
            InvalidRequest(_) => XFSH_ERROR_INVALID,
            System { source, .. } => code_of(source),
            _ => XFSH_ERROR_SYSTEM,
        }
        .because(error)
    }
}

impl From<xfs_ondisk::Error> for Failure {
    fn from(error: xfs_ondisk::Error) -> Self {
        use xfs_ondisk::Error::*;
        match &error {
            NotXfs(_) => XFSH_ERROR_NOT_XFS,
            InUse { .. } => XFSH_ERROR_IN_USE,
            Unsupported(_) => XFSH_ERROR_UNSUPPORTED,
            MissingDevice(_) => XFSH_ERROR_NO_DEVICE,
            BadMetadump(_) | BadImage(_) | NotCaptured(_) | NotReplayed(_) | Corrupt(_) => {
                XFSH_ERROR_CORRUPT
            }
            NotFound(_) | WhichVolume(_) => XFSH_ERROR_NOT_FOUND,
            Hindered { .. } => XFSH_ERROR_REFUSED,
            BadMap(_) => XFSH_ERROR_INVALID,
            Cancelled => XFSH_ERROR_CANCELLED,
            InvalidRequest(_) => XFSH_ERROR_INVALID,
            Open { source, .. } => code_of(source),
            _ => XFSH_ERROR_SYSTEM,
        }
        .because(error)
    }
}

impl From<fshc_core::Error> for Failure {
    fn from(error: fshc_core::Error) -> Self {
        use fshc_core::Error::*;
        match &error {
            Config(_) => XFSH_ERROR_INVALID,
            State { .. } => XFSH_ERROR_CORRUPT,
            NotAttached(_) => XFSH_ERROR_NOT_ATTACHED,
            Conflict { .. } | OnSystemDisk(_) => XFSH_ERROR_CONFLICT,
            Replaced(_) => XFSH_ERROR_UNMOUNTED,
            Hung(_) => XFSH_ERROR_HUNG,
            Failing { .. } => XFSH_ERROR_FAILING,
            Io { source, .. } => code_of(source),
            _ => XFSH_ERROR_SYSTEM,
        }
        .because(error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_result_with_its_message() {
        assert_eq!(guarded(|| panic!("on purpose")), XFSH_ERROR_PANIC);
        LAST_ERROR.with_borrow(|last| assert_eq!(&**last, c"a fault in xfs-health: on purpose"));
    }
}
