//! SIGINT and SIGTERM ask a command to end cleanly. A second one ends it at once.

use rustix::event::{PollFd, PollFlags, poll};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) struct Stop {
    pub flag: Arc<AtomicBool>,
    wake: UnixStream,
}

impl Stop {
    pub(crate) fn on_signals() -> io::Result<Self> {
        let (flag, (wake, waker)) = (Arc::<AtomicBool>::default(), UnixStream::pair()?);
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_shutdown(signal, 2, flag.clone())?;
            signal_hook::flag::register(signal, flag.clone())?;
            signal_hook::low_level::pipe::register(signal, waker.try_clone()?)?;
        }
        Ok(Self { flag, wake })
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.flag.load(Ordering::Relaxed)
    }

    /// Sleeps until `source` can be read or a signal comes.
    pub(crate) fn wait_for(&self, source: impl AsFd) -> io::Result<()> {
        match poll(
            &mut [PollFd::new(&source, PollFlags::IN), PollFd::new(&self.wake, PollFlags::IN)],
            None,
        ) {
            Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }
}
