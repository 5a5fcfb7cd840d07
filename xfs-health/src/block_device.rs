//! The block devices under a mounted file system.

use crate::mount::Root;
use crate::{Device, Error, Result, mount_table};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::PathBuf;

pub(crate) struct BlockDevice {
    pub number: u64,
    /// The path that it was mounted by, which may have gone since.
    mounted_by: Option<PathBuf>,
}

impl Root {
    pub(crate) fn block_device(&self, device: Device) -> Result<BlockDevice> {
        self.geometry.extent_on(device).ok_or(Error::NoSuchDevice(device))?;
        let number = self.device_number()?;
        let entry = mount_table::read()
            .unwrap_or_default()
            .into_iter()
            .find(|entry| entry.device == number);
        let option = match device {
            Device::Log => "logdev=",
            Device::Realtime if !self.geometry.has_internal_realtime() => "rtdev=",
            _ => return Ok(BlockDevice { number, mounted_by: entry.map(|entry| entry.source) }),
        };
        let path = entry.and_then(|entry| entry.option(option));
        let metadata =
            path.as_ref().map_or(Err(std::io::ErrorKind::NotFound.into()), |path| path.metadata());
        let metadata = metadata.map_err(|source| Error::System {
            action: format!("find the {device} that the mount options name"),
            source,
        })?;
        Ok(BlockDevice { number: metadata.rdev(), mounted_by: path })
    }
}

impl BlockDevice {
    fn attribute(&self, name: &str) -> Option<String> {
        std::fs::read_to_string(format!(
            "/sys/dev/block/{}:{}/{name}",
            libc::major(self.number),
            libc::minor(self.number)
        ))
        .ok()
    }

    /// The smallest unit that it reads, in bytes.
    pub(crate) fn logical_sector_size(&self) -> Option<u64> {
        // A partition has no queue; its disk has.
        self.attribute("queue/logical_block_size")
            .or_else(|| self.attribute("../queue/logical_block_size"))?
            .trim()
            .parse()
            .ok()
    }

    /// A path that leads to this very device.
    pub(crate) fn node(&self) -> Option<PathBuf> {
        let uevent = self.attribute("uevent").unwrap_or_default();
        let by_kernel = uevent
            .lines()
            .find_map(|line| Some(PathBuf::from("/dev").join(line.strip_prefix("DEVNAME=")?)));
        let is_this = |path: &PathBuf| {
            path.metadata()
                .is_ok_and(|node| node.file_type().is_block_device() && node.rdev() == self.number)
        };
        self.mounted_by.clone().into_iter().chain(by_kernel).find(is_this)
    }
}
