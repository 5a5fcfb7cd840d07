//! The one trait that a source of bytes needs.

use crate::format::Sector;
use rangemap::RangeSet;
use std::fs::Metadata;
use std::io;
use std::ops::Range;
use std::sync::Arc;

pub(super) const SMALLEST_SECTOR: u32 = Sector::BYTES as u32;

/// Something that holds a file system, its log or its realtime section.
pub trait Device: Send + Sync {
    /// Its length in bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`, or fails. Neither need be aligned. Threads call this at once:
    /// up to 32 of them if it is slower than memory.
    ///
    /// An error counts as a bad sector, unless its kind blames the way to the device: `TimedOut`,
    /// `Interrupted`, `WouldBlock`, or one of the kinds for a lost connection or network. After one
    /// of those a check says "could not tell", and a rescue or a repair ends with that error.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// The smallest unit that can fail to read.
    fn sector_size(&self) -> u32 {
        SMALLEST_SECTOR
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

    /// The same bytes, for a repair to write to. `None` unless the device was opened for writing.
    #[cfg(feature = "change")]
    fn writable(&self) -> Option<Arc<dyn WritableDevice>> {
        None
    }
}

/// A [`Device`] that can be changed. For a repair, it must also return itself from [`Device::writable`].
#[cfg(feature = "change")]
pub trait WritableDevice: Device {
    /// Writes all of `bytes` at `offset`, or fails. Neither need be aligned.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Flushes earlier writes to stable storage.
    fn sync(&self) -> io::Result<()>;
}

/// One of the devices of a file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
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

    #[cfg(feature = "change")]
    fn writable(&self) -> Option<Arc<dyn WritableDevice>> {
        (**self).writable()
    }
}

/// [`Device::known_bad`], for looking ranges up.
pub(crate) fn known_bad_set(device: &dyn Device) -> RangeSet<u64> {
    device.known_bad().into_iter().filter(|bad| !bad.is_empty()).collect()
}

/// Reads a small piece, such as a header.
pub(crate) fn read_vec(device: &dyn Device, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    device.read_at(offset, &mut bytes).map(|()| bytes)
}
