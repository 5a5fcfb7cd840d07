//! Runs a command in a child process, so that this one can exit even if a disk hangs.
//!
//! A thread in uninterruptible I/O keeps its process alive, and that process's descriptors open. So
//! the child gets only pipes to us, we pass its output on, and we never wait for it to end. Its last
//! output is a NUL and its exit status. Closing its input asks it to stop. Before anything else,
//! that input can carry a parcel: a file that only we can open, such as a pipe.

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

const MARKER: &str = "XFS_HEALTH_WORKER";
/// The length of the parcel, if there is one.
const PARCEL: &str = "XFS_HEALTH_PARCEL";
/// How long a child that was asked to stop has to give its status.
const GRACE: Duration = Duration::from_secs(2);

pub(crate) fn is_child() -> bool {
    std::env::var_os(MARKER).is_some()
}

/// Runs this command line in a child, and returns its status.
pub(crate) fn delegate(parcel: Option<Vec<u8>>) -> io::Result<u8> {
    close_fds::set_fds_cloexec(3, &[]);
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let mut command = Command::new(std::env::current_exe()?);
    // In a group of its own, it hears of Ctrl-C only from us.
    command.args(std::env::args_os().skip(1)).env(MARKER, "1").process_group(0);
    command
        .env_remove(PARCEL)
        .envs(parcel.as_ref().map(|parcel| (PARCEL, parcel.len().to_string())));
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let (Some(mut input), Some(results), Some(messages)) =
        (child.stdin.take(), child.stdout.take(), child.stderr.take())
    else {
        return Err(io::Error::other("the child has no pipes"));
    };
    thread::spawn(move || {
        // If this fails, the child has ended, and its pipes say so.
        _ = input.write_all(&parcel.unwrap_or_default());
        signals
            .forever()
            .take_while(|&signal| signal == SIGHUP)
            .for_each(|_| _ = input.write_all(b"\n"));
        drop(input);
        thread::sleep(GRACE);
        std::process::exit(2);
    });
    let messages = thread::spawn(|| relay(messages, io::stderr()));
    let status = relay(results, io::stdout());
    if status.is_some() {
        _ = messages.join();
    }
    Ok(status.unwrap_or(2))
}

fn relay(from: impl Read, mut to: impl Write) -> Option<u8> {
    for line in BufReader::new(from).split(b'\n') {
        match &line.ok()?[..] {
            [0, status] => return Some(*status),
            line => to.write_all(&[line, b"\n"].concat()).and_then(|()| to.flush()).ok()?,
        }
    }
    None
}

/// In the child, before anything else reads the input.
pub(crate) fn take_parcel() -> io::Result<Option<Vec<u8>>> {
    let Some(length) = std::env::var(PARCEL).ok().and_then(|length| length.parse().ok()) else {
        return Ok(None);
    };
    let mut parcel = Vec::new();
    io::stdin().lock().take(length).read_to_end(&mut parcel)?;
    Ok(Some(parcel))
}

/// The child's last words.
pub(crate) fn finish(status: u8) {
    _ = io::stderr().write_all(&[0, status, b'\n']);
    _ = io::stdout().write_all(&[0, status, b'\n']);
}

/// In the child: calls `on_hangup` for each SIGHUP that the parent gets, and `on_stop` at the end.
pub(crate) fn on_parent_word(
    on_hangup: impl Fn() + Send + 'static,
    on_stop: impl FnOnce() + Send + 'static,
) {
    thread::spawn(move || {
        io::stdin().lines().map_while(Result::ok).for_each(|_| on_hangup());
        on_stop();
    });
}

pub(crate) fn on_parent_gone(on_stop: impl FnOnce() + Send + 'static) {
    on_parent_word(|| {}, on_stop);
}
