//! The list of mounts as it changes. It tells much of a path without touching its disk.

pub(crate) use super::mount_table::Entry as Mount;

use super::mount_table;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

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

/// Follows the list. Polling its file for priority data tells of a change.
pub(crate) struct Mounts {
    pub file: Option<File>,
    table: Table,
}

impl Mounts {
    pub(crate) fn new() -> Self {
        let mut mounts = Self { file: File::open(mount_table::PATH).ok(), table: Table::default() };
        _ = mounts.refresh();
        mounts
    }

    /// Reads the list again. The result says whether a mount at or above a path has come, gone, or
    /// turned read-only or writable. If the list cannot be read, all seem to have, and are looked at.
    pub(crate) fn refresh(&mut self) -> impl Fn(&Path) -> bool + '_ {
        let mut list = Vec::new();
        _ = self.file.as_mut().map(|file| file.rewind().and_then(|()| file.read_to_end(&mut list)));
        let now = Table(mount_table::parse(&list));
        let before = std::mem::replace(&mut self.table, now);
        move |path| {
            before.above(path).count() != self.table.above(path).count()
                || before
                    .above(path)
                    .zip(self.table.above(path))
                    .any(|(old, new)| !old.is_same_as(new))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mount_contains_the_paths_below_it() {
        let line = br"36 35 8:17 /a\134b /my\040disk rw shared:1 - xfs /dev/sdb1 ro,noquota";
        let table = Table(mount_table::parse(line));
        let mount = table.containing("/my disk/x".as_ref()).unwrap();
        assert_eq!(mount.place_of("/my disk/x".as_ref()), Path::new(r"/a\b/x"));
        assert!(table.containing("/my diskette".as_ref()).is_none());
    }
}
