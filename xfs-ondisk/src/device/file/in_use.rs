//! Opening a device on Linux, and telling whether the kernel is using it.

use super::mount_table;
use crate::device::Access;
use crate::{Error, Result};
use nix::fcntl::{FcntlArg, fcntl};
use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// Returns the file and, for a block device, the sector size for its direct reads.
pub(crate) fn open(
    path: &Path,
    metadata: &Metadata,
    access: Access,
) -> Result<(File, Option<u32>)> {
    let in_use = |how: String| Error::InUse { path: path.into(), how };
    let tolerated = |device: u64| {
        access == Access::Shared || access == Access::Quiet && is_mounted_read_only(device)
    };
    if let Some(device) = busy_loop_device(path, metadata)
        .filter(|node| !tolerated(node.metadata().map_or(0, |node| node.rdev())))
    {
        return Err(in_use(format!(
            "is the backing file of {}, which is mounted",
            device.display()
        )));
    }
    let is_block = metadata.file_type().is_block_device();
    // The page cache could hide a sector that has gone bad.
    // It can also be stale, if another program holds the device open.
    let direct = is_block.then(|| sector_size(metadata.rdev())).flatten();
    let flags = if direct.is_some() { libc::O_DIRECT } else { 0 }
        | if is_block && !tolerated(metadata.rdev()) { libc::O_EXCL } else { 0 };
    match File::options().read(true).write(access == Access::Write).custom_flags(flags).open(path) {
        Ok(file) => match other_writer(&file, access) {
            Some(how) => Err(in_use(how.into())),
            None => Ok((file, direct)),
        },
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
            Err(in_use("is mounted or otherwise in use".into()))
        }
        Err(source) => Err(Error::Open { path: path.into(), source }),
    }
}

/// Whether another program has said with a lock that it writes to `file`. A writer leaves a lock of its own.
fn other_writer(file: &File, access: Access) -> Option<&'static str> {
    // QEMU locks byte 101 of an image that it writes, and byte 201 of one that nobody else may write.
    let is_locked = |byte| {
        let mut lock = libc::flock {
            l_type: libc::F_WRLCK as _,
            l_whence: libc::SEEK_SET as _,
            l_start: byte,
            l_len: 1,
            l_pid: 0,
        };
        // rustix cannot express the answer, whose process ID is -1.
        fcntl(file, FcntlArg::F_OFD_GETLK(&mut lock)).is_ok()
            && i32::from(lock.l_type) != libc::F_UNLCK
    };
    match access {
        Access::Shared => None,
        _ if is_locked(101) => Some("is being written by QEMU"),
        Access::Write if is_locked(201) => Some("is in use by QEMU"),
        Access::Write if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) => {
            Some("is locked by another program that may write to it")
        }
        _ => None,
    }
}

fn is_mounted_read_only(device: u64) -> bool {
    mount_table::read()
        .iter()
        .any(|entry| entry.device == device && entry.is_file_system_read_only())
}

fn sector_size(device: u64) -> Option<u32> {
    let folder = format!("/sys/dev/block/{}:{}", libc::major(device), libc::minor(device));
    // A partition has no queue; its disk has.
    let read = |queue| fs::read_to_string(format!("{folder}/{queue}/logical_block_size")).ok();
    read("queue")
        .or_else(|| read("../queue"))?
        .trim()
        .parse()
        .ok()
        .filter(|size: &u32| size.is_power_of_two())
}

fn busy_loop_device(path: &Path, image: &Metadata) -> Option<PathBuf> {
    let backed_by_image = |folder: &PathBuf| {
        let Ok(name) = fs::read(folder.join("loop/backing_file")) else { return false };
        let backing =
            Path::new(OsStr::from_bytes(name.strip_suffix(b"\n").unwrap_or(&name))).metadata();
        match backing {
            Ok(backing) => (backing.dev(), backing.ino()) == (image.dev(), image.ino()),
            Err(_) => {
                image.is_file() && shows_same_bytes(folder, path, image.len()).unwrap_or(false)
            }
        }
    };
    let folders = fs::read_dir("/sys/block").ok()?.filter_map(|entry| Some(entry.ok()?.path()));
    folders.filter(backed_by_image).find_map(|folder| {
        let node = Path::new("/dev").join(folder.file_name()?);
        is_busy(&folder, &node).then_some(node)
    })
}

/// The name of a loop device's file may have been removed, or lie in another mount namespace. The
/// device then counts as backed by `image` if it has the same length and starts with the same bytes.
fn shows_same_bytes(folder: &Path, image: &Path, length: u64) -> Option<bool> {
    let number = |name| fs::read_to_string(folder.join(name)).ok()?.trim().parse::<u64>().ok();
    let (offset, limit) = (number("loop/offset")?, number("loop/sizelimit")?);
    let expected = length.checked_sub(offset)?.min(if limit == 0 { u64::MAX } else { limit });
    let start_of = |path: &Path, offset| {
        let mut bytes = [0; 512];
        File::open(path).ok()?.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
    };
    let node = Path::new("/dev").join(folder.file_name()?);
    Some(number("size")? == expected / 512 && start_of(&node, 0)? == start_of(image, offset)?)
}

fn is_busy(folder: &Path, node: &Path) -> bool {
    match File::options().read(true).custom_flags(libc::O_EXCL).open(node) {
        Ok(_) => false,
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => true,
        // Without the right to open it, go by what any user can see.
        Err(_) => {
            let has_holder = fs::read_dir(folder.join("holders"))
                .is_ok_and(|mut holders| holders.next().is_some());
            let named =
                mount_table::read().iter().any(|entry| entry.named_paths().any(|it| it == node));
            has_holder
                || named
                || Path::new("/sys/fs/xfs").join(node.file_name().unwrap_or_default()).exists()
        }
    }
}
