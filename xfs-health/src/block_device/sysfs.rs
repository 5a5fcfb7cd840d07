//! What the kernel's files say of a block device.
//!
//! Containers hide some of those files, so a missing one alone never means a missing device.

use std::path::{Path, PathBuf};

/// A block device that the kernel knows, by its name there: `sda1`, `dm-0`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Known {
    pub name: String,
}

pub(crate) enum Presence {
    Present(Known),
    Removed,
    /// Neither `/sys` nor `/proc` says.
    Hidden,
}

pub(crate) fn find(number: u64) -> Presence {
    let major = libc::major(number);
    let minor = libc::minor(number);
    if let Ok(folder) = std::fs::read_link(format!("/sys/dev/block/{major}:{minor}")) {
        return Presence::Present(Known::at(&folder));
    }
    let list = std::fs::read_to_string("/proc/partitions").unwrap_or_default();
    if !list.starts_with("major") {
        return Presence::Hidden;
    }
    for line in list.lines() {
        if let [first, second, _, name] = line.split_whitespace().collect::<Vec<_>>()[..]
            && (first.parse(), second.parse()) == (Ok(major), Ok(minor))
        {
            return Presence::Present(Known { name: name.into() });
        }
    }
    Presence::Removed
}

impl Known {
    /// A file name cannot hold the slash of a name such as `cciss/c0d0`, so sysfs writes `!`.
    fn at(folder: &Path) -> Self {
        Self { name: folder.file_name().unwrap_or_default().to_string_lossy().replace('!', "/") }
    }

    fn folder(&self) -> PathBuf {
        Path::new("/sys/class/block").join(self.name.replace('/', "!"))
    }

    pub(crate) fn attribute(&self, name: &str) -> Option<String> {
        Some(std::fs::read_to_string(self.folder().join(name)).ok()?.trim().into())
    }

    pub(super) fn number(&self) -> Option<u64> {
        parse_number(&self.attribute("dev")?)
    }

    /// For a partition: its disk, and its first sector there.
    pub(super) fn on_disk(&self) -> Option<(Self, u64)> {
        let start = self.attribute("start")?.parse().ok()?;
        Some((Self::at(std::fs::read_link(self.folder()).ok()?.parent()?), start))
    }

    /// The devices that it is built from. One that was removed is `None`.
    pub(super) fn members(&self) -> Vec<Option<Self>> {
        let links = std::fs::read_dir(self.folder().join("slaves")).into_iter().flatten().flatten();
        // A link outlives the device that it leads to.
        links.map(|link| link.path().exists().then(|| Self::at(&link.path()))).collect()
    }

    /// How many reads it has done, which tells an idle disk from a busy one.
    pub(crate) fn reads(&self) -> Option<u64> {
        self.counter(0)
    }

    pub(crate) fn writes(&self) -> Option<u64> {
        self.counter(4)
    }

    /// The sectors that it has read and written.
    #[cfg(feature = "patrol")]
    pub(crate) fn sectors_moved(&self) -> Option<u64> {
        Some(self.counter(2)? + self.counter(6)?)
    }

    fn counter(&self, column: usize) -> Option<u64> {
        self.attribute("stat")?.split_whitespace().nth(column)?.parse().ok()
    }

    /// Tells one mount of XFS on it from the next: each gets a new folder in sysfs.
    pub(crate) fn xfs_instance(&self) -> Option<u64> {
        let folder = Path::new("/sys/fs/xfs").join(self.name.replace('/', "!"));
        Some(std::os::unix::fs::MetadataExt::ino(&folder.metadata().ok()?))
    }
}

/// `8:17`.
pub(crate) fn parse_number(text: &str) -> Option<u64> {
    let (major, minor) = text.split_once(':')?;
    Some(libc::makedev(major.parse().ok()?, minor.parse().ok()?))
}

/// The kernel's 32-bit form of a device number.
pub(crate) fn encode_device(number: u64) -> u32 {
    let major = libc::major(number);
    let minor = libc::minor(number);
    minor & 0xff | major << 8 | (minor & !0xff) << 12
}
