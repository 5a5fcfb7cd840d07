//! Results on standard output, as text or JSON, and failures on standard error.

use serde::Serialize;
use std::fmt::Display;
use std::io::{self, Write};
use xfs_health::Verdict;
use xfs_ondisk::disk::Content;

/// Why a command ended without its result.
pub(crate) struct Failure {
    pub verdict: Verdict,
    message: String,
    /// What the device holds, if that is why.
    content: Option<Content>,
}

impl Failure {
    pub(crate) fn new(message: impl Display) -> Self {
        Self { verdict: Verdict::Unknown, message: message.to_string(), content: None }
    }

    pub(crate) fn about(self, content: Content) -> Self {
        Self { content: Some(content), ..self }
    }

    /// Keeps damage that was found before the failure.
    pub(crate) fn after(self, found: Verdict) -> Self {
        Self { verdict: self.verdict.max(found), ..self }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<xfs_health::Error> for Failure {
    fn from(error: xfs_health::Error) -> Self {
        let is_damage = error.is_damage();
        Self::new(error).after(if is_damage { Verdict::Damaged } else { Verdict::Unknown })
    }
}

impl From<xfs_ondisk::Error> for Failure {
    fn from(error: xfs_ondisk::Error) -> Self {
        Self::new(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(error)
    }
}

pub(crate) struct Output {
    json: bool,
    broken: bool,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self { json, broken: false }
    }

    pub(crate) fn is_json(&self) -> bool {
        self.json
    }

    /// Whether some result could not be written.
    pub(crate) fn is_broken(&self) -> bool {
        self.broken
    }

    fn line(&mut self, line: impl Display) {
        if self.broken {
            return;
        }
        let mut stdout = io::stdout().lock();
        if let Err(error) = writeln!(stdout, "{line}").and_then(|()| stdout.flush()) {
            self.broken = true;
            if error.kind() != io::ErrorKind::BrokenPipe {
                complain(format_args!("cannot write the result: {error}"));
            }
        }
    }

    /// Prints only in text mode.
    pub(crate) fn text(&mut self, text: impl Display) {
        if !self.json {
            self.line(text);
        }
    }

    /// Prints only in JSON mode.
    pub(crate) fn data(&mut self, data: &impl Serialize) {
        if self.json {
            self.line(xfs_ondisk::json::to_line(data).expect("results have only strings as keys"));
        }
    }

    pub(crate) fn result(&mut self, result: &(impl Display + Serialize)) {
        self.text(result);
        self.data(result);
    }

    pub(crate) fn fail(&mut self, failure: &Failure) -> Verdict {
        complain(&failure.message);
        let mut object =
            serde_json::json!({ "verdict": failure.verdict, "error": failure.message });
        if let Some(content) = failure.content {
            object["content"] = serde_json::json!(content);
        }
        self.data(&object);
        failure.verdict
    }
}

/// Unlike `eprintln!`, this does not panic if standard error is closed.
pub(crate) fn complain(message: impl Display) {
    _ = writeln!(io::stderr(), "xfs-health: {message}");
}
