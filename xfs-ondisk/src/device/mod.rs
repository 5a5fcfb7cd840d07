//! Where the bytes come from, and how reads are scheduled. Nothing here knows XFS.
//!
//! ```text
//! a file, a block device or a metadump
//!   -> Slices      for a partition or a logical volume: where its pieces lie on the disk
//!   -> Guard       remembers bad sectors, so that none is read again
//!   -> Overlay     after a replay, holds the blocks that the log changed
//!   -> Scheduler   orders, joins and overlaps reads
//!   -> Blocks      what one walk reads through; a Sweep fills it ahead of time
//! ```

mod blocks;
mod buffers;
mod conveyor;
pub(crate) mod failure;
pub(crate) mod file;
mod guard;
#[cfg(target_os = "linux")]
mod in_use;
mod overlay;
mod pace;
mod queue;
mod readers;
mod scheduler;
mod slices;
mod sweep;
#[cfg(feature = "write")]
pub(crate) mod writable;

pub use file::FileDevice;

pub(crate) use blocks::Blocks;
pub(crate) use conveyor::Conveyor;
pub(crate) use overlay::Overlay;
pub(crate) use readers::Readers;
pub(crate) use scheduler::Scheduler;
pub(crate) use slices::Slices;
pub(crate) use sweep::Sweep;

use guard::Guard;
use std::fs::Metadata;
use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

/// Something that holds a file system, its log or its realtime section.
pub trait Device: Send + Sync {
    /// Its length in bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`, or fails. Neither need be aligned. Threads call this at once:
    /// up to 32 of them if it is slower than memory.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// The smallest unit that can fail to read.
    fn sector_size(&self) -> u32 {
        512
    }

    /// Whether it reads from this file, which must then not be overwritten.
    fn is_backed_by(&self, _file: &Metadata) -> bool {
        false
    }

    /// The bytes that are known beforehand to be unreadable. They are never asked for.
    fn known_bad(&self) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// The first byte from `offset` on that may be other than zero. A search skips what lies before.
    fn next_data(&self, offset: u64) -> u64 {
        offset
    }
}

/// One of the devices of a file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
pub enum Section {
    /// The one with the superblock.
    Data = 0,
    /// An external log.
    Log = 1,
    /// The realtime device.
    Realtime = 2,
}

impl Device for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let rest = usize::try_from(offset).ok().and_then(|offset| self.get(offset..));
        buffer.copy_from_slice(
            rest.and_then(|rest| rest.get(..buffer.len())).ok_or(io::ErrorKind::UnexpectedEof)?,
        );
        Ok(())
    }
}

impl<D: Device + ?Sized> Device for Arc<D> {
    fn size(&self) -> u64 {
        (**self).size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        (**self).read_at(offset, buffer)
    }

    fn sector_size(&self) -> u32 {
        (**self).sector_size()
    }

    fn is_backed_by(&self, file: &Metadata) -> bool {
        (**self).is_backed_by(file)
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        (**self).known_bad()
    }

    fn next_data(&self, offset: u64) -> u64 {
        (**self).next_data(offset)
    }
}

/// Reads a small piece, such as a header.
pub(crate) fn read_vec(device: &dyn Device, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    device.read_at(offset, &mut bytes).map(|()| bytes)
}

/// The devices of one file system.
///
/// ```no_run
/// use xfs_ondisk::{Devices, volume::FileDevice};
///
/// let devices = Devices::open("/dev/sdb")?.with_log(FileDevice::open("/dev/nvme0n1p2")?);
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone)]
pub struct Devices {
    pub(crate) data: Arc<dyn Device>,
    pub(crate) log: Option<Arc<dyn Device>>,
    pub(crate) realtime: Option<Arc<dyn Device>>,
    rate: Option<u64>,
    guards: Vec<(Section, Arc<Guard>)>,
    /// Then the data device is only as large as its superblock says.
    pub(crate) is_dump: bool,
    /// If these show the result of a replay: the devices that it read.
    pub(crate) before_replay: Option<Box<Devices>>,
    /// If the data device is a part of a disk: where on that it lies.
    pub(crate) on_disk: Option<Arc<Slices>>,
}

impl Devices {
    /// Starts from the data device.
    pub fn new(data: impl Device + 'static) -> Self {
        Self {
            data: Arc::new(data),
            log: None,
            realtime: None,
            rate: None,
            guards: Vec::new(),
            is_dump: false,
            before_replay: None,
            on_disk: None,
        }
    }

    /// Reads no more than this many bytes a second from each device, for a disk that has other work
    /// too. 0 lifts the cap.
    #[must_use]
    pub fn with_rate(self, bytes_per_second: u64) -> Self {
        Self { rate: Some(bytes_per_second).filter(|&rate| rate > 0), ..self }
    }

    /// Puts a guard before each device, unless that has been done.
    fn guarded(mut self) -> Self {
        if !self.guards.is_empty() {
            return self;
        }
        for section in [Section::Data, Section::Log, Section::Realtime] {
            if let Some(device) = self.slot(section) {
                let guard = Arc::new(Guard::new(device.clone(), section));
                *device = guard.clone();
                self.guards.push((section, guard));
            }
        }
        self
    }

    /// What was known to be unreadable before anything was read.
    pub(crate) fn known_bad(&self, section: Section) -> Vec<Range<u64>> {
        let guard = self.guards.iter().find(|(guarded, _)| *guarded == section);
        guard.map(|(_, guard)| guard.known_bad()).unwrap_or_default()
    }

    /// The sector of the whole disk, of 512 bytes, that holds this byte of the data device.
    pub(crate) fn disk_sector(&self, offset: u64) -> Option<u64> {
        Some(self.on_disk.as_ref()?.disk_offset(offset)? / 512)
    }

    pub(crate) fn in_dump(self) -> Self {
        Self { is_dump: true, ..self }
    }

    /// The devices that a replay read to make these, with what has been set on these since.
    pub(crate) fn without_replay(&self) -> Option<Self> {
        let before = (**self.before_replay.as_ref()?).clone();
        let realtime = before.realtime.clone().or(self.realtime.clone());
        Some(Self { realtime, rate: self.rate, ..before })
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
        let each = self.guards.iter().map(|(section, guard)| {
            guard.passing_failures().into_iter().map(|read| (*section, read))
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
