//! Counts the errors that are the disk's, and notes those that are not.

use crate::{Context, Evidence, Verdict};
use rustix::io::Errno;
use std::fmt::Display;

pub(super) struct Tally<'a> {
    pub context: &'a Context<'a>,
    evidence: Evidence,
    inconclusive: bool,
}

/// Whether the process or the machine has run out of something.
pub(super) fn is_exhaustion(errno: Errno) -> bool {
    matches!(errno, Errno::MFILE | Errno::NFILE | Errno::NOMEM | Errno::NOBUFS | Errno::INTR)
}

impl<'a> Tally<'a> {
    pub(super) fn new(context: &'a Context<'a>) -> Self {
        Self { context, evidence: Evidence::default(), inconclusive: false }
    }

    pub(super) fn note(&mut self, note: impl Display) {
        let note = note.to_string();
        self.evidence.notes.extend((!self.evidence.notes.contains(&note)).then_some(note));
    }

    pub(super) fn count(&mut self, note: impl Display) {
        self.evidence.io_errors += 1;
        self.note(note);
    }

    /// Judges a failure of `action`, which is one of our own writes or else a visit to others' files.
    pub(super) fn failed(&mut self, action: impl Display, errno: Errno, own: bool) {
        let note = format!("cannot {action}: {errno}");
        match errno {
            _ if is_exhaustion(errno) => {
                self.inconclusive = true;
                self.note(note);
            }
            // Others' files vanish, change type, are leased, locked, private, or on another mount.
            Errno::NOENT
            | Errno::NOTDIR
            | Errno::ISDIR
            | Errno::LOOP
            | Errno::XDEV
            | Errno::NXIO
            | Errno::STALE
                if !own => {}
            Errno::AGAIN | Errno::ACCESS | Errno::PERM | Errno::NOKEY | Errno::NAMETOOLONG
                if !own => {}
            Errno::IO
            | Errno::NODEV
            | Errno::NXIO
            | Errno::UCLEAN
            | Errno::BADMSG
            | Errno::ROFS
            | Errno::STALE
            | Errno::CANCELED
            | Errno::SHUTDOWN => self.count(note),
            Errno::NODATA
            | Errno::ILSEQ
            | Errno::REMOTEIO
            | Errno::NOLINK
            | Errno::TIMEDOUT
            | Errno::TIME
            | Errno::NOTCONN
            | Errno::BADE
            | Errno::NOMEDIUM => self.count(note),
            // Space, quota, permission, and whatever else is not known to be the disk's fault.
            _ => self.note(note),
        }
    }

    pub(super) fn is_at_limit(&self) -> bool {
        self.evidence.io_errors >= self.context.config().error_limit
    }

    pub(super) fn verdict(self) -> Verdict {
        match () {
            () if self.is_at_limit() => Verdict::Degraded(self.evidence),
            () if self.inconclusive => Verdict::Inconclusive(self.evidence),
            () if self.evidence.notes.is_empty() => Verdict::Healthy,
            () => Verdict::Warning(self.evidence),
        }
    }
}
