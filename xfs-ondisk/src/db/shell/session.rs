//! The state that commands share, and the loop that runs them.

use super::args::{self, Args, Syntax, text};
use super::output::Output;
use super::position::Positions;
use crate::check::Verdict;
use crate::db::{BlockMap, Inspector, Names, Object, invalid};
use crate::volume::Section;
use crate::{Error, Name, Result};
use std::fmt;
use std::io::{BufRead, Read, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

/// No command needs more, and a file that is no script may have no line ends.
const LONGEST_LINE: u64 = 1 << 20;
const DEEPEST_NESTING: u32 = 16;

/// A row of the table of commands.
pub(super) struct Command {
    pub syntax: Syntax,
    pub aliases: &'static [&'static str],
    pub summary: &'static str,
    pub batching: Batching,
    pub run: fn(&mut Session<'_>, &Args<'_>) -> Result<()>,
}

/// What a command needs of the changes that earlier ones have left unwritten.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Batching {
    /// They must be on the disk.
    Ends,
    /// It reads through them, and may add to them.
    Joins,
    /// It does not even need the [`Queue`] to have run.
    Queues,
}

/// Runs xfs_db's commands, and prints what xfs_db prints.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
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
    pub(super) commands: &'static [Command],
    pub(super) inspector: Inspector,
    #[cfg(feature = "write")]
    pub(super) editor: Option<crate::db::edit::Editor>,
    /// What the last few commands have changed, and is not written yet.
    #[cfg(feature = "write")]
    pub(super) batch: Option<crate::write::Change>,
    #[cfg(feature = "write")]
    pub(super) queue: Queue,
    pub(super) is_batching: bool,
    is_confined: bool,
    pub(super) out: Output<'a>,
    pub(super) at: Positions,
    /// What `blockget` has allowed, and what has been worked out since.
    pub(super) survey: Option<Survey>,
    pub(super) device_names: [Option<Name>; 3],
    pub(super) cancel: Option<&'a AtomicBool>,
    pub(super) debug_flags: u64,
    /// How many `source` and `push` commands are running.
    pub(super) depth: u32,
    /// Set while the scripts that are running give up.
    pub(super) unwinding: bool,
    pub(super) has_quit: bool,
    pub(super) verdict: Verdict,
}

#[derive(Default)]
pub(super) struct Survey {
    pub(super) with_names: bool,
    pub(super) names: Option<Names>,
    pub(super) blocks: Option<BlockMap>,
}

/// `attr_set` commands in a row, for one inode. They print nothing unless they fail, so they can wait.
#[cfg(feature = "write")]
#[derive(Default)]
pub(super) struct Queue {
    pub inode: Option<crate::format::Ino>,
    pub attributes: Vec<(crate::format::attr::Namespace, Vec<u8>, Vec<u8>)>,
    pub bytes: usize,
}

impl<'a> Session<'a> {
    pub(super) fn with_commands(
        commands: &'static [Command],
        inspector: Inspector,
        output: impl Write + 'a,
    ) -> Self {
        Self {
            commands,
            inspector,
            #[cfg(feature = "write")]
            editor: None,
            #[cfg(feature = "write")]
            batch: None,
            #[cfg(feature = "write")]
            queue: Default::default(),
            is_batching: false,
            is_confined: false,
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
    pub fn expert(mut self, editor: crate::db::edit::Editor) -> Self {
        self.editor = Some(editor);
        self
    }

    /// Refuses whatever would read or write a file other than the image, or standard input.
    /// It is for commands that come from someone else.
    #[must_use]
    pub fn confined(mut self) -> Self {
        self.is_confined = true;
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
        for warning in &self.inspector.take_warnings() {
            self.out.warn(warning);
        }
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

    pub(super) fn run_lines(&mut self, mut script: impl BufRead) -> Result<()> {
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

    pub(super) fn conclude(&mut self, result: Result<()>) -> Result<()> {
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

    pub(super) fn doubt(&mut self, verdict: Verdict) {
        if self.verdict != Verdict::Damaged && verdict != Verdict::Healthy {
            self.verdict = verdict;
        }
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    pub(super) fn dispatch(&mut self, words: &[&[u8]]) -> Result<()> {
        if self.is_cancelled() {
            return Err(Error::Cancelled);
        }
        let command = self.find(words[0]);
        if !command.as_ref().is_ok_and(|command| command.batching == Batching::Queues) {
            self.run_queue();
        }
        self.out.command = "";
        let command = command?;
        self.out.command = command.syntax.name;
        if command.batching == Batching::Ends {
            self.write_batch()?;
        }
        (command.run)(self, &Args::parse(&command.syntax, &words[1..])?)
    }

    pub(super) fn find(&self, word: &[u8]) -> Result<&'static Command> {
        let word = text(word);
        let is_meant = |it: &&Command| it.syntax.name == word || it.aliases.contains(&&*word);
        self.commands.iter().find(is_meant).ok_or_else(|| invalid!("command {word} not found"))
    }

    /// Runs commands from within a command.
    pub(super) fn nested(&mut self, run: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.depth == DEEPEST_NESTING {
            // Or a script that sources itself twice would take 2^16 turns to end.
            self.unwinding = true;
            return Err(invalid!("commands are nested more than {DEEPEST_NESTING} deep"));
        }
        self.depth += 1;
        let result = run(self);
        self.depth -= 1;
        result
    }

    pub(super) fn may_leave_image(&self) -> Result<()> {
        if self.is_confined {
            return Err(invalid!("this session is confined to the image"));
        }
        Ok(())
    }

    /// The file of the host that `word` names. Commands have no other way to one.
    pub(super) fn host_path(&self, word: &[u8]) -> Result<PathBuf> {
        self.may_leave_image()?;
        #[cfg(unix)]
        let path: std::ffi::OsString =
            std::os::unix::ffi::OsStringExt::from_vec(args::unquote(word));
        #[cfg(not(unix))]
        let path = text(word).trim_matches('"').to_owned();
        Ok(path.into())
    }

    pub(super) fn object(&self) -> Result<&Object> {
        self.current().ok_or_else(|| invalid!("no current type"))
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

pub(super) fn needs_expert_mode(what: &str) -> Error {
    invalid!("{what} needs expert mode (-x), and a device that is open for writing")
}
