//! Counts what worked and what failed in a check, and judges it.

use crate::kind::is_io_error;
use crate::runtime::inbox::MOST_OFFENDERS;
use crate::{Context, Evidence, Verdict};
use rustix::io::Errno;
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// A file or folder that is to be tried again.
#[derive(Clone, Debug)]
pub(crate) struct Sore {
    /// From the mountpath's root.
    pub(super) path: PathBuf,
    pub(super) is_folder: bool,
    /// The part of a file that was read. A large one is not read whole.
    pub(super) bytes: Option<Range<u64>>,
    /// The read in it that failed.
    failed: Option<Range<u64>>,
}

impl Sore {
    pub(super) fn file(path: &Path) -> Self {
        Self { path: path.into(), is_folder: false, bytes: None, failed: None }
    }

    pub(super) fn folder(path: &Path) -> Self {
        Self { is_folder: true, ..Self::file(path) }
    }
}

pub(super) struct Tally<'a> {
    pub context: &'a Context<'a>,
    pub has_device: bool,
    pub should_write: bool,
    /// The bytes of the last read, if that has failed.
    pub failed_read: Option<Range<u64>>,
    /// Its `io_errors` count a file or folder once, however often it fails.
    evidence: Evidence,
    /// Whether the process ran out of something.
    is_exhausted: bool,
    files_read: u32,
    has_written: bool,
    is_full: bool,
    /// Whether a write failed for a cause that is neither the disk's, nor space, nor permission.
    has_odd_write_error: bool,
    pass: Pass,
    /// The passes before this one, taken together.
    earlier: Pass,
}

#[derive(Default)]
struct Pass {
    errors: u32,
    sores: Vec<Sore>,
    reached_device: bool,
}

/// Whether the process or the machine has run out of something.
pub(super) fn is_exhaustion(errno: Errno) -> bool {
    matches!(errno, Errno::MFILE | Errno::NFILE | Errno::NOMEM | Errno::NOBUFS | Errno::INTR)
}

/// Others' files vanish, change type, are leased, locked, private, or on another mount.
fn is_everyday(errno: Errno) -> bool {
    const ALL: [Errno; 12] = [
        Errno::NOENT,
        Errno::NOTDIR,
        Errno::ISDIR,
        Errno::LOOP,
        Errno::XDEV,
        Errno::NXIO,
        Errno::STALE,
        Errno::AGAIN,
        Errno::ACCESS,
        Errno::PERM,
        Errno::NOKEY,
        Errno::NAMETOOLONG,
    ];
    ALL.contains(&errno)
}

impl Pass {
    fn has(&self, path: &Path) -> bool {
        self.sores.iter().any(|sore| sore.path == path)
    }
}

impl<'a> Tally<'a> {
    pub(super) fn new(context: &'a Context<'a>, has_device: bool, should_write: bool) -> Self {
        Self {
            context,
            has_device,
            should_write,
            failed_read: None,
            evidence: Evidence::default(),
            is_exhausted: false,
            files_read: 0,
            has_written: false,
            is_full: false,
            has_odd_write_error: false,
            pass: Pass::default(),
            earlier: Pass::default(),
        }
    }

    pub(super) fn note(&mut self, note: impl Display) {
        let note = note.to_string();
        if !self.evidence.notes.contains(&note) {
            self.evidence.notes.push(note);
        }
    }

    pub(super) fn count(&mut self, note: impl Display) {
        self.failed_read = None;
        self.evidence.io_errors += 1;
        self.pass.errors += 1;
        self.note(note);
    }

    pub(super) fn reached_device(&mut self, did: bool) {
        self.pass.reached_device |= did;
    }

    pub(super) fn read_a_file(&mut self, from_device: bool) {
        self.files_read += 1;
        self.reached_device(from_device);
    }

    /// A probe file was synced, and has read back.
    pub(super) fn wrote(&mut self) {
        self.has_written = true;
        self.reached_device(true);
    }

    pub(super) fn read_failed(&mut self, place: Sore, errno: Errno) {
        let place = Sore { failed: self.failed_read.take(), ..place };
        if is_everyday(errno) || self.pass.has(&place.path) {
            return;
        }
        let whole = self.context.mountpath().path.join(&place.path);
        self.note(format_args!("cannot read {whole:?}: {errno}"));
        self.is_exhausted |= is_exhaustion(errno);
        if is_io_error(errno) {
            self.evidence.io_errors += u32::from(!self.earlier.has(&place.path));
            self.pass.errors += 1;
            self.pass.sores.push(place);
        }
    }

    pub(super) fn write_failed(&mut self, errno: Errno) {
        self.failed_read = None;
        let note = format_args!("cannot write a probe file: {errno}");
        match errno {
            _ if is_io_error(errno) => return self.count(note),
            _ if is_exhaustion(errno) => self.is_exhausted = true,
            Errno::NOSPC | Errno::DQUOT => self.is_full = true,
            Errno::ACCESS | Errno::PERM | Errno::NOKEY => {}
            _ => self.has_odd_write_error = true,
        }
        self.note(note);
    }

    /// Whether this pass has errors and the limit is reached, so that more would only wear the disk.
    pub(super) fn has_seen_enough(&self) -> bool {
        self.pass.errors > 0 && self.evidence.io_errors >= self.context.config().error_limit
    }

    pub(super) fn has_nothing_else_to_try(&self) -> bool {
        !self.pass.reached_device && (self.is_full || !self.should_write) && !self.has_seen_enough()
    }

    pub(super) fn is_first_pass_with_errors(&self) -> bool {
        self.pass.errors > 0 && self.earlier.errors == 0
    }

    /// Starts the next pass, and returns what it must try again: all that has failed, and if this
    /// pass was cut short, all that it was to try.
    pub(super) fn next_pass(&mut self, mut tried: Vec<Sore>) -> Vec<Sore> {
        let was_cut_short = self.has_seen_enough();
        let ended = std::mem::take(&mut self.pass);
        tried.retain(|sore| was_cut_short && !ended.has(&sore.path));
        self.earlier.errors += ended.errors;
        self.earlier.reached_device |= ended.reached_device;
        self.earlier.sores.extend(ended.sores);
        self.earlier.sores.iter().cloned().chain(tried).collect()
    }

    pub(super) fn takes_io(&self) -> bool {
        if self.should_write { self.has_written } else { self.pass.reached_device }
    }

    /// A folder that cannot be listed is one error, but hides any number of files. If it fails
    /// twice and little else can be read, that is where the data is.
    fn count_hidden_files(&mut self) {
        let config = self.context.config();
        let is_lost = |sore: &Sore| sore.is_folder && self.earlier.has(&sore.path);
        if self.files_read < config.test_files && self.pass.sores.iter().any(is_lost) {
            self.evidence.io_errors = self.evidence.io_errors.max(config.error_limit);
            self.note("few or no files can be reached");
        }
    }

    /// The verdict, and what still failed in the last pass.
    pub(super) fn finish(mut self) -> (Verdict, Vec<Sore>) {
        self.count_hidden_files();
        let is_degraded = self.has_seen_enough();
        // After errors, only the pass that followed them can vouch for the disk.
        let has_evidence =
            self.pass.reached_device || self.earlier.reached_device && self.earlier.errors == 0;
        let is_unwritten = self.has_odd_write_error && !self.has_written;
        if !is_degraded && !has_evidence {
            let why = if self.should_write { "no write worked" } else { "it is read-only" };
            self.note(format_args!(
                "nothing shows that the disk works: {why}, and no read came from a device"
            ));
        } else if self.earlier.errors > 0 && self.pass.errors == 0 {
            self.note("the errors did not come again when the probes were repeated after a pause");
        }
        for sore in self.pass.sores.iter().filter(|sore| !sore.is_folder) {
            self.evidence
                .add_file(self.context.mountpath().path.join(&sore.path), sore.failed.clone());
        }
        self.pass.sores.truncate(MOST_OFFENDERS);
        let verdict = if is_degraded {
            Verdict::Degraded(self.evidence)
        } else if self.is_exhausted || !has_evidence || is_unwritten {
            Verdict::Inconclusive(self.evidence)
        } else if self.evidence.notes.is_empty() {
            Verdict::Healthy
        } else {
            Verdict::Warning(self.evidence)
        };
        (verdict, self.pass.sores)
    }
}
