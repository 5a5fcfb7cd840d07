//! The file of metrics: when it is written, and how it is replaced.

use super::text::{Text, path_labels};
use crate::output::{Failure, complain};
use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, UNIX_EPOCH};

/// A file that is older than this shows that its writer has died or hangs.
const HEARTBEAT: Duration = Duration::from_secs(30);
/// The longest that a flood of news puts off a write.
const WHILE_BUSY: Duration = Duration::from_secs(1);

pub(crate) struct File {
    path: Option<PathBuf>,
    command: &'static str,
    /// The labels of what is watched.
    pub(super) labels: String,
    written: Instant,
    last: Option<(Text, bool)>,
    is_failing: bool,
}

impl File {
    /// Without a path, nothing is ever written.
    pub(crate) fn new(path: Option<&Path>, command: &'static str, watched: &Path) -> Self {
        let watched = std::path::absolute(watched).unwrap_or_else(|_| watched.into());
        Self {
            path: path.map(Into::into),
            command,
            labels: path_labels(&watched.components().collect::<PathBuf>()),
            written: Instant::now(),
            last: None,
            is_failing: false,
        }
    }

    pub(crate) fn until_due(&self) -> Option<Duration> {
        self.path.as_ref().map(|_| HEARTBEAT.saturating_sub(self.written.elapsed()))
    }

    pub(super) fn is_due(&self, is_idle: bool) -> bool {
        self.path.is_some() && (is_idle || self.written.elapsed() >= WHILE_BUSY)
    }

    /// Proves that the file can be written. Old metrics stay, so that a start which fails ends no alert.
    pub(super) fn prepare(&mut self) -> Result<(), Failure> {
        let Some(path) = self.path.as_ref().filter(|path| path.is_file()) else {
            return self.try_write(Text::default(), false);
        };
        std::fs::read_to_string(path)
            .and_then(|old| replace(path, &old))
            .map_err(|error| cannot_write(path, &error))
    }

    pub(super) fn try_write(&mut self, mut text: Text, is_running: bool) -> Result<(), Failure> {
        let Some(path) = &self.path else { return Ok(()) };
        let labels = format!("command=\"{}\",{}", self.command, self.labels);
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        text.metric("watcher_running", "Whether the command is watching.", [(&labels, is_running)]);
        text.metric(
            "watcher_heartbeat_timestamp_seconds",
            "When the command last wrote its metrics.",
            [(&labels, now)],
        );
        self.written = Instant::now();
        replace(path, &text.0).map_err(|error| cannot_write(path, &error))
    }

    /// A failure is told once, and the watch goes on: the old heartbeat then raises the alarm.
    pub(super) fn write(&mut self, text: Text, is_running: bool) {
        let is_same = self.last.replace((text.clone(), is_running)) == self.last;
        if is_same && !self.is_failing && self.written.elapsed() < HEARTBEAT {
            return;
        }
        let failure = self.try_write(text, is_running).err();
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
