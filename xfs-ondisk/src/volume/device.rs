//! Where the bytes come from.

use super::FileDevice;
use crate::{Result, metadump};
use std::fs::Metadata;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

/// Something that holds a file system, its log or its realtime section.
pub trait Device: Send + Sync {
    /// Its length in bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`, or fails. Neither need be aligned. Threads call this at once.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// The smallest unit that can fail to read.
    fn sector_size(&self) -> u32 {
        512
    }

    /// Whether it reads from this file, which must then not be overwritten.
    fn is_backed_by(&self, _file: &Metadata) -> bool {
        false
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

/// Reads ranges of a device into one buffer.
pub(crate) fn read_pieces(device: &dyn Device, pieces: &[Range<u64>]) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for piece in pieces {
        let filled = bytes.len();
        bytes.resize(filled + (piece.end - piece.start) as usize, 0);
        device.read_at(piece.start, &mut bytes[filled..])?;
    }
    Ok(bytes)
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
}

impl Devices {
    /// Starts from the data device.
    pub fn new(data: impl Device + 'static) -> Self {
        Self { data: Arc::new(data), log: None, realtime: None }
    }

    /// Starts from the image, block device or metadump at `path`, as [`FileDevice::open`] opens it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::detect(FileDevice::open(path)?)
    }

    /// Starts from a data device, or from the devices in a metadump, whichever `source` holds.
    ///
    /// Reading what a metadump does not hold fails with [`Error::NotCaptured`](crate::Error::NotCaptured).
    pub fn detect(source: impl Device + 'static) -> Result<Self> {
        if metadump::read::is_dump(&source) {
            metadump::read::open(Arc::new(source))
        } else {
            Ok(Self::new(source))
        }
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
