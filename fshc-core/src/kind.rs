//! Which errors can mean a failing disk.

use rustix::io::Errno;
use std::error::Error;
use std::io;

/// AIStore's list.
const HARD: [Errno; 11] = [
    Errno::IO,
    Errno::NODEV,
    Errno::UCLEAN,
    Errno::ROFS,
    Errno::NOTDIR,
    Errno::NXIO,
    Errno::BADF,
    Errno::STALE,
    Errno::NOSPC,
    Errno::DQUOT,
    Errno::CANCELED,
];
/// How disks and file systems also say that data is bad: by its protection data, or its checksum.
const ALSO_HARD: [Errno; 2] = [Errno::ILSEQ, Errno::BADMSG];
/// Errors of a disk's path that come and go.
const SOFT: [Errno; 5] =
    [Errno::TIMEDOUT, Errno::TIME, Errno::NOLINK, Errno::REMOTEIO, Errno::NOTCONN];

/// How much an error says about the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// It starts a check.
    Hard,
    /// Too many of these within a while start a check.
    Soft,
    /// Setting an attribute, renaming or flushing failed. It starts a check, unless the error is
    /// only that the file is not there.
    Metadata,
    /// It says nothing about the disk.
    Benign,
}

impl Kind {
    /// Judges an error by the first I/O error in its chain of sources. Without one it is benign.
    pub fn of(error: &(dyn Error + 'static)) -> Self {
        let Some(cause) = io_cause(error) else { return Self::Benign };
        match Errno::from_io_error(cause) {
            Some(errno) if HARD.contains(&errno) || ALSO_HARD.contains(&errno) => Self::Hard,
            // ENODATA is a bad medium, but also a missing attribute.
            Some(errno) if SOFT.contains(&errno) || errno == Errno::NODATA => Self::Soft,
            None if matches!(
                cause.kind(),
                io::ErrorKind::WriteZero | io::ErrorKind::UnexpectedEof
            ) =>
            {
                Self::Soft
            }
            _ => Self::Benign,
        }
    }
}

pub(crate) fn is_not_found(error: &(dyn Error + 'static)) -> bool {
    io_cause(error).is_some_and(|cause| cause.kind() == io::ErrorKind::NotFound)
}

/// The first I/O error with an errno, or else the innermost.
fn io_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a io::Error> {
    let (mut next, mut innermost) = (Some(error), None);
    // A chain can be a circle.
    for _ in 0..64 {
        let Some(link) = next else { break };
        next = match link.downcast_ref::<io::Error>() {
            Some(cause) if cause.raw_os_error().is_some() => return Some(cause),
            // Its own `source` would skip the error that it wraps.
            Some(cause) => innermost.insert(cause).get_ref().map(|inner| inner as _),
            None => link.source(),
        };
    }
    innermost
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_errno_is_found_through_wrappers() {
        let wrapped = |errno: Errno| {
            io::Error::other(crate::error::cannot("read")(io::Error::other(io::Error::from(errno))))
        };
        HARD.into_iter().for_each(|errno| assert_eq!(Kind::of(&wrapped(errno)), Kind::Hard));
        assert_eq!(Kind::of(&wrapped(Errno::TIMEDOUT)), Kind::Soft);
        [Errno::NOENT, Errno::ACCESS, Errno::MFILE, Errno::EXIST]
            .into_iter()
            .for_each(|errno| assert_eq!(Kind::of(&wrapped(errno)), Kind::Benign));
        assert_eq!(Kind::of(&std::fmt::Error), Kind::Benign);
    }
}
