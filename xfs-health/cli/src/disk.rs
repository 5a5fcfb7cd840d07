//! The devices that the offline commands take.

use crate::output::Failure;
use std::path::PathBuf;
use xfs_ondisk::Devices;
use xfs_ondisk::volume::FileDevice;

#[derive(clap::Args)]
pub(crate) struct Disk {
    /// An image file, a block device or a metadump
    image: PathBuf,
    /// The realtime device, if the file system has one
    #[arg(long, value_name = "FILE")]
    rt_dev: Option<PathBuf>,
    /// The log, if it is on a device of its own
    #[arg(long, value_name = "FILE")]
    log_dev: Option<PathBuf>,
}

impl Disk {
    pub(crate) fn open(&self) -> Result<Devices, Failure> {
        if self.image.is_dir() {
            return Err(Failure::new(format_args!(
                "{:?} is a directory; for a mounted file system, run `xfs-health scrub`",
                self.image
            )));
        }
        let mut devices = Devices::open(&self.image)?;
        if let Some(log) = &self.log_dev {
            devices = devices.with_log(FileDevice::open(log)?);
        }
        if let Some(realtime) = &self.rt_dev {
            devices = devices.with_realtime(FileDevice::open(realtime)?);
        }
        Ok(devices)
    }
}
