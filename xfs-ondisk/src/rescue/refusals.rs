//! What a destination can refuse to keep of a file, without costing its contents.

use crate::inventory::HarmKind;
use rustix::io::Errno;
use std::io;

bitflags::bitflags! {
    /// The journal stores these bits.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub(super) struct Refusals: u16 {
        const ATTRIBUTES = 1;
        const MODE_OR_TIMES = 1 << 1;
        const TIME_CLAMPED = 1 << 2;
        const OWNER = 1 << 3;
        const PRIVILEGED_ATTRIBUTES = 1 << 4;
        const DEVICE = 1 << 5;
        const FLAGS = 1 << 6;
        const PROJECT = 1 << 7;
        const HARD_LINK = 1 << 8;
    }
}

impl Refusals {
    /// Those for which a file is listed. The others are only counted.
    pub(super) const LISTED: Self =
        Self::ATTRIBUTES.union(Self::MODE_OR_TIMES).union(Self::TIME_CLAMPED);
    pub(super) const HARM: HarmKind = HarmKind::Attributes;

    /// What has happened, for a single refusal.
    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::ATTRIBUTES => "the destination refused an extended attribute or an ACL",
            Self::MODE_OR_TIMES => "the destination refused the mode or the times",
            Self::TIME_CLAMPED => {
                "the destination cannot store a time so early or so late, and has changed it"
            }
            Self::OWNER => {
                "the owner and any set-ID bits were not kept, which takes root, and a destination that has owners"
            }
            Self::PRIVILEGED_ATTRIBUTES => {
                "trusted or security attributes were not set, which takes root"
            }
            Self::DEVICE => {
                "the device node was not made, which takes root, and a destination that has such nodes"
            }
            Self::FLAGS => "inode flags, such as immutable or nodump, were not kept",
            Self::PROJECT => {
                "the project ID was not kept, which takes a destination that has project IDs, such as XFS"
            }
            _ => "the destination refused a hard link, so further names have a second copy",
        }
    }
}

/// Whether an error is about the destination as a whole, and not about one file.
pub(super) fn ends_the_rescue(error: &io::Error) -> bool {
    use Errno as E;
    let fatal = [
        E::NOSPC,
        E::DQUOT,
        E::IO,
        E::ROFS,
        E::MFILE,
        E::NFILE,
        E::NOMEM,
        E::STALE,
        E::NOTCONN,
        E::TIMEDOUT,
        E::CONNABORTED,
        E::CONNRESET,
    ];
    Errno::from_io_error(error).is_none_or(|errno| fatal.contains(&errno))
}

/// Says whether a call has worked. It fails only if the error ends the rescue.
pub(super) fn is_accepted<T>(result: Result<T, impl Into<io::Error>>) -> io::Result<bool> {
    match result.map_err(Into::into) {
        Err(error) if ends_the_rescue(&error) => Err(error),
        result => Ok(result.is_ok()),
    }
}

/// For a failure to store contents. Unless the file is just too large, the next one would fail too,
/// whatever the error says: sshfs reports a full disk as a lack of permission.
pub(super) fn of_storing(error: io::Error) -> io::Error {
    match Errno::from_io_error(&error) {
        Some(Errno::FBIG | Errno::INVAL | Errno::OVERFLOW) => error,
        _ => io::Error::new(error.kind(), error.to_string()),
    }
}
