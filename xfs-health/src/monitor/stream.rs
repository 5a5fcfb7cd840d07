//! The monitor on tokio.

use super::{Event, Monitor};
use crate::kernel::events;
use crate::{Errno, Result};
use std::future::poll_fn;
use std::os::fd::{AsFd, OwnedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::unix::AsyncFd;

/// A monitor's events, as a [`Stream`](futures_core::Stream). It never touches the disk, and ends
/// after the unmount or an error.
#[derive(Debug)]
pub struct EventStream(Option<(Monitor, AsyncFd<OwnedFd>)>);

impl Monitor {
    /// Hands the monitor to the current tokio runtime.
    ///
    /// ```no_run
    /// # async fn watch() -> xfs_health::Result<()> {
    /// let mut events = xfs_health::Mount::open("/data")?.monitor().start()?.into_stream()?;
    /// while let Some(event) = events.recv().await {
    ///     println!("{}", event?);
    /// }
    /// # Ok(()) }
    /// ```
    ///
    /// # Panics
    ///
    /// Outside a runtime that has I/O enabled, as tokio's own types do.
    pub fn into_stream(self) -> Result<EventStream> {
        events::register(self.as_fd())
            .map(|registered| EventStream(Some((self, registered))))
            .map_err(|error| Errno::of(&error).during("wait for health events"))
    }
}

impl EventStream {
    /// The next event. If this future is dropped, none is lost.
    pub async fn recv(&mut self) -> Option<Result<Event>> {
        poll_fn(|context| futures_core::Stream::poll_next(Pin::new(self), context)).await
    }

    fn poll_event(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Event>>> {
        let Some((monitor, registered)) = &mut self.0 else { return Poll::Ready(Ok(None)) };
        loop {
            // Events may be in the monitor's buffer, of which the descriptor says nothing.

            let event = monitor.try_next()?;
            if event.is_some() || monitor.has_ended() {
                return Poll::Ready(Ok(event));
            }
            ready!(registered.poll_read_ready(context))
                .map_err(|error| Errno::of(&error).during("wait for health events"))?
                .clear_ready();
        }
    }
}

impl futures_core::Stream for EventStream {
    type Item = Result<Event>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = ready!(self.poll_event(context)).transpose();
        if !matches!(next, Some(Ok(_))) {
            self.0 = None;
        }
        Poll::Ready(next)
    }
}
