//! Where results go: as text or as JSON, and to the log.

use crate::{Error, Name, Result};
use serde_json::Value;
use std::fmt::{Arguments, Display};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

/// Prints a line of text, unless the output is JSON.
macro_rules! say {
    ($out:expr, $($format:tt)*) => { $out.text(format_args!("{}\n", format_args!($($format)*))) };
}
pub(super) use say;

pub(super) struct Output<'a> {
    sink: BufWriter<Box<dyn Write + 'a>>,
    pub warnings: Box<dyn Write + 'a>,
    pub log: Option<(PathBuf, BufWriter<File>)>,
    pub json: bool,
    pub terminal: bool,
    /// The command that is running.
    pub command: &'static str,
    /// The first write that failed. Nothing is written after it.
    failure: Option<io::Error>,
}

impl<'a> Output<'a> {
    pub(super) fn new(sink: Box<dyn Write + 'a>) -> Self {
        let sink = BufWriter::with_capacity(64 << 10, sink);
        Self {
            sink,
            warnings: Box::new(io::sink()),
            log: None,
            json: false,
            terminal: false,
            command: "",
            failure: None,
        }
    }

    fn emit(&mut self, write: impl Fn(&mut dyn Write) -> io::Result<()>) {
        if self.failure.is_none() {
            let logged = self.log.as_mut().map_or(Ok(()), |(_, log)| write(log));
            self.failure = write(&mut self.sink).and(logged).err();
        }
    }

    /// Whether it is still worth computing more.
    pub(super) fn is_open(&self) -> bool {
        self.failure.is_none()
    }

    pub(super) fn text(&mut self, text: Arguments<'_>) {
        if !self.json {
            self.emit(|sink| sink.write_fmt(text));
        }
    }

    /// Bytes from the disk or the user: as they are, but not to a terminal.
    pub(super) fn name(&mut self, name: &[u8]) {
        if self.terminal {
            let quoted = Name::from(name).to_string();
            self.text(format_args!("{}", &quoted[1..quoted.len() - 1]));
        } else if !self.json {
            self.emit(|sink| sink.write_all(name));
        }
    }

    /// Prints an object, if the output is JSON.
    pub(super) fn data(&mut self, object: impl FnOnce() -> Value) {
        if self.json {
            let mut object = object();
            object["command"] = self.command.into();
            self.emit(|sink| writeln!(sink, "{}", crate::json::to_line(&object)?));
        }
    }

    /// A result that is only words.
    pub(super) fn message(&mut self, message: impl Display) {
        say!(self, "{message}");
        self.data(|| serde_json::json!({ "message": message.to_string() }));
    }

    pub(super) fn error(&mut self, error: &Error) {
        let message = error.to_string();
        let safe = |character: char| {
            if self.terminal && character.is_control() {
                character.escape_default().collect()
            } else {
                String::from(character)
            }
        };
        let shown: String = message.chars().map(safe).collect();
        say!(self, "{shown}");
        self.data(|| serde_json::json!({ "error": message }));
    }

    pub(super) fn warn(&mut self, warning: impl Display) {
        _ = writeln!(self.warnings, "warning: {warning}");
    }

    /// For what is neither text nor JSON.
    pub(super) fn raw(&mut self) -> &mut dyn Write {
        &mut self.sink
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.emit(|sink| sink.flush());
        self.failure.as_ref().map_or(Ok(()), |failure| {
            Err(Error::Write(io::Error::new(failure.kind(), failure.to_string())))
        })
    }
}
