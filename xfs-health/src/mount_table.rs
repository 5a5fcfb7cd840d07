//! The kernel's list of mounts.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub device: u64,
    /// Whether it shows the file system from its root, and is not a bind mount of a part.
    pub whole: bool,
    pub mount_point: PathBuf,
    pub source: PathBuf,
    options: Vec<u8>,
}

impl Entry {
    /// The path in an option such as `logdev=`.
    pub(crate) fn option(&self, prefix: &str) -> Option<PathBuf> {
        self.options
            .split(|&byte| byte == b',')
            .find_map(|option| option.strip_prefix(prefix.as_bytes()))
            .map(unescape)
    }
}

/// `None` if `/proc` is not mounted.
pub(crate) fn read() -> Option<Vec<Entry>> {
    Some(
        std::fs::read("/proc/self/mountinfo")
            .ok()?
            .split(|&byte| byte == b'\n')
            .filter_map(parse)
            .collect(),
    )
}

fn parse(line: &[u8]) -> Option<Entry> {
    let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
    let separator = 6 + fields.get(6..)?.iter().position(|field| *field == b"-")?;
    Some(Entry {
        device: crate::block_device::sysfs::parse_number(std::str::from_utf8(fields[2]).ok()?)?,
        whole: fields[3] == b"/",
        mount_point: unescape(fields[4]),
        source: unescape(fields.get(separator + 2)?),
        options: fields.get(separator + 3)?.to_vec(),
    })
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
    #[test]
    fn escapes_and_optional_fields() {
        let entry = super::parse(
            br"36 35 8:17 / /my\040disk\012 rw shared:1 - xfs /dev/sdb1 rw,logdev=/dev/a\054b",
        )
        .unwrap();
        assert_eq!((entry.device, entry.whole), (libc::makedev(8, 17), true));
        assert_eq!(entry.mount_point.to_str(), Some("/my disk\n"));
        assert_eq!(entry.option("logdev=").unwrap().to_str(), Some("/dev/a,b"));
        assert_eq!(entry.option("rtdev="), None);
    }
}
