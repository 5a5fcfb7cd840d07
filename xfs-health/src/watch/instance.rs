//! One mounting of a file system, which the same path and UUID do not tell from the next.

use crate::block_device::sysfs::Known;
use crate::mount::Root;
use crate::{Result, mount_table};
use std::time::{Duration, Instant};

/// How long the kernel is given to finish an unmount, after the path has gone.
const UNMOUNT_TIME: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(super) struct Instance {
    number: u64,
    /// Both are `None` without sysfs.
    device: Option<Known>,
    id: Option<u64>,
}

impl Instance {
    pub(super) fn of(root: &Root) -> Result<Self> {
        let device = root.known_device()?;
        Ok(Self {
            number: root.device_number()?,
            id: device.as_ref().and_then(Known::xfs_instance),
            device,
        })
    }

    pub(super) fn is_still_mounted(&self) -> bool {
        self.device.as_ref().and_then(Known::xfs_instance) == self.id
    }

    pub(super) fn reads(&self) -> Option<u64> {
        self.device.as_ref()?.reads()
    }

    pub(super) fn writes(&self) -> Option<u64> {
        self.device.as_ref()?.writes()
    }

    /// Returns at once if the file system lives on at another mount point.
    pub(super) fn wait_for_the_unmount_to_end(&self) {
        let table = mount_table::read();
        if self.id.is_none() || table.iter().any(|entry| entry.device == self.number) {
            return;
        }
        let started = Instant::now();
        while self.is_still_mounted() && started.elapsed() < UNMOUNT_TIME {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
