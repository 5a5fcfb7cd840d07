//! The data device, the log and the realtime device, taken together.

use super::bad_sectors::BadSectorTracker;
use super::failure::MissingReason;
use super::no_answer::NoAnswer;
use super::{Device, DiskContext, Section, Slices};
use crate::format::Sector;
use std::any::Any;
use std::fmt;
use std::fs::Metadata;
use std::ops::Range;
use std::sync::Arc;

/// The devices of one file system.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["data.img", "log.img"]);
/// use xfs_ondisk::{Devices, volume::FileDevice};
///
/// let devices = Devices::open("data.img")?.with_log(FileDevice::open("log.img")?);
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone)]
pub struct Devices {
    pub(crate) data: Arc<dyn Device>,
    pub(crate) log: Option<Arc<dyn Device>>,
    pub(crate) realtime: Option<Arc<dyn Device>>,
    pub(super) rate: Option<u64>,
    /// Set for the length of a job: see [`for_one_job`](Self::for_one_job).
    pub(super) no_answer: Option<NoAnswer>,
    /// Whether this program may change them while they are read, so that nothing may be cached.
    pub(crate) may_change: bool,
    pub(super) trackers: Vec<(Section, Arc<BadSectorTracker>)>,
    /// Then the data device is only as large as its superblock says.
    pub(crate) is_dump: bool,
    /// If these show the result of a replay: what the `log` layer has kept of it. The type is that
    /// layer's own, because this one knows nothing of logs.
    pub(crate) replay: Option<Arc<dyn Any + Send + Sync>>,
    /// If the data device is a part of a disk: where on that it lies.
    pub(crate) on_disk: Option<Arc<Slices>>,
    pub(crate) context: DiskContext,
}

impl Devices {
    /// Starts from the data device.
    pub fn new(data: impl Device + 'static) -> Self {
        #[cfg(feature = "change")]
        let may_change = data.writable().is_some();
        #[cfg(not(feature = "change"))]
        let may_change = false;
        Self {
            data: Arc::new(data),
            log: None,
            realtime: None,
            rate: None,
            no_answer: None,
            may_change,
            trackers: Vec::new(),
            is_dump: false,
            replay: None,
            on_disk: None,
            context: DiskContext::default(),
        }
    }

    /// Reads no more than this many bytes a second from each device, for a disk that has other work
    /// too. 0 lifts the cap.
    #[must_use]
    pub fn with_rate(self, bytes_per_second: u64) -> Self {
        Self { rate: Some(bytes_per_second).filter(|&rate| rate > 0), ..self }
    }

    /// Puts a [`BadSectorTracker`] in front of each device, unless that has been done.
    pub(super) fn with_trackers(mut self) -> Self {
        if !self.trackers.is_empty() {
            return self;
        }
        for section in [Section::Data, Section::Log, Section::Realtime] {
            let missing = self.missing_reason(section);
            if let Some(device) = self.slot(section) {
                let tracker = Arc::new(BadSectorTracker::new(device.clone(), section, missing));
                *device = tracker.clone();
                self.trackers.push((section, tracker));
            }
        }
        self
    }

    /// What was known to be unreadable before anything was read.
    pub(crate) fn known_bad(&self, section: Section) -> Vec<Range<u64>> {
        let tracker = self.trackers.iter().find(|(with_trackers, _)| *with_trackers == section);
        tracker.map(|(_, tracker)| tracker.known_bad()).unwrap_or_default()
    }

    /// Why those bytes cannot be had.
    pub(crate) fn missing_reason(&self, section: Section) -> MissingReason {
        if section == Section::Data { self.context.missing } else { MissingReason::NotRescued }
    }

    /// The sector of the whole disk that holds this byte of the data device.
    pub(crate) fn disk_sector(&self, offset: u64) -> Option<Sector> {
        self.on_disk.as_ref()?.disk_offset(offset).map(Sector::containing)
    }

    pub(crate) fn in_dump(self) -> Self {
        Self { is_dump: true, ..self }
    }

    /// The same devices for a check, a rescue or a repair. A read that gets no answer then stops the job
    /// as a cancellation does, so that the job cannot take the missing bytes for damage.
    pub(crate) fn for_one_job(self) -> (Self, NoAnswer) {
        let no_answer = NoAnswer::default();
        (self.watched_by(&no_answer), no_answer)
    }

    fn watched_by(mut self, no_answer: &NoAnswer) -> Self {
        for section in [Section::Data, Section::Log, Section::Realtime] {
            if let Some(device) = self.slot(section) {
                *device = no_answer.watch(device.clone(), section);
            }
        }
        Self { no_answer: Some(no_answer.clone()), ..self }
    }

    /// From now on a read that gets no answer only fails, and can be tried again.
    pub(crate) fn after_the_job(self) -> Self {
        Self { no_answer: None, ..self }
    }

    /// The same devices, read at the rate and for the job that have been set on `other`.
    pub(crate) fn at_rate_of(self, other: &Self) -> Self {
        let devices = Self { rate: other.rate, no_answer: None, ..self };
        other.no_answer.iter().fold(devices, Self::watched_by)
    }

    /// The device that is given for a section.
    pub(crate) fn slot(&mut self, section: Section) -> Option<&mut Arc<dyn Device>> {
        match section {
            Section::Data => Some(&mut self.data),
            Section::Log => self.log.as_mut(),
            Section::Realtime => self.realtime.as_mut(),
        }
    }

    /// The reads that failed, though all of their sectors have been read well since.
    pub(crate) fn passing_failures(&self) -> Vec<(Section, Range<u64>)> {
        let each = self.trackers.iter().map(|(section, tracker)| {
            tracker.passing_failures().into_iter().map(|read| (*section, read))
        });
        each.flatten().collect()
    }

    pub(crate) fn includes(&self, file: &Metadata) -> bool {
        [&self.data]
            .into_iter()
            .chain(&self.log)
            .chain(&self.realtime)
            .any(|device| device.is_backed_by(file))
    }

    /// Adds an external log.
    #[must_use]
    pub fn with_log(self, log: impl Device + 'static) -> Self {
        Self { log: Some(Arc::new(log)), ..self }
    }

    /// Adds a realtime device.
    #[must_use]
    pub fn with_realtime(self, realtime: impl Device + 'static) -> Self {
        Self { realtime: Some(Arc::new(realtime)), ..self }
    }
}

impl fmt::Debug for Devices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = |device: &Arc<dyn Device>| device.size();
        f.debug_struct("Devices")
            .field("data", &size(&self.data))
            .field("log", &self.log.as_ref().map(size))
            .field("realtime", &self.realtime.as_ref().map(size))
            .finish()
    }
}
