//! What a folder on this machine holds, in a form that can be compared.

use rustix::fs::{SeekFrom, lgetxattr, llistxattr, seek};
use std::collections::BTreeMap;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

/// For each path below `top`: its type, mode, owner, links, time, contents, holes and attributes.
pub fn describe_folder(top: &Path) -> BTreeMap<PathBuf, String> {
    let mut found = BTreeMap::new();
    let mut waiting = vec![PathBuf::new()];
    while let Some(relative) = waiting.pop() {
        let path = top.join(&relative);
        let it = path.symlink_metadata().unwrap();
        let contents = if it.is_dir() {
            waiting.extend(
                path.read_dir().unwrap().map(|entry| relative.join(entry.unwrap().file_name())),
            );
            String::new()
        } else if it.is_file() {
            format!("{} links, {} bytes, {:08x}", it.nlink(), it.len(), checksum(&path))
        } else {
            format!("{} links, {:x} {:?}", it.nlink(), it.rdev(), path.read_link().ok())
        };
        let time = (it.mtime(), it.mtime_nsec());
        let text = format!(
            "{}:{} {:o} {time:?} {contents} {:?}",
            it.uid(),
            it.gid(),
            it.mode(),
            attributes(&path)
        );
        found.insert(relative, text);
    }
    found
}

/// Of the pages that are not zeroes, with their places.
fn checksum(path: &Path) -> u32 {
    let file = std::fs::File::open(path).unwrap();
    let mut sum = 0;
    let mut offset = 0;
    while let Ok(data) = seek(&file, SeekFrom::Data(offset)) {
        let start = data / 4096 * 4096;
        let mut page = [0; 4096];
        if file.read_at(&mut page, start).unwrap() > 0 && page != [0; 4096] {
            sum = crc32c::crc32c_append(crc32c::crc32c_append(sum, &start.to_le_bytes()), &page);
        }
        offset = start + 4096;
    }
    sum
}

/// XFS shows its ACLs a second time, in its own form.
fn attributes(path: &Path) -> BTreeMap<String, u32> {
    let mut names = vec![0; 1 << 16];
    let mut value = vec![0; 1 << 16];
    let length = llistxattr(path, &mut names[..]).unwrap();
    let names = names[..length]
        .split(|&byte| byte == 0)
        .filter(|it| !it.is_empty() && !it.starts_with(b"trusted.SGI_"));
    let describe = |name: &[u8]| {
        let length = lgetxattr(path, name, &mut value[..]).unwrap();
        (name.escape_ascii().to_string(), crc32c::crc32c(&value[..length]))
    };
    names.map(describe).collect()
}
