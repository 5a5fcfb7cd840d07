//! Alerts for an asynchronous server.

use crate::{Alert, Builder, Fshc, Result};
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

/// A checker's alerts in order, as a [`Stream`](futures_core::Stream). It ends when the checker is dropped.
///
/// No alert is ever dropped, so read the stream for as long as you keep it.
#[derive(Debug)]
pub struct AlertStream(UnboundedReceiver<Alert>);

impl Builder {
    /// As [`build`](Self::build), and also returns the alerts. A callback still gets each of them first.
    pub fn build_with_alerts(self) -> Result<(Fshc, AlertStream)> {
        let (sender, receiver) = unbounded_channel();
        let fshc = self.also_on_change(move |alert| _ = sender.send(alert.clone())).build()?;
        Ok((fshc, AlertStream(receiver)))
    }
}

impl AlertStream {
    /// The next alert. If this future is dropped, none is lost.
    pub async fn recv(&mut self) -> Option<Alert> {
        self.0.recv().await
    }
}

impl futures_core::Stream for AlertStream {
    type Item = Alert;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Alert>> {
        self.0.poll_recv(context)
    }
}
