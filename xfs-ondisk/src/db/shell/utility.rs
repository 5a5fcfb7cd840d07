//! The commands that do not look at the file system.

use super::Session;
use super::args::Args;
use super::output::say;
use crate::db::invalid;
use crate::{Error, Name, Result};
use serde_json::json;
use std::fs::File;
use std::io::{BufReader, BufWriter};

pub(super) fn source(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let path = session.host_path(args.operands[0])?;
    let script = File::open(&path).map_err(|source| Error::Open { path, source })?;
    session.nested(|session| session.run_lines(BufReader::new(script)))
}

pub(super) fn help(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let commands = match args.operands.first() {
        Some(name) => std::slice::from_ref(session.find(name)?),
        None => session.commands,
    };
    for command in commands {
        let name = command.syntax.name;
        let usage = command.syntax.usage;
        let summary = command.summary;
        say!(session.out, "{} -- {summary}", format!("{name} {usage}").trim_end());
        session.out.data(|| json!({ "name": name, "usage": usage, "summary": summary }));
    }
    Ok(())
}

pub(super) fn echo(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    for word in &args.operands {
        session.out.name(word);
        session.out.text(format_args!(" "));
    }
    say!(session.out, "");
    session.out.data(|| json!({ "words": Name::from(args.operands.join(&b' ')) }));
    Ok(())
}

pub(super) fn debug(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let flags = args.operand(0, "value for debug")?.unwrap_or(session.debug_flags);
    session.debug_flags = flags;
    say!(session.out, "debug = {flags}");
    session.out.data(|| json!({ "flags": flags }));
    Ok(())
}

pub(super) fn log(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let current = session.out.log.as_ref().map(|(path, _)| path.display().to_string());
    match (&args.operands[..], current) {
        ([], Some(path)) => session.out.message(format_args!("logging to {path}")),
        ([], None) => session.out.message("no log file"),
        ([b"stop"], Some(_)) => session.out.log = None,
        ([b"stop"], None) => return Err(invalid!("no log file")),
        ([b"start", _], Some(path)) => return Err(invalid!("already logging to {path}")),
        ([b"start", path], None) => {
            let path = session.host_path(path)?;
            if path
                .metadata()
                .is_ok_and(|file| session.inspector.volume.readers.devices.includes(&file))
            {
                return Err(invalid!("{path:?} is a device of this file system"));
            }
            let file = File::options().create(true).append(true).open(&path);
            let file = file.map_err(|source| Error::Open { path: path.clone(), source })?;
            session.out.log = Some((path, BufWriter::new(file)));
        }
        _ => return Err(args.usage("bad log command")),
    }
    Ok(())
}

pub(super) fn quit(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    session.has_quit = true;
    Ok(())
}
