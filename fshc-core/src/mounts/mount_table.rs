//! The kernel's list of mounts, `/proc/self/mountinfo`.
//!
//! `xfs-health` and `xfs-ondisk` have symbolic links to this file. The three crates do not depend on
//! each other, and no published parser that we know takes paths that are not UTF-8.

#![allow(dead_code, reason = "no crate needs all of it")]

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

pub(crate) const PATH: &str = "/proc/self/mountinfo";

/// One line of the list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    id: Vec<u8>,
    /// The number of the file system, which all its mounts share. Without a disk, the major is 0.
    pub device: u64,
    /// The folder of the file system that is mounted: `/`, unless it is a bind mount.
    root: PathBuf,
    pub point: PathBuf,
    pub kind: String,
    pub source: PathBuf,
    /// A bind mount can be read-only while its file system is not.
    is_read_only_here: bool,
    /// Those of the file system.
    options: Vec<u8>,
}

/// Empty if `/proc` is not mounted.
pub(crate) fn read() -> Vec<Entry> {
    parse(&std::fs::read(PATH).unwrap_or_default())
}

pub(crate) fn parse(list: &[u8]) -> Vec<Entry> {
    list.split(|&byte| byte == b'\n').filter_map(Entry::parse).collect()
}

impl Entry {
    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
        // Any number of optional fields come before the dash.
        let dash = 6 + fields.get(6..)?.iter().position(|field| *field == b"-")?;
        let [kind, source, options] = *fields[dash + 1..].first_chunk()?;
        let (major, minor) = std::str::from_utf8(fields[2]).ok()?.split_once(':')?;
        Some(Self {
            id: fields[0].into(),
            device: libc::makedev(major.parse().ok()?, minor.parse().ok()?),
            root: unescape(fields[3]),
            point: unescape(fields[4]),
            kind: String::from_utf8_lossy(kind).into(),
            source: unescape(source),
            is_read_only_here: fields[5].starts_with(b"ro"),
            options: options.into(),
        })
    }

    /// Whether it shows the file system from its root, and is not a bind mount of a part.
    pub(crate) fn is_whole(&self) -> bool {
        self.root.as_os_str() == "/"
    }

    /// Whether nothing can write to the file system, through this mount or any other.
    pub(crate) fn is_file_system_read_only(&self) -> bool {
        self.options().next() == Some(b"ro")
    }

    /// Whether both are one mount, which has not turned read-only or writable in between.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        let is_read_only = |it: &Self| it.is_read_only_here || it.is_file_system_read_only();
        (&self.id, self.device, &self.root) == (&other.id, other.device, &other.root)
            && (&self.point, &self.kind, &self.source) == (&other.point, &other.kind, &other.source)
            && is_read_only(self) == is_read_only(other)
    }

    /// The path in an option such as `logdev=`.
    pub(crate) fn option(&self, prefix: &str) -> Option<PathBuf> {
        self.options().find_map(|option| option.strip_prefix(prefix.as_bytes())).map(unescape)
    }

    /// The devices that it was mounted by: its source, and any that an option names.
    pub(crate) fn named_paths(&self) -> impl Iterator<Item = PathBuf> {
        let values = self.options().filter_map(|it| it.splitn(2, |&byte| byte == b'=').nth(1));
        values.map(unescape).chain([self.source.clone()])
    }

    /// Where a path on this mount lies within its file system.
    pub(crate) fn place_of(&self, path: &std::path::Path) -> PathBuf {
        self.root.iter().chain(path.strip_prefix(&self.point).unwrap_or(path)).collect()
    }

    fn options(&self) -> impl Iterator<Item = &[u8]> {
        self.options.split(|&byte| byte == b',')
    }
}

/// Spaces, newlines and the like stand as a backslash and three octal digits.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut bytes = Vec::new();
    while let Some((&first, rest)) = field.split_first() {
        let digits = rest.get(..3).filter(|_| first == b'\\');
        let escaped =
            digits.and_then(|digits| u8::from_str_radix(std::str::from_utf8(digits).ok()?, 8).ok());
        bytes.push(escaped.unwrap_or(first));
        field = &rest[if escaped.is_some() { 3 } else { 0 }..];
    }
    OsString::from_vec(bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::path::Path;

    fn entry(line: &[u8]) -> Entry {
        Entry::parse(line).unwrap()
    }

    #[test]
    fn escapes_and_optional_fields() {
        let entry = entry(
            br"36 35 8:17 / /my\040disk\012 rw shared:1 - xfs /dev/sdb1 rw,logdev=/dev/a\054b",
        );
        assert_eq!((entry.device, entry.is_whole()), (libc::makedev(8, 17), true));
        assert_eq!(entry.point.to_str(), Some("/my disk\n"));
        assert_eq!(entry.option("logdev=").unwrap().to_str(), Some("/dev/a,b"));
        assert_eq!(entry.option("rtdev="), None);
        assert!(entry.named_paths().eq(["/dev/a,b", "/dev/sdb1"].map(Path::new)));
    }

    #[test]
    fn a_read_only_bind_mount_is_not_a_read_only_file_system() {
        let bound = entry(b"36 35 8:17 /a\\134b /\xff ro - xfs /dev/sdb1 rw,noquota");
        assert!(!bound.is_whole() && !bound.is_file_system_read_only());
        assert_eq!(bound.place_of(&bound.point.join("x")), Path::new(r"/a\b/x"));
        assert!(entry(b"36 35 8:17 / /a rw - xfs /dev/sdb1 ro,noquota").is_file_system_read_only());
    }

    #[test]
    fn turning_read_only_is_a_change_and_another_option_is_not() {
        let with =
            |options: &str| entry(format!("3 2 8:1 / /a rw - xfs /dev/a {options}").as_bytes());
        assert!(with("rw").is_same_as(&with("rw,discard")) && !with("rw").is_same_as(&with("ro")));
    }
}
