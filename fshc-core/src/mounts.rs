//! The kernel's list of mounts, which tells much of a path without touching its disk.

use std::ffi::OsString;
use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mount {
    id: Vec<u8>,
    /// The number of the file system, which all its mounts share. Without a disk, the major is 0.
    pub device: u64,
    /// The folder of the file system that is mounted: `/`, unless it is a bind mount.
    root: PathBuf,
    pub point: PathBuf,
    is_read_only: bool,
    pub kind: String,
    pub source: PathBuf,
}

/// Without `/proc` it is empty.
#[derive(Default)]
pub(crate) struct Table(Vec<Mount>);

impl Table {
    pub(crate) fn read() -> Self {
        Mounts::new().table
    }

    /// The mount that `path` is on. Of two at one place, the later hides the earlier.
    pub(crate) fn containing(&self, path: &Path) -> Option<&Mount> {
        let above = self.0.iter().filter(|mount| path.starts_with(&mount.point));
        above.max_by_key(|mount| mount.point.as_os_str().len())
    }

    fn above<'a>(&'a self, path: &'a Path) -> impl Iterator<Item = &'a Mount> {
        self.0.iter().filter(move |mount| path.starts_with(&mount.point))
    }
}

impl Mount {
    /// Where a path on this mount lies within its file system.
    pub(crate) fn place_of(&self, path: &Path) -> PathBuf {
        self.root.iter().chain(path.strip_prefix(&self.point).unwrap_or(path)).collect()
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
        // Any number of optional fields come before the dash.
        let dash = 6 + fields.get(6..)?.iter().position(|field| *field == b"-")?;
        let [kind, source, options] = *fields[dash + 1..].first_chunk()?;
        let (major, minor) = std::str::from_utf8(fields[2]).ok()?.split_once(':')?;
        Some(Self {
            id: fields[0].into(),
            device: rustix::fs::makedev(major.parse().ok()?, minor.parse().ok()?),
            root: unescape(fields[3]),
            point: unescape(fields[4]),
            is_read_only: fields[5].starts_with(b"ro") || options.starts_with(b"ro"),
            kind: String::from_utf8_lossy(kind).into(),
            source: unescape(source),
        })
    }
}

/// Spaces, newlines and the like stand as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at(piece.len().min(3));
        bytes.push(digits.iter().fold(0u8, |byte, digit| byte << 3 | digit & 7));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

/// Follows the list. Polling its file for priority data tells of a change.
pub(crate) struct Mounts {
    pub file: Option<File>,
    table: Table,
}

impl Mounts {
    pub(crate) fn new() -> Self {
        let mut mounts =
            Self { file: File::open("/proc/self/mountinfo").ok(), table: Table::default() };
        _ = mounts.refresh();
        mounts
    }

    /// Reads the list again. The result says whether a mount at or above a path has come, gone, or
    /// turned read-only or writable. If the list cannot be read, all seem to have, and are looked at.
    pub(crate) fn refresh(&mut self) -> impl Fn(&Path) -> bool + '_ {
        let mut list = Vec::new();
        _ = self.file.as_mut().map(|file| file.rewind().and_then(|()| file.read_to_end(&mut list)));
        let now = Table(list.split(|&byte| byte == b'\n').filter_map(Mount::parse).collect());
        let before = std::mem::replace(&mut self.table, now);
        move |path| !before.above(path).eq(self.table.above(path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bind_mount_of_a_read_only_file_system() {
        let line = br"36 35 8:17 /a\134b /my\040disk rw shared:1 - xfs /dev/sdb1 ro,noquota";
        let table = Table(Mount::parse(line).into_iter().collect());
        let mount = table.containing("/my disk/x".as_ref()).unwrap();
        assert_eq!(mount.place_of("/my disk/x".as_ref()), Path::new(r"/a\b/x"));
        assert!(mount.is_read_only && table.containing("/my diskette".as_ref()).is_none());
    }
}
