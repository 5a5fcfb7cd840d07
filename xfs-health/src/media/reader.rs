//! The two ways to read a device: through the kernel, and directly.

use super::VerifyMedia;
use super::narrow::{Failure, ReadSectors};
use crate::kernel::xfs;
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Device, Errno, Error, Facility, Result};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::time::Duration;
use xfs_health_sys::{XFS_VERIFY_MEDIA_REPORT, xfs_verify_media};

/// No device wants its buffers more aligned than its sectors, and none has larger ones.
const ALIGNMENT: usize = 64 << 10;

pub(super) struct Reader {
    pub root: Root,
    /// What the file system has on the device.
    pub extent: Range<u64>,
    /// The device's own sector, and the size of each read, in units of 512 bytes.
    pub unit: u64,
    pub window: u64,
    device: Device,
    rest: Duration,
    direct: Option<(File, Vec<u8>)>,
}

impl Reader {
    pub(super) fn open(options: &VerifyMedia<'_>) -> Result<Self> {
        let root = options.mount.root()?;
        let device = options.device;
        let mut extent = root.geometry.extent_on(device).ok_or(Error::NoSuchDevice(device))?.raw();
        root.require_devices()?;
        let block_device = root.block_device(device);
        // The file system's sector is never smaller than the device's.
        let sector = block_device
            .as_ref()
            .ok()
            .and_then(|own| own.logical_sector_size())
            .unwrap_or(root.geometry.sector_size.into());
        let window = sector.max(options.io_size.into());
        let past_the_end = xfs_verify_media {
            me_dev: device.raw(),
            me_start_daddr: 1 << 54,
            me_end_daddr: 1 << 54,
            ..Default::default()
        };
        let direct = match if options.fallback {
            Err(Errno(libc::ENOTTY))
        } else {
            xfs::verify_media(root.fd(), past_the_end)
        } {
            Ok(answer) => {
                // Zones can have gaps between them, which only the kernel's figure includes.
                extent.end = if device == Device::Realtime {
                    extent.end.max(answer.me_end_daddr)
                } else {
                    extent.end
                };
                None
            }
            Err(Errno(libc::ENOTTY)) => {
                let node = block_device?.node().ok_or_else(|| {
                    Errno(libc::ENOENT).during(format!("find the {device} under /dev"))
                })?;
                let file =
                    File::options().read(true).custom_flags(libc::O_DIRECT).open(&node).map_err(
                        |error| match Errno::of(&error) {
                            Errno(libc::EACCES | libc::EPERM) => {
                                Error::NeedsPrivilege(Facility::VerifyMedia)
                            }
                            errno => errno.during(format!("open {node:?}")),
                        },
                    )?;
                Some((file, vec![0; window as usize + ALIGNMENT]))
            }
            Err(errno) => return Err(Facility::VerifyMedia.error(errno)),
        };
        Ok(Self {
            root,
            extent,
            unit: sector / SECTOR_BYTES,
            window: window / SECTOR_BYTES,
            device,
            rest: options.rest,
            direct,
        })
    }

    pub(super) fn is_fallback(&self) -> bool {
        self.direct.is_some()
    }

    fn ask_kernel(&self, mut sectors: Range<u64>, me_flags: u32) -> Result<Option<Failure>> {
        let me_max_io_size = (self.window * SECTOR_BYTES) as u32;
        let me_rest_us = self.rest.as_micros() as u32;
        // After any progress the kernel stops at a failure without a word, so it is asked again.
        while !sectors.is_empty() {
            let request = xfs_verify_media {
                me_dev: self.device.raw(),
                me_flags,
                me_start_daddr: sectors.start,
                me_end_daddr: sectors.end,
                me_max_io_size,
                me_rest_us,
                ..Default::default()
            };
            let (reached, errno) = match xfs::verify_media(self.root.fd(), request) {
                Ok(answer) => {
                    (answer.me_start_daddr.min(sectors.end), Errno(answer.me_ioerror as i32))
                }
                Err(errno @ Errno(libc::ENOMEM | libc::EINTR)) => (sectors.start, errno),
                Err(errno) => return Err(Facility::VerifyMedia.error(errno)),
            };
            if errno.0 != 0 {
                return Ok(Some(Failure { at: reached.max(sectors.start), errno }));
            }
            if reached <= sectors.start {
                return Err(Errno(libc::ENXIO)
                    .during(format!("verify sector {} of the {}", sectors.start, self.device)));
            }
            sectors.start = reached;
        }
        Ok(None)
    }

    /// Has the kernel fail on `sectors` once more and declare them lost. Says whether it did.
    pub(super) fn report(&self, sectors: Range<u64>) -> Result<bool> {
        if self.is_fallback() {
            return Ok(false);
        }
        let mut reported = true;
        // The kernel stops after the first read that fails, so each gets a call.
        for start in sectors.clone().step_by(self.window as usize) {
            reported &= self
                .ask_kernel(start..sectors.end.min(start + self.window), XFS_VERIFY_MEDIA_REPORT)?
                .is_some();
        }
        Ok(reported)
    }
}

impl ReadSectors for Reader {
    fn read(&mut self, sectors: Range<u64>) -> Result<Option<Failure>> {
        let Some((file, buffer)) = &mut self.direct else { return self.ask_kernel(sectors, 0) };
        let aligned = buffer.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        for at in sectors.clone().step_by(self.window as usize) {
            std::thread::sleep(if at == sectors.start { Duration::ZERO } else { self.rest });
            let length = (self.window.min(sectors.end - at) * SECTOR_BYTES) as usize;
            if let Err(error) =
                file.read_exact_at(&mut buffer[aligned..][..length], at * SECTOR_BYTES)
            {
                // A device that ends early has lost those sectors, as the kernel would say too.
                return Ok(Some(Failure {
                    at,
                    errno: Errno(error.raw_os_error().unwrap_or(libc::EIO)),
                }));
            }
        }
        Ok(None)
    }
}
