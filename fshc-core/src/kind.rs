//! Which errors can mean a failing disk.

use rustix::io::Errno;
use std::error::Error;
use std::io;

/// Whether an error in one of our own probes counts against the disk.
#[derive(Clone, Copy, PartialEq, Eq)]
enum InProbe {
    Counts,
    /// It is worth a check, but says nothing once the check is running.
    Harmless,
}

/// Every errno that can mean a failing disk. All others are benign.
const ERRORS: [(Errno, Kind, InProbe); 22] = {
    use {InProbe::*, Kind::*};
    [
        // AIStore's list.
        (Errno::IO, Hard, Counts),
        (Errno::NODEV, Hard, Counts),
        (Errno::UCLEAN, Hard, Counts),
        (Errno::ROFS, Hard, Counts),
        (Errno::NXIO, Hard, Counts),
        (Errno::STALE, Hard, Counts),
        (Errno::CANCELED, Hard, Counts),
        (Errno::NOTDIR, Hard, Harmless),
        (Errno::BADF, Hard, Harmless),
        (Errno::NOSPC, Hard, Harmless),
        (Errno::DQUOT, Hard, Harmless),
        // Data that fails its protection information, or its checksum.
        (Errno::ILSEQ, Hard, Counts),
        (Errno::BADMSG, Hard, Counts),
        (Errno::BADE, Hard, Counts),
        // A file system that has stopped, and a drive with nothing in it.
        (Errno::SHUTDOWN, Hard, Counts),
        (Errno::NOMEDIUM, Hard, Counts),
        // Errors of the way to a disk, which come and go.
        (Errno::TIMEDOUT, Soft, Counts),
        (Errno::TIME, Soft, Counts),
        (Errno::NOLINK, Soft, Counts),
        (Errno::REMOTEIO, Soft, Counts),
        (Errno::NOTCONN, Soft, Counts),
        // A bad medium, but in a report also a missing attribute.
        (Errno::NODATA, Soft, Counts),
    ]
};

fn rule(errno: Errno) -> Option<&'static (Errno, Kind, InProbe)> {
    ERRORS.iter().find(|(known, ..)| *known == errno)
}

/// Whether a probe that fails in this way has met an I/O error.
pub(crate) fn is_io_error(errno: Errno) -> bool {
    rule(errno).is_some_and(|&(_, _, in_probe)| in_probe == InProbe::Counts)
}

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
            Some(errno) => rule(errno).map_or(Self::Benign, |&(_, kind, _)| kind),
            None if matches!(
                cause.kind(),
                io::ErrorKind::WriteZero | io::ErrorKind::UnexpectedEof
            ) =>
            {
                Self::Soft
            }
            None => Self::Benign,
        }
    }
}

pub(crate) fn is_not_found(error: &(dyn Error + 'static)) -> bool {
    io_cause(error).is_some_and(|cause| cause.kind() == io::ErrorKind::NotFound)
}

/// The first I/O error with an errno, or else the innermost.
fn io_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a io::Error> {
    let mut next = Some(error);
    let mut innermost = None;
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
    fn what_counts_in_a_probe_is_never_benign_in_a_report() {
        for errno in (1..134).map(Errno::from_raw_os_error).filter(|&errno| is_io_error(errno)) {
            assert_ne!(Kind::of(&io::Error::from(errno)), Kind::Benign, "{errno}");
        }
    }

    #[test]
    fn the_errno_is_found_through_wrappers() {
        let wrapped = |errno: Errno| {
            io::Error::other(crate::error::cannot("read")(io::Error::other(io::Error::from(errno))))
        };
        for errno in [Errno::IO, Errno::NOSPC, Errno::BADE, Errno::SHUTDOWN, Errno::NOMEDIUM] {
            assert_eq!(Kind::of(&wrapped(errno)), Kind::Hard);
        }
        assert_eq!(Kind::of(&wrapped(Errno::TIMEDOUT)), Kind::Soft);
        for errno in [Errno::NOENT, Errno::ACCESS, Errno::MFILE, Errno::EXIST] {
            assert_eq!(Kind::of(&wrapped(errno)), Kind::Benign);
        }
        assert_eq!(Kind::of(&std::fmt::Error), Kind::Benign);
    }
}
