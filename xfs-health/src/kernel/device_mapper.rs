//! Reads the table of a device-mapper device, which sysfs does not show.

use super::read;
use super::{Call, checked};
use crate::Errno;
use std::fs::File;
use std::os::fd::AsRawFd;

/// `struct dm_ioctl`: its size, and where its fields are.
const HEADER_BYTES: usize = 312;
const DATA_SIZE: usize = 12;
const DATA_START: usize = 16;
const TARGET_COUNT: usize = 20;
const FLAGS: usize = 28;
const DEVICE: usize = 40;

/// `struct dm_target_spec`, which the target's parameters follow as text.
const TARGET_LENGTH: usize = 8;
const TARGET_NEXT: usize = 20;
const TARGET_KIND: usize = 24;
const TARGET_BYTES: usize = 40;

const INTERFACE_VERSION: u32 = 4;
const DM_TABLE_STATUS: libc::Ioctl = libc::_IOWR::<[u8; HEADER_BYTES]>(0xfd, 12);
const DM_STATUS_TABLE_FLAG: u32 = 1 << 4;
const DM_BUFFER_FULL_FLAG: u32 = 1 << 8;

/// One line of a table.
pub(crate) struct Target {
    pub sectors: std::ops::Range<u64>,
    pub kind: String,
    pub parameters: String,
}

/// The live table of the device that has this number, in the kernel's 32-bit form.
pub(crate) fn table(device: u32) -> Call<Vec<Target>> {
    let control = File::open("/dev/mapper/control").map_err(|error| Errno::of(&error))?;
    for size in [16u32 << 10, 4 << 20] {
        let mut buffer = vec![0u8; size as usize];
        let words = [
            (0, INTERFACE_VERSION),
            (DATA_SIZE, size),
            (DATA_START, HEADER_BYTES as u32),
            (FLAGS, DM_STATUS_TABLE_FLAG),
        ];
        for (at, word) in words {
            buffer[at..][..4].copy_from_slice(&word.to_ne_bytes());
        }
        buffer[DEVICE..][..8].copy_from_slice(&u64::from(device).to_ne_bytes());
        // SAFETY: the buffer starts with a `struct dm_ioctl`, and is as long as that says.
        checked(unsafe { libc::ioctl(control.as_raw_fd(), DM_TABLE_STATUS, buffer.as_mut_ptr()) })?;
        if read::<u32>(&buffer[FLAGS..]).is_some_and(|flags| flags & DM_BUFFER_FULL_FLAG == 0) {
            return decode(&buffer).ok_or(Errno(libc::EPROTO));
        }
    }
    Err(Errno(libc::E2BIG))
}

fn decode(buffer: &[u8]) -> Option<Vec<Target>> {
    let text = |bytes: &[u8]| {
        Some(std::ffi::CStr::from_bytes_until_nul(bytes).ok()?.to_string_lossy().into_owned())
    };
    let data = buffer.get(read::<u32>(&buffer[DATA_START..])? as usize..)?;
    let mut targets = Vec::new();
    let mut offset = 0;
    for _ in 0..read::<u32>(&buffer[TARGET_COUNT..])? {
        let target = data.get(offset..)?;
        let start = read::<u64>(target)?;
        targets.push(Target {
            sectors: start..start + read::<u64>(target.get(TARGET_LENGTH..)?)?,
            kind: text(target.get(TARGET_KIND..)?)?,
            parameters: text(target.get(TARGET_BYTES..)?)?,
        });
        offset = read::<u32>(&target[TARGET_NEXT..])? as usize;
    }
    Some(targets)
}
