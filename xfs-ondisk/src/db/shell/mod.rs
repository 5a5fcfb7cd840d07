//! xfs_db's command language.

#[cfg(feature = "write")]
mod allocating;
mod args;
mod attributes;
mod computing;
#[cfg(feature = "write")]
mod expert;
mod files;
mod moving;
mod output;
mod position;
mod printing;
mod reservations;
mod scanning;
mod summary;
mod survey;
mod table;
mod utility;

pub(super) use args::parse_number;

use super::{BlockMap, Inspector, Kind, Names, Object, invalid};
use crate::check::Verdict;
use crate::volume::Section;
use crate::{Error, Name, Result};
use args::Args;
use output::Output;
use position::Positions;
use std::fmt;
use std::io::{BufRead, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};

/// No command needs more, and a file that is no script may have no line ends.
const LONGEST_LINE: u64 = 1 << 20;

/// Runs xfs_db's commands, and prints what xfs_db prints.
///
/// ```no_run
/// use xfs_ondisk::Devices;
/// use xfs_ondisk::db::{Inspector, Session};
///
/// let mut text = Vec::new();
/// let mut session = Session::new(Inspector::open(Devices::open("disk.img")?)?, &mut text);
/// session.run("agf 0")?;
/// session.run("print freeblks")?;
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
pub struct Session<'a> {
    inspector: Inspector,
    #[cfg(feature = "write")]
    editor: Option<super::edit::Editor>,
    /// What the last few commands have changed, and is not written yet.
    #[cfg(feature = "write")]
    batch: Option<crate::write::Change>,
    #[cfg(feature = "write")]
    queue: allocating::Queue,
    is_batching: bool,
    out: Output<'a>,
    at: Positions,
    /// What `blockget` has allowed, and what has been worked out since.
    survey: Option<Survey>,
    device_names: [Option<Name>; 3],
    cancel: Option<&'a AtomicBool>,
    debug_flags: u64,
    /// How many `source` and `push` commands are running.
    depth: u32,
    /// Set while the scripts that are running give up.
    unwinding: bool,
    has_quit: bool,
    verdict: Verdict,
}

#[derive(Default)]
struct Survey {
    with_names: bool,
    names: Option<Names>,
    blocks: Option<BlockMap>,
}

impl<'a> Session<'a> {
    /// A session that prints to `output`, and drops its warnings.
    pub fn new(inspector: Inspector, output: impl Write + 'a) -> Self {
        Self {
            inspector,
            #[cfg(feature = "write")]
            editor: None,
            #[cfg(feature = "write")]
            batch: None,
            #[cfg(feature = "write")]
            queue: Default::default(),
            is_batching: false,
            out: Output::new(Box::new(output)),
            at: Positions::default(),
            survey: None,
            device_names: Default::default(),
            cancel: None,
            debug_flags: 0,
            depth: 0,
            unwinding: false,
            has_quit: false,
            verdict: Verdict::Healthy,
        }
    }

    /// Allows the commands that write.
    #[cfg(feature = "write")]
    #[must_use]
    pub fn expert(mut self, editor: super::edit::Editor) -> Self {
        self.editor = Some(editor);
        self
    }

    /// Sends warnings of damage, and progress, to `warnings`.
    #[must_use]
    pub fn warnings_to(mut self, warnings: impl Write + 'a) -> Self {
        self.out.warnings = Box::new(warnings);
        self
    }

    /// Prints a JSON object for each result, in place of text.
    #[must_use]
    pub fn json(mut self, json: bool) -> Self {
        self.out.json = json;
        self
    }

    /// Says that the output is a terminal, so that control characters in names are escaped.
    #[must_use]
    pub fn terminal(mut self, terminal: bool) -> Self {
        self.out.terminal = terminal;
        self
    }

    /// The name by which `info` and `blockget -p` call a device.
    #[must_use]
    pub fn device_name(mut self, section: Section, name: impl Into<Name>) -> Self {
        self.device_names[section as usize] = Some(name.into());
        self
    }

    /// While `flag` is set, `blockget` and `metadump` end early, and no command starts.
    #[must_use]
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.cancel = Some(flag);
        self
    }

    /// Whether `quit` was given, or the output has failed.
    pub fn has_quit(&self) -> bool {
        self.has_quit
    }

    /// [`Verdict::Damaged`] once `blockget` has found damage; otherwise [`Verdict::Unknown`] once a
    /// command has failed or could not see everything. Only `blockget` says anything about health.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The structure at the current position.
    pub fn current(&self) -> Option<&Object> {
        self.at.current.as_ref().map(|position| &position.object)
    }

    /// Runs one command. If it fails, the position stays, and the error is both printed and returned.
    pub fn run(&mut self, line: impl AsRef<[u8]>) -> Result<()> {
        let words = args::split(line.as_ref());
        if words.first().is_none_or(|first| first.starts_with(b"#")) {
            return Ok(());
        }
        let result = self.dispatch(&words);
        self.inspector.take_warnings().iter().for_each(|warning| self.out.warn(warning));
        self.conclude(result)
    }

    /// Runs each line of `script` until `quit`, also past commands that fail.
    pub fn run_script(&mut self, script: impl BufRead) -> Result<()> {
        self.in_batches(|session| {
            let result = session.run_lines(script);
            session.conclude(result)
        })
    }

    /// Runs `commands`, during which those that allocate are written together, and not each by itself.
    /// That spares three syncs for each. All is written before any other command reads, and at the end.
    pub fn in_batches(&mut self, commands: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let was_batching = std::mem::replace(&mut self.is_batching, true);
        let result = commands(self);
        self.is_batching = was_batching;
        match self.write_batch() {
            Ok(()) => result,
            failed => self.conclude(failed),
        }
    }

    #[cfg(not(feature = "write"))]
    fn write_batch(&mut self) -> Result<()> {
        Ok(())
    }

    fn run_lines(&mut self, mut script: impl BufRead) -> Result<()> {
        let mut line = Vec::new();
        while !self.has_quit && !self.unwinding && !self.is_cancelled() {
            line.clear();
            let read = script.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line);
            match read.map_err(|error| invalid!("cannot read the commands: {error}"))? as u64 {
                0 => break,
                LONGEST_LINE => {
                    return Err(invalid!("a command is longer than {LONGEST_LINE} bytes"));
                }
                _ => _ = self.run(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line)),
            }
        }
        Ok(())
    }

    fn conclude(&mut self, result: Result<()>) -> Result<()> {
        self.unwinding &= self.depth > 0;
        if let Err(error) = &result {
            self.doubt(Verdict::Unknown);
            self.out.error(error);
        }
        let flushed = self.out.flush();
        if flushed.is_err() {
            self.has_quit = true;
            self.doubt(Verdict::Unknown);
        }
        flushed.and(result)
    }

    fn doubt(&mut self, verdict: Verdict) {
        if self.verdict != Verdict::Damaged && verdict != Verdict::Healthy {
            self.verdict = verdict;
        }
    }

    fn is_cancelled(&self) -> bool {
        self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    fn dispatch(&mut self, words: &[&[u8]]) -> Result<()> {
        if self.is_cancelled() {
            return Err(Error::Cancelled);
        }
        #[cfg(feature = "write")]
        if words[0] != b"attr_set" {
            self.run_queue();
        }
        self.out.command = "";
        let command = table::find(words[0])?;
        self.out.command = command.name;
        if !["attr_set", "attr_remove", "iunlink", "link", "unlink", "path", "inode"]
            .contains(&command.name)
        {
            self.write_batch()?;
        }
        (command.run)(self, &Args::parse(command, &words[1..])?)
    }

    fn object(&self) -> Result<&Object> {
        self.current().ok_or_else(|| invalid!("no current type"))
    }

    /// What could stand in place of the last word of `line`: commands, types or fields.
    pub fn completions(&self, line: &str) -> Vec<String> {
        let (before, word) = line.rsplit_once(' ').unwrap_or(("", line));
        let mut all: Vec<String> = match before.split_whitespace().find(|&word| word != "push") {
            None | Some("help") => {
                table::COMMANDS.iter().map(|command| command.name.into()).collect()
            }
            Some("type") => Kind::ALL
                .iter()
                .map(|kind| kind.name_in(self.inspector.geometry()).into())
                .collect(),
            Some("print" | "p" | "addr" | "a" | "write" | "fuzz") => {
                let fields =
                    self.current().and_then(|object| object.fields("").ok()).unwrap_or_default();
                // One step at a time, or an array would bury the rest.
                let step = |name: &str| {
                    name.strip_prefix(word).map(|rest| {
                        let end = rest
                            .char_indices()
                            .skip(1)
                            .find(|(_, next)| matches!(next, '.' | '['))
                            .map_or(rest.len(), |(at, _)| at);
                        format!("{word}{}", &rest[..end])
                    })
                };
                fields.iter().filter_map(|field| step(&field.name)).collect()
            }
            _ => Vec::new(),
        };
        all.retain(|candidate| candidate.starts_with(word));
        all.dedup();
        all
    }
}

impl fmt::Debug for Session<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("inspector", &self.inspector)
            .field("verdict", &self.verdict)
            .finish_non_exhaustive()
    }
}
