//! The block devices under a mounted file system.

mod stack;
pub(crate) mod sysfs;

pub(crate) use stack::{Placement, Stack};

use crate::mount::Root;
use crate::{Device, Error, Result, mount_table};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use sysfs::{Known, Presence};

pub(crate) struct BlockDevice {
    pub number: u64,
    /// The path that it was mounted by, which may have gone since.
    mounted_by: Option<PathBuf>,
}

impl crate::Mount {
    /// The node under `/dev` of one of its devices: `None` if it has no such device, or the node is
    /// not visible here, as in a container.
    pub fn device_path(&self, device: Device) -> Option<PathBuf> {
        self.root().ok()?.block_device(device).ok()?.node()
    }
}

impl Root {
    pub(crate) fn block_device(&self, device: Device) -> Result<BlockDevice> {
        self.geometry.extent_on(device).ok_or(Error::NoSuchDevice(device))?;
        let number = self.device_number()?;
        let entry = mount_table::read().into_iter().find(|entry| entry.device == number);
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

    /// The kernel's name for the data device, which it also gives the file system in its log.
    pub(crate) fn known_device(&self) -> Result<Option<Known>> {
        Ok(known(self.device_number()?))
    }

    /// All that lies below the file system. Fails if a device that it needs has been removed.
    pub(crate) fn stack(&self) -> Result<Stack> {
        let mut stack = Stack::default();
        for used in self.geometry.devices().filter_map(|device| self.geometry.extent_on(device)) {
            let number = match used.device {
                Device::Data => self.device_number()?,
                other => match self.block_device(other) {
                    Ok(device) => device.number,
                    // Its node is out of sight: see `sees_all_devices`.
                    Err(Error::System { .. }) => continue,
                    Err(error) => return Err(error),
                },
            };
            if !stack.add(number, used) {
                return Err(Error::DeviceRemoved(self.path.clone()));
            }
        }
        Ok(stack)
    }

    /// Kernels before 6.5 do not notice that an idle disk is pulled, and none does below a volume.
    pub(crate) fn require_devices(&self) -> Result<()> {
        self.stack().map(drop)
    }

    /// Whether [`stack`](Self::stack) could tell of each device that it was removed.
    pub(crate) fn sees_all_devices(&self) -> bool {
        self.geometry
            .devices()
            .all(|device| self.block_device(device).is_ok_and(|own| known(own.number).is_some()))
    }
}

fn known(number: u64) -> Option<Known> {
    match sysfs::find(number) {
        Presence::Present(known) => Some(known),
        Presence::Removed | Presence::Hidden => None,
    }
}

impl BlockDevice {
    /// The smallest unit that it reads, in bytes.
    pub(crate) fn logical_sector_size(&self) -> Option<u64> {
        let known = known(self.number)?;
        // A partition has no queue; its disk has.
        let size = known.attribute("queue/logical_block_size");
        size.or_else(|| known.attribute("../queue/logical_block_size"))?.parse().ok()
    }

    /// A path that leads to this very device.
    pub(crate) fn node(&self) -> Option<PathBuf> {
        let by_kernel = known(self.number).map(|known| Path::new("/dev").join(known.name));
        let is_this = |path: &PathBuf| {
            path.metadata()
                .is_ok_and(|node| node.file_type().is_block_device() && node.rdev() == self.number)
        };
        self.mounted_by.clone().into_iter().chain(by_kernel).find(is_this)
    }
}
