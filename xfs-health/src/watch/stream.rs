//! The watcher for an asynchronous server.

use super::{Notice, State, Watcher};
use crate::kernel::events;
use crate::{Errno, Result};
use std::io::{PipeReader, PipeWriter};
use std::os::fd::AsFd;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;
use tokio::sync::{mpsc, watch};

/// With this many unread, the watcher waits. The kernel then queues events, and says if it loses any.
const MOST_UNREAD: usize = 256;

/// A watcher's notices, as a [`Stream`](futures_core::Stream). It ends after the unmount or an error.
///
/// The watcher reads the disk to find paths, so it runs on a thread of its own, which ends when this is dropped.
#[derive(Debug)]
pub struct NoticeStream {
    notices: mpsc::Receiver<Result<Notice>>,
    state: watch::Receiver<State>,
    /// Closing it wakes the thread.
    _in_use: PipeWriter,
}

impl Watcher {
    /// Turns the watcher into a stream. It works on any executor.
    ///
    /// ```no_run
    /// # async fn watch() -> xfs_health::Result<()> {
    /// let mut notices = xfs_health::Mount::open("/data")?.watch().start()?.into_stream()?;
    /// while let Some(notice) = notices.recv().await {
    ///     println!("{}", notice?);
    /// }
    /// # Ok(()) }
    /// ```
    pub fn into_stream(mut self) -> Result<NoticeStream> {
        let failed = |error| Errno::of(&error).during("start a thread for the watcher");
        let (dropped, in_use) = std::io::pipe().map_err(failed)?;
        let (sender, notices) = mpsc::channel(MOST_UNREAD);
        let (state_sender, state) = watch::channel(self.state().clone());
        let work = move || {
            if let Err(error) = forward(&mut self, &sender, &state_sender, &dropped) {
                state_sender.send_replace(self.state().clone());
                _ = sender.blocking_send(Err(error));
            }
        };
        std::thread::Builder::new().name("xfs-watch".into()).spawn(work).map_err(failed)?;
        Ok(NoticeStream { notices, state, _in_use: in_use })
    }
}

fn forward(
    watcher: &mut Watcher,
    notices: &mpsc::Sender<Result<Notice>>,
    state: &watch::Sender<State>,
    dropped: &PipeReader,
) -> Result<()> {
    let failed = |errno: Errno| errno.during("wait for health events");
    let either = events::any_of([watcher.as_fd(), dropped.as_fd()]).map_err(failed)?;
    while !watcher.has_ended()
        && events::wait_readable(dropped.as_fd(), Some(Instant::now())) == Ok(false)
    {
        // The state changes only when the watcher looks for new notices.
        let looks = !watcher.holds_notices();
        let notice = watcher.try_next()?;
        if looks {
            state.send_replace(watcher.state().clone());
        }
        match notice {
            Some(notice) => _ = notices.blocking_send(Ok(notice)),
            None => _ = events::wait_readable(either.as_fd(), None).map_err(failed)?,
        }
    }
    Ok(())
}

impl NoticeStream {
    /// The next notice. If this future is dropped, none is lost.
    pub async fn recv(&mut self) -> Option<Result<Notice>> {
        self.notices.recv().await
    }

    /// What the watcher knows so far, notices that have not been taken included.
    pub fn state(&self) -> State {
        self.state.borrow().clone()
    }
}

impl futures_core::Stream for NoticeStream {
    type Item = Result<Notice>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.notices.poll_recv(context)
    }
}
