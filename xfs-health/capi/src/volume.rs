//! One file system of a disk.

use crate::boundary::*;
use crate::disk::open_file;
use crate::result::Result;
use crate::{xfsh_disk, xfsh_result};
use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use xfs_ondisk::disk::Options;
use xfs_ondisk::{Devices, Volume};

/// Which file system to open.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_volume_options {
    /// The size of this struct.
    pub size: usize,
    /// The `name` of a part. NULL stands for the only XFS or, with an `offset`, for the whole disk.
    pub name: *const c_char,
    /// The byte at which the file system starts in that part, if it is not the first.
    pub offset: i64,
    /// The log, if it is on a device of its own: a path, or the name of a part.
    pub log_device: *const c_char,
    /// The realtime device, if there is one: a path, or the name of a part.
    pub realtime_device: *const c_char,
}

// SAFETY: it has only numbers and pointers, with no gap between them.
unsafe impl Growing for xfsh_volume_options {}

/// A file system that is not mounted, and may be damaged.
#[derive(Debug)]
pub struct xfsh_volume {
    devices: Devices,
    /// Made for the first file. A disk that a repair may change has none, and is read anew for each.
    replayed: Option<OnceLock<Arc<Volume>>>,
}

impl xfsh_volume {
    pub(crate) fn devices(&self) -> Devices {
        self.devices.clone()
    }

    pub(crate) fn replayed(&self) -> Result<Arc<Volume>> {
        if let Some(volume) = self.replayed.as_ref().and_then(OnceLock::get) {
            return Ok(volume.clone());
        }
        let volume = Arc::new(Volume::open_replayed(self.devices())?);
        Ok(self
            .replayed
            .as_ref()
            .map_or(volume.clone(), |kept| kept.get_or_init(|| volume).clone()))
    }
}

/// Chooses a file system. This succeeds however damaged it is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfsh_volume_open(
    disk: Option<&xfsh_disk>,
    options: *const xfsh_volume_options,
    out: Option<&mut MaybeUninit<*mut xfsh_volume>>,
) -> xfsh_result {
    creating(out, || {
        // SAFETY: the caller's pointers are null or valid.
        let options = unsafe { read_growing(options, "options") }?;
        // SAFETY: so are the strings in its options.
        let [name, log, realtime] = [options.name, options.log_device, options.realtime_device]
            .map(|it| unsafe { path_at(it) });
        let xfsh_disk { disk, is_writable, .. } = required(disk, "disk")?;
        let part = match name.map(Path::to_string_lossy) {
            Some(name) if !name.is_empty() => disk.part(&name)?,
            None if options.offset == 0 => disk.only_xfs()?,
            _ => disk.whole(),
        };
        let mut devices = if options.offset == 0 {
            part.devices()?
        } else {
            part.at_offset(options.offset)?.devices()?
        };
        let further = |path: &Path| -> Result<_> {
            Ok(match disk.part(&path.to_string_lossy()) {
                Ok(part) if !path.exists() => part.device()?,
                _ => Options::new()
                    .open_device(open_file(path, *is_writable)?, Some(path))?
                    .whole()
                    .device()?,
            })
        };
        if let Some(log) = log {
            devices = devices.with_log(further(log)?);
        }
        if let Some(realtime) = realtime {
            devices = devices.with_realtime(further(realtime)?);
        }
        Ok(xfsh_volume { devices, replayed: (!is_writable).then(OnceLock::new) })
    })
}

/// Frees a volume. Its files, plans and reports stay valid.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_volume_free(volume: Option<Box<xfsh_volume>>) {
    free(volume);
}
