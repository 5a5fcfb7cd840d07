//! A file of metrics for node_exporter's textfile collector: when it is written, and how it is replaced.

use crate::output::{Failure, complain};
use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use xfs_health::Verdict;
use xfs_health::metrics::Metrics;

/// A file that is older than this shows that its writer has died or hangs.
const HEARTBEAT: Duration = Duration::from_secs(30);
/// The longest that a flood of news puts off a write.
const WHILE_BUSY: Duration = Duration::from_secs(1);

pub(crate) struct File {
    path: Option<PathBuf>,
    command: &'static str,
    /// What the metrics are about, as an absolute path.
    pub subject: PathBuf,
    written: Instant,
    last: Option<(Metrics, bool)>,
    is_failing: bool,
}

impl File {
    /// Without a path, nothing is ever written.
    pub(crate) fn new(path: Option<&Path>, command: &'static str, subject: &Path) -> Self {
        let subject =
            std::path::absolute(subject).unwrap_or_else(|_| subject.into()).components().collect();
        Self {
            path: path.map(Into::into),
            command,
            subject,
            written: Instant::now(),
            last: None,
            is_failing: false,
        }
    }

    pub(crate) fn until_due(&self) -> Option<Duration> {
        self.path.as_ref().map(|_| HEARTBEAT.saturating_sub(self.written.elapsed()))
    }

    pub(crate) fn is_due(&self, is_idle: bool) -> bool {
        self.path.is_some() && (is_idle || self.written.elapsed() >= WHILE_BUSY)
    }

    /// Proves that the file can be written. Old metrics stay, so that a start which fails ends no alert.
    pub(crate) fn prepare(&mut self, if_new: &Metrics) -> Result<(), Failure> {
        match self.path.as_ref().filter(|path| path.is_file()) {
            Some(path) => std::fs::read_to_string(path)
                .and_then(|old| replace(path, &old))
                .map_err(|error| cannot_write(path, &error)),
            None => self.write(if_new),
        }
    }

    pub(crate) fn with_heartbeat(&self, mut metrics: Metrics, is_running: bool) -> Metrics {
        metrics.heartbeat(self.command, &self.subject, is_running);
        metrics
    }

    pub(crate) fn write(&mut self, metrics: &Metrics) -> Result<(), Failure> {
        let Some(path) = &self.path else { return Ok(()) };
        self.written = Instant::now();
        replace(path, &metrics.to_string()).map_err(|error| cannot_write(path, &error))
    }

    /// For a command that has printed its result. Returns the verdict to exit with.
    pub(crate) fn finish(mut self, metrics: &Metrics, verdict: Verdict) -> Verdict {
        self.write(metrics)
            .inspect_err(|failure| complain(failure))
            .map_or(verdict.max(Verdict::Unknown), |()| verdict)
    }

    /// For a command that keeps running. A failure is told once: the old heartbeat then raises the alarm.
    pub(crate) fn keep_current(&mut self, metrics: Metrics, is_running: bool) {
        let is_same = self.last.replace((metrics.clone(), is_running)) == self.last;
        if is_same && !self.is_failing && self.written.elapsed() < HEARTBEAT {
            return;
        }
        let failure = self.write(&self.with_heartbeat(metrics, is_running)).err();
        failure.iter().filter(|_| !self.is_failing).for_each(complain);
        self.is_failing = failure.is_some();
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> Failure {
    Failure::new(format_args!("cannot write metrics to {path:?}: {error}"))
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    if path.symlink_metadata().is_ok_and(|old| !old.is_file()) {
        return Err(io::Error::other("it is not a plain file"));
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    // The collector reads only names that end in `.prom`, and runs as another user.
    let mut new = tempfile::NamedTempFile::new_in(folder.unwrap_or(".".as_ref()))?;
    new.as_file().set_permissions(Permissions::from_mode(0o644))?;
    new.write_all(text.as_bytes())?;
    new.persist(path).map(drop).map_err(|failure| failure.error)
}
