//! The schedulers of one file system's devices.

use crate::device::failure::Unreadable;
use crate::device::{Device, Devices, Scheduler};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};

#[derive(Clone)]
pub(crate) struct Readers {
    /// With their trackers, for opening them again without forgetting their bad sectors.
    pub devices: Devices,
    pub data: Scheduler,
    pub log: Option<Scheduler>,
    pub realtime: Option<Scheduler>,
}

impl Readers {
    pub(crate) fn new(devices: Devices) -> Self {
        let devices = devices.with_trackers();
        let schedule = |device: &Arc<dyn Device>| Scheduler::new(device.clone(), &devices);
        Self {
            data: schedule(&devices.data),
            log: devices.log.as_ref().map(schedule),
            realtime: devices.realtime.as_ref().map(schedule),
            devices,
        }
    }

    /// The same with a cache for each device, unless their bytes may change or are rationed.
    pub(crate) fn with_caches(self) -> Self {
        if self.devices.may_change || self.devices.rate.is_some() {
            return self;
        }
        Self {
            data: self.data.with_cache(),
            log: self.log.map(Scheduler::with_cache),
            realtime: self.realtime.map(Scheduler::with_cache),
            devices: self.devices,
        }
    }

    fn all(&self) -> impl Iterator<Item = &Scheduler> {
        [&self.data].into_iter().chain(&self.log).chain(&self.realtime)
    }

    /// Every run of bad sectors that has made a needed read fail.
    pub(crate) fn needed_and_bad(&self) -> Vec<Unreadable> {
        self.all().flat_map(Scheduler::needed_and_bad).collect()
    }

    /// Runs `work`. Once `flag` is set, all reads fail and all waits for the disk end, for good.
    pub(crate) fn cancelling_on<T>(
        &self,
        flag: Option<&AtomicBool>,
        work: impl FnOnce() -> T,
    ) -> T {
        let Some(flag) = flag else { return work() };
        let (at_work, ended) = mpsc::channel::<()>();
        let watch = move || {
            while !flag.load(Relaxed) {
                if ended.recv_timeout(super::blocks::PATIENCE) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            }
            self.all().for_each(Scheduler::cancel);
        };
        std::thread::scope(|scope| {
            // Without this thread, the work still looks at the flag between its steps.
            _ = std::thread::Builder::new().spawn_scoped(scope, watch);
            let _at_work = at_work;
            work()
        })
    }
}

impl std::fmt::Debug for Readers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.devices.fmt(f)
    }
}
