//! Makes the man page and the completions of `share/` from the command's own help.

use crate::Cli;
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use std::path::Path;

const HEAD: &str = r".TH XFS\-HEALTH 8
.SH NAME
xfs\-health \- tell whether an XFS is healthy, and which files are hurt
.SH SYNOPSIS
.B xfs\-health
.I COMMAND
[\fB\-\-json\fR] [\fIOPTION\fR]... \fIPATH\fR
.SH DESCRIPTION
Results go to standard output: text, or with \fB\-\-json\fR one object a line.
Progress goes to standard error, if that is a terminal.
SIGINT and SIGTERM end a command with what it has found so far.
\fBscrub\fR, \fBverify\-media\fR and \fBmonitor\fR need CAP_SYS_ADMIN.
.SH COMMANDS
";

const TAIL: &str = r".SH EXIT STATUS
.TP
.B 0
Healthy: all that the command covers was checked.
.TP
.B 1
Damaged, even if a part could not be checked.
.TP
.B 2
Could not tell, or bad usage.
.SH FILES
.TP
.I /var/lib/xfs\-health/mountpaths.json
The mountpaths, and why each is disabled.
.TP
.I /var/lib/xfs\-health/patrol.json
The position and the last verdicts of the patrol.
.SH SEE ALSO
.BR xfs_repair (8),
.BR xfs_scrub (8),
.BR xfs_db (8)
";

fn describe(command: &Command, page: &mut String) {
    for command in command.get_subcommands() {
        let name = command.get_bin_name().unwrap();
        let mut options = Vec::new();
        let is_common = |arg: &clap::Arg| ["help", "json"].contains(&arg.get_id().as_str());
        let own = command.clone().mut_args(|arg| {
            let is_inherited = arg.is_global_set() && !command.has_subcommands();
            let is_hidden = is_inherited || is_common(&arg);
            arg.hide(is_hidden)
        });
        Man::new(own).render_options_section(&mut options).unwrap();
        let usage = command.clone().render_usage().to_string().replace("Usage: ", "");
        *page += &format!(".SS {name}\n{usage}\n.PP\n{}.\n", command.get_about().unwrap())
            .replace('-', r"\-");
        let options = String::from_utf8(options).unwrap();
        *page += options.split_once(".SH OPTIONS\n").map_or("", |(_, list)| list);
        describe(command, page);
    }
}

/// With `UPDATE=1` it writes the file.
fn assert_shared(name: &str, made: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("share").join(name);
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(&path, made).unwrap();
    }
    assert!(std::fs::read_to_string(&path).unwrap() == made, "{name} is stale; run with UPDATE=1");
}

#[test]
fn the_man_page_is_not_stale() {
    let mut command = Cli::command().disable_help_subcommand(true);
    let mut commands = String::new();
    command.build();
    describe(&command, &mut commands);
    let commands = commands.replace(r"\*(Aq", "'");
    assert_shared("xfs-health.8", &[HEAD, &commands, TAIL].concat());
}

#[test]
fn the_completions_are_not_stale() {
    for (shell, name) in [
        (Shell::Bash, "xfs-health.bash"),
        (Shell::Zsh, "_xfs-health"),
        (Shell::Fish, "xfs-health.fish"),
    ] {
        let mut command = Cli::command().disable_help_subcommand(true);
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, "xfs-health", &mut script);
        assert_shared(&format!("completions/{name}"), &String::from_utf8(script).unwrap());
    }
}
