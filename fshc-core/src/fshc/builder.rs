//! Prepares a checker, and starts its threads.

use super::Fshc;
use crate::checker::guarded;
use crate::error::cannot;
use crate::runtime::scheduler::Scheduler;
use crate::runtime::shared::{Inner, Shared};
use crate::state::store::Store;
use crate::state::sync::StateSync;
use crate::{Alert, Checker, Config, Result};
use rustix::event::{EventfdFlags, eventfd};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Instant;

/// A checker that is not started yet.
#[must_use = "a checker does nothing until it is built"]
pub struct Builder {
    config: Config,
    checkers: Vec<Arc<dyn Checker>>,
    on_change: Box<dyn FnMut(&Alert) + Send>,
    state_file: Option<PathBuf>,
    mountpaths: Option<Vec<PathBuf>>,
}

impl Builder {
    /// Adds a checker. They run in this order, before the standard probes, until one says FAULTED.
    pub fn checker(mut self, checker: impl Checker + 'static) -> Self {
        self.checkers.push(Arc::new(checker));
        self
    }

    /// Calls `callback` with each alert, in order, on a thread of its own.
    pub fn on_change(self, callback: impl FnMut(&Alert) + Send + 'static) -> Self {
        Self { on_change: Box::new(callback), ..self }
    }

    /// Keeps the mountpaths in a file, which other processes may share. It should not be on one of them.
    pub fn state_file(self, path: impl Into<PathBuf>) -> Self {
        Self { state_file: Some(path.into()), ..self }
    }

    /// Says which mountpaths the server has, as [`Fshc::declare`] does. Call it at every start.
    pub fn mountpaths(self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { mountpaths: Some(paths.into_iter().map(Into::into).collect()), ..self }
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn also_on_change(self, mut second: impl FnMut(&Alert) + Send + 'static) -> Self {
        let mut first = self.on_change;
        let both = move |alert: &Alert| {
            guarded(|| first(alert));
            second(alert);
        };
        Self { on_change: Box::new(both), ..self }
    }

    /// Starts the checker. Mountpaths from the state file are [`Pending`](crate::State::Pending) for a moment: see
    /// [`Fshc::settle`].
    pub fn build(mut self) -> Result<Fshc> {
        self.config.validate()?;
        let (alerts, received) = mpsc::channel();
        for warning in self.config.warnings() {
            _ = alerts.send(Alert::Setting { warning });
        }
        let waker = || {
            eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)
                .map_err(cannot("start the scheduler"))
        };
        let shared = Arc::new(Shared {
            inner: Mutex::new(Inner {
                config: self.config.in_force().into(),
                slots: Default::default(),
                alerts: Some(alerts),
                too_few: false,
                is_starting: self.mountpaths.is_some(),
            }),
            changed: Default::default(),
            routes: Default::default(),
            available: Default::default(),
            waker: waker()?,
            keeper_waker: waker()?,
            checkers: self.checkers,
            store: self.state_file.as_deref().map(Store::new).transpose()?,
            editing: Mutex::new(()),
            epoch: Instant::now(),
        });
        let scheduler = Scheduler::new(shared.clone());
        let state_sync = StateSync::new(shared.clone())?;
        let thread = |name: &str| std::thread::Builder::new().name(name.into());
        let mountpaths = self.mountpaths.take();
        let deliver = move || {
            for alert in received {
                #[cfg(feature = "tracing")]
                alert.trace();
                guarded(|| (self.on_change)(&alert));
            }
        };
        thread("fshc-alerts").spawn(deliver).map_err(cannot("start a thread"))?;
        let (at_work, sync_ended) = crossbeam_channel::bounded(0);
        let keep = move || {
            state_sync.run();
            drop(at_work);
        };
        thread("fshc-state").spawn(keep).map_err(cannot("start a thread"))?;
        let fshc = Fshc {
            sync_ended,
            scheduler: Some(
                thread("fshc").spawn(|| scheduler.run()).map_err(cannot("start a thread"))?,
            ),
            shared,
        };
        if let Some(paths) = mountpaths {
            fshc.declare(paths)?;
            let mut inner = fshc.shared.lock();
            inner.is_starting = false;
            fshc.shared.publish(&mut inner);
        }
        Ok(fshc)
    }
}

impl Fshc {
    /// Prepares a checker.
    pub fn builder(config: Config) -> Builder {
        Builder {
            config,
            checkers: Vec::new(),
            on_change: Box::new(|_| {}),
            state_file: None,
            mountpaths: None,
        }
    }
}

impl std::fmt::Debug for Builder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder")
            .field("config", &self.config)
            .field("state_file", &self.state_file)
            .finish_non_exhaustive()
    }
}
