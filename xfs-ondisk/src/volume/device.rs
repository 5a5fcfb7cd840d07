//! Where the bytes come from.

use super::FileDevice;
use crate::Result;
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

    /// Starts from the image or block device at `path`, as [`FileDevice::open`] opens it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        FileDevice::open(path).map(Self::new)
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
