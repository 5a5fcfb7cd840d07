//! The whole disks under a file system.

use super::changes::Mount;
use std::collections::BTreeSet;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

/// The block device of a file system that has this number. Btrfs makes its numbers up, as those
/// with no device do, and shows its device only as the source of the mount.
pub(crate) fn block_device(number: u64, mount: Option<&Mount>) -> Option<u64> {
    if rustix::fs::major(number) != 0 {
        return Some(number);
    }
    let source = &mount.filter(|mount| mount.source.starts_with("/dev"))?.source;
    source.metadata().ok().filter(|node| node.file_type().is_block_device()).map(|node| node.rdev())
}

fn folder_of(device: u64) -> PathBuf {
    format!("/sys/dev/block/{}:{}", rustix::fs::major(device), rustix::fs::minor(device)).into()
}

fn name_of(device: u64) -> Option<PathBuf> {
    Some(folder_of(device).read_link().ok()?.file_name()?.into())
}

/// The node of a device, if it is in sight.
pub(crate) fn node(device: u64) -> Option<PathBuf> {
    let path = Path::new("/dev").join(name_of(device)?);
    let node = path.metadata().ok()?;
    (node.file_type().is_block_device() && node.rdev() == device).then_some(path)
}

/// Whether any disk goes by this name now.
pub(crate) fn exists(name: &str) -> bool {
    Path::new("/sys/class/block").join(name).exists()
}

fn entries(folder: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// Follows partitions, device mapper and md down, from all the devices of a Btrfs.
pub(crate) fn under(device: u64) -> Vec<String> {
    let mut pending = vec![folder_of(device)];
    if let Some(name) = name_of(device) {
        let lists = entries("/sys/fs/btrfs").map(|each| each.join("devices"));
        pending.extend(lists.filter(|list| list.join(&name).exists()).flat_map(entries));
    }
    let mut seen = BTreeSet::new();
    let mut disks = BTreeSet::new();
    while let Some(link) = pending.pop() {
        let Some(folder) = link.canonicalize().ok().filter(|folder| seen.insert(folder.clone()))
        else {
            continue;
        };
        let lower: Vec<PathBuf> = entries(folder.join("slaves")).collect();
        if folder.join("partition").exists() {
            pending.extend(folder.parent().map(PathBuf::from));
        } else if lower.is_empty() {
            disks.extend(folder.file_name().map(|name| name.to_string_lossy().into_owned()));
        }
        pending.extend(lower);
    }
    disks.into_iter().collect()
}
