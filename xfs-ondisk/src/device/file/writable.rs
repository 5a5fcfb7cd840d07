//! Devices that can be written to.

use crate::device::Access;
use crate::device::WritableDevice;
use crate::volume::FileDevice;
use crate::{Device, Result};
use std::io;
use std::path::Path;
use std::sync::Arc;

/// An image file or a block device, open for writing.
#[derive(Clone, Debug)]
pub struct WritableFile(Arc<FileDevice>);

impl WritableFile {
    /// Opens `path`. On Linux, a mounted device or the file behind a mounted loop device is refused.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        FileDevice::open_with(path.as_ref(), Access::Write).map(|file| Self(file.into()))
    }
}

impl Device for WritableFile {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_at(offset, buffer)
    }

    fn sector_size(&self) -> u32 {
        self.0.sector_size()
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.0.next_data(offset)
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.0.is_backed_by(file)
    }

    fn writable(&self) -> Option<Arc<dyn WritableDevice>> {
        Some(Arc::new(self.clone()))
    }
}

impl WritableDevice for WritableFile {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if offset.saturating_add(bytes.len() as u64) > self.size() {
            return Err(io::Error::other("it lies past the end of the device"));
        }
        self.0.write_all_at(offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.file.sync_all()
    }
}
