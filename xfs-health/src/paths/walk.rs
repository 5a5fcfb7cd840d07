//! Paths by one walk of the directories, which stays on the file system and changes no access time.

use super::parents::MOST_LINKS;
use crate::kernel::files::{open_directory_at, read_directory};
use crate::mount::Root;
use crate::{Result, mount_table};
use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Returns an entry for each of `inodes`. Directories that cannot be read are stepped over: their
/// files then have no known path, which is all that the caller could say of them anyway.
pub(super) fn find(
    root: &Root,
    inodes: impl Iterator<Item = u64>,
) -> Result<HashMap<u64, Vec<PathBuf>>> {
    let mut found: HashMap<u64, Vec<PathBuf>> = inodes.map(|inode| (inode, Vec::new())).collect();
    if found.is_empty() {
        return Ok(found);
    }
    let device = root.device_number()?;
    // Known mount points are not even opened: what is mounted there might hang.
    let mounts = mount_table::read().into_iter();
    let covered: HashSet<PathBuf> = mounts
        .filter_map(|entry| Some(entry.point.strip_prefix(&root.path).ok()?.into()))
        .collect();
    let mut pending = vec![PathBuf::new()];
    let mut seen = HashSet::new();
    let mut buffer = vec![0; 64 << 10];
    while let Some(relative) = pending.pop().filter(|_| !root.is_out_of_time()) {
        let Some(directory) = open(root, &relative) else { continue };
        let Some(own) =
            directory.metadata().ok().filter(|own| own.dev() == device && seen.insert(own.ino()))
        else {
            continue;
        };
        if relative.as_os_str().is_empty() {
            found.entry(own.ino()).and_modify(|paths| paths.push(root.path.clone()));
        }
        _ = read_directory(&directory, &mut buffer, |name, inode, kind| {
            let path = || relative.join(OsStr::from_bytes(name));
            if let Some(paths) = found.get_mut(&inode).filter(|paths| paths.len() < MOST_LINKS) {
                paths.push(root.path.join(path()));
            }
            if matches!(kind, libc::DT_DIR | libc::DT_UNKNOWN) {
                pending.extend(Some(path()).filter(|path| !covered.contains(path)));
            }
        });
    }
    // After a shutdown no directory opens, and that must not pass for files without paths.
    root.still_running()?;
    Ok(found)
}

/// A path can be longer than one call takes, so a long one is opened in steps.
fn open(root: &Root, relative: &Path) -> Option<File> {
    let mut directory = None;
    let mut step = b".".to_vec();
    for name in relative {
        if step.len() + name.len() >= libc::PATH_MAX as usize - 2 {
            directory =
                Some(open_directory_at(directory.as_ref().unwrap_or(&root.file), &step).ok()?);
            step.truncate(1);
        }
        step.push(b'/');
        step.extend(name.as_bytes());
    }
    open_directory_at(directory.as_ref().unwrap_or(&root.file), &step).ok()
}
