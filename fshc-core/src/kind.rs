//! Which errors can mean a failing disk.

use rustix::io::Errno;
use std::error::Error;
use std::io;
use std::sync::Arc;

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
    /// Judges an error by the first I/O error in it, however that is wrapped. Without one it is benign.
    pub fn of(error: &(dyn Error + 'static)) -> Self {
        if let Some(errno) = errno_in(error) {
            return rule(errno).map_or(Self::Benign, |&(_, kind, _)| kind);
        }
        use io::ErrorKind::{TimedOut, UnexpectedEof, WriteZero};
        let is_soft = |link: &(dyn Error + 'static)| {
            #[cfg(feature = "tokio")]
            if link.is::<tokio::time::error::Elapsed>() {
                return true;
            }
            as_io(link).is_some_and(|it| matches!(it.kind(), TimedOut | UnexpectedEof | WriteZero))
        };
        if chain(error).any(is_soft) { Self::Soft } else { Self::Benign }
    }
}

pub(crate) fn is_not_found(error: &(dyn Error + 'static)) -> bool {
    match errno_in(error) {
        Some(errno) => errno == Errno::NOENT,
        None => chain(error).filter_map(as_io).any(|it| it.kind() == io::ErrorKind::NotFound),
    }
}

/// The error, its source, the source of that, and so on.
fn chain<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    let next = |link: &&'a (dyn Error + 'static)| match as_io(*link) {
        // Its own `source` would skip the error that it wraps.
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
        None => Error::source(*link),
    };
    // A chain can be a circle.
    std::iter::successors(Some(error), next).take(64)
}

fn as_io<'a>(link: &'a (dyn Error + 'static)) -> Option<&'a io::Error> {
    let shared = || link.downcast_ref::<Arc<io::Error>>().map(|it| &**it);
    let boxed = || link.downcast_ref::<Box<io::Error>>().map(|it| &**it);
    link.downcast_ref().or_else(shared).or_else(boxed)
}

/// `#[error(transparent)]` leaves an I/O error out of the chain. The ending that the standard
/// library prints is then the only trace of its number.
fn errno_in(error: &(dyn Error + 'static)) -> Option<Errno> {
    let printed = |text: String| {
        let number: u8 = text.strip_suffix(')')?.rsplit_once("(os error ")?.1.parse().ok()?;
        (number > 0).then(|| Errno::from_raw_os_error(number.into()))
    };
    let typed = chain(error).filter_map(as_io).find_map(Errno::from_io_error);
    typed.or_else(|| chain(error).find_map(|link| printed(link.to_string())))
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
    fn an_error_counts_the_same_in_every_wrapper() {
        #[derive(Debug, thiserror::Error)]
        #[error(transparent)]
        struct Transparent(io::Error);

        for errno in (1..134).map(Errno::from_raw_os_error) {
            let bare = || io::Error::from(errno);
            let in_anyhow = anyhow::Error::from(Transparent(bare())).context("cannot store it");
            let wrappers: [&(dyn Error + 'static); 5] = [
                &Arc::new(bare()),
                &Transparent(bare()),
                &Arc::new(Transparent(io::Error::other(bare()))),
                &io::Error::other(Transparent(bare())),
                &*in_anyhow,
            ];
            for wrapper in wrappers {
                assert_eq!(Kind::of(wrapper), Kind::of(&bare()), "{wrapper:?}");
                assert_eq!(is_not_found(wrapper), errno == Errno::NOENT);
            }
        }
        assert_eq!(
            Kind::of(&Arc::new(io::Error::new(io::ErrorKind::TimedOut, "late"))),
            Kind::Soft
        );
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
