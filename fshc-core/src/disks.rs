//! The whole disks under a file system.

use std::collections::BTreeSet;
use std::path::PathBuf;

/// Follows partitions, device mapper and md down. A file system with no block device has none.
pub(crate) fn under(device: u64) -> Vec<String> {
    let mut pending = vec![PathBuf::from(format!(
        "/sys/dev/block/{}:{}",
        rustix::fs::major(device),
        rustix::fs::minor(device)
    ))];
    let (mut seen, mut disks) = (BTreeSet::new(), BTreeSet::new());
    while let Some(link) = pending.pop() {
        let Some(folder) = link.canonicalize().ok().filter(|folder| seen.insert(folder.clone()))
        else {
            continue;
        };
        let lower: Vec<PathBuf> = std::fs::read_dir(folder.join("slaves"))
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .collect();
        if folder.join("partition").exists() {
            pending.extend(folder.parent().map(PathBuf::from));
        } else if lower.is_empty() {
            disks.extend(folder.file_name().map(|name| name.to_string_lossy().into_owned()));
        }
        pending.extend(lower);
    }
    disks.into_iter().collect()
}
