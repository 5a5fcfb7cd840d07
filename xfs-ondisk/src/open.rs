//! From a path, or from any bytes, to the devices of a file system.

use crate::device::FileDevice;
use crate::metadump::read::{is_dump, open};
use crate::{Device, Devices, Result};
use std::path::Path;
use std::sync::Arc;

impl Devices {
    /// Starts from the image, block device or metadump at `path`, as [`FileDevice::open`] opens it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::detect(FileDevice::open(path)?)
    }

    /// Starts from a data device, or from the devices in a metadump, whichever `source` holds.
    ///
    /// Reading what a metadump does not hold fails with [`Error::NotCaptured`](crate::Error::NotCaptured).
    pub fn detect(source: impl Device + 'static) -> Result<Self> {
        if is_dump(&source) {
            open(Arc::new(source)).map(Self::in_dump)
        } else {
            Ok(Self::new(source))
        }
    }
}
