//! The prompt of `db`, with history and completion.

use crate::output::{Failure, complain};
use crate::signals::Stop;
use rustyline::error::ReadlineError;
use rustyline::{CompletionType, Config, Context, Editor};
use std::cell::RefCell;
use xfs_ondisk::db::Session;

struct Completion<'s, 'a>(&'s RefCell<Session<'a>>);

impl rustyline::completion::Completer for Completion<'_, '_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let typed = &line[..cursor];
        Ok((typed.rfind(' ').map_or(0, |space| space + 1), self.0.borrow().completions(typed)))
    }
}

impl rustyline::hint::Hinter for Completion<'_, '_> {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Completion<'_, '_> {}
impl rustyline::validate::Validator for Completion<'_, '_> {}
impl rustyline::Helper for Completion<'_, '_> {}

pub(crate) fn run(session: Session<'_>, name: &str, stop: &Stop) -> Result<(), Failure> {
    let session = RefCell::new(session);
    let config =
        Config::builder().auto_add_history(true).completion_type(CompletionType::List).build();
    let mut editor: Editor<_, rustyline::history::DefaultHistory> =
        Editor::with_config(config).map_err(Failure::new)?;
    editor.set_helper(Some(Completion(&session)));
    while !session.borrow().has_quit() && !stop.is_requested() {
        match stop.ending_at_once(|| editor.readline(&format!("{name}> "))) {
            Ok(line) => _ = session.borrow_mut().run(line),
            Err(ReadlineError::Interrupted) => {}
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                complain("the prompt takes only UTF-8; give other names with -c or source");
            }
            Err(ReadlineError::Eof) => break,
            Err(error) => return Err(Failure::new(error)),
        }
    }
    Ok(())
}
