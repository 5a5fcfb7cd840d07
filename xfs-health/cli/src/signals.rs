//! SIGINT and SIGTERM ask a command to end cleanly. Another, a second later, ends it at once.

use rustix::event::{PollFd, PollFlags, poll};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub(crate) struct Stop {
    pub flag: Arc<AtomicBool>,
    /// While this is set, a signal ends the process.
    is_impatient: Arc<AtomicBool>,
    wake: UnixStream,
}

impl Stop {
    pub(crate) fn on_signals() -> io::Result<Self> {
        Self::on_signals_or_exit(2)
    }

    /// `status` is that with which a second signal ends the process.
    pub(crate) fn on_signals_or_exit(status: u8) -> io::Result<Self> {
        let flag = Arc::<AtomicBool>::default();
        let (wake, waker) = UnixStream::pair()?;
        let is_impatient = Arc::<AtomicBool>::default();
        // `timeout` sends its one signal twice, so the second counts only after a while.
        let first = wake.try_clone()?;
        let later = is_impatient.clone();
        // Without a thread to spare, the command still works.
        _ = std::thread::Builder::new().spawn(move || {
            while poll(&mut [PollFd::new(&first, PollFlags::IN)], None)
                == Err(rustix::io::Errno::INTR)
            {}
            std::thread::sleep(Duration::from_secs(1));
            later.store(true, Ordering::Relaxed);
        });
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_shutdown(
                signal,
                status.into(),
                is_impatient.clone(),
            )?;
            signal_hook::flag::register(signal, flag.clone())?;
            signal_hook::low_level::pipe::register(signal, waker.try_clone()?)?;
        }
        Ok(Self { flag, is_impatient, wake })
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.flag.load(Ordering::Relaxed)
    }

    /// Makes the first signal count as the second while `wait` runs, which nothing else can end.
    pub(crate) fn ending_at_once<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.is_impatient.store(true, Ordering::Relaxed);
        let result = wait();
        self.is_impatient.store(false, Ordering::Relaxed);
        result
    }

    /// `source`, which ends when a signal comes.
    pub(crate) fn interrupting(&self, source: impl AsFd) -> impl io::Read {
        struct Input<'a, F>(&'a Stop, F);
        impl<F: AsFd> io::Read for Input<'_, F> {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                self.0.wait_for(&self.1, None)?;
                if self.0.is_requested() { Ok(0) } else { Ok(rustix::io::read(&self.1, buffer)?) }
            }
        }
        Input(self, source)
    }

    /// Sleeps until `source` can be read, a signal comes, or `timeout` has passed.
    pub(crate) fn wait_for(&self, source: impl AsFd, timeout: Option<Duration>) -> io::Result<()> {
        match poll(
            &mut [PollFd::new(&source, PollFlags::IN), PollFd::new(&self.wake, PollFlags::IN)],
            timeout.and_then(|timeout| timeout.try_into().ok()).as_ref(),
        ) {
            Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }
}
