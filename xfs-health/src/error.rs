//! What can go wrong, and what to do about it.

use crate::Device;
use std::path::PathBuf;
use std::{fmt, io};

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a question got no answer. Each message says what to do next.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The path is on another kind of file system.
    #[error("{0:?} is not on an XFS file system; give the mount point of one")]
    NotXfs(PathBuf),
    /// The path is inside the file system, or is a bind mount of a part of it.
    #[error("{path:?} is not the root of its file system; {}", way_to(root))]
    #[non_exhaustive]
    NotRoot {
        /// The path.
        path: PathBuf,
        /// Where the root is mounted; if that is out of sight, the part of it that the path is in.
        root: Option<PathBuf>,
    },
    /// The file system has left the path.
    #[error("the file system at {0:?} was unmounted or replaced; mount it again")]
    Unmounted(PathBuf),
    /// The file system has stopped all I/O.
    #[error(
        "the file system at {0:?} has shut down; see the kernel's log for why, unmount it, and check its device before you mount it again"
    )]
    ShutDown(PathBuf),
    /// A disk that the file system needs has left the machine, though the kernel may not have noticed.
    #[error(
        "a device of the file system at {0:?} was removed; unmount it, bring the device back, and check it"
    )]
    DeviceRemoved(PathBuf),
    /// The mount maps user IDs, and the kernel lists no inodes through such a mount.
    #[error(
        "the kernel does not look up inodes through the idmapped mount {0:?}; give a mount of the file system that maps no IDs"
    )]
    Idmapped(PathBuf),
    /// The caller lacks privilege.
    #[error("{0} needs CAP_SYS_ADMIN in the first user namespace; run as root")]
    NeedsPrivilege(Facility),
    /// The kernel lacks something.
    #[error("this kernel lacks {0}; {advice}", advice = .0.advice())]
    Unsupported(Facility),
    /// The file system's only monitor is taken.
    #[error(
        "another health monitor is running on this file system, perhaps xfs_healer; stop it, or use the watcher, which works beside it"
    )]
    MonitorBusy,
    /// The file system has no such device.
    #[error("the file system has no {0} of its own; verify the data device")]
    NoSuchDevice(Device),
    /// The file system was mounted with `norecovery`.
    #[error("the log was not replayed, so scrub cannot run; mount without `norecovery`")]
    LogNotReplayed,
    /// A repair was asked of a read-only file system.
    #[error("the file system is read-only; remount it read-write to repair it")]
    ReadOnly,
    /// The caller's flag was set.
    #[error("cancelled before the end")]
    Cancelled,
    /// An argument is out of range. [`mistake`](Self::mistake) says which.
    #[error("{0}")]
    InvalidRequest(String),
    /// A system call failed in another way.
    #[error("cannot {action}: {source}")]
    #[non_exhaustive]
    System {
        /// What was tried.
        action: String,
        /// What the system said.
        source: io::Error,
    },
}

impl Error {
    /// Whether it is itself an answer: the file system has shut down, or has lost a device.
    pub fn is_damage(&self) -> bool {
        matches!(self, Self::ShutDown(_) | Self::DeviceRemoved(_))
    }
}

fn way_to(root: &Option<PathBuf>) -> String {
    root.as_ref()
        .map_or("mount the whole file system and give that".into(), |root| format!("give {root:?}"))
}

/// Something that only some kernels offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Facility {
    /// Events about health.
    Monitor,
    /// Reading a device through the file system.
    VerifyMedia,
    /// Checking mounted metadata.
    Scrub,
    /// Repairing it.
    Repair,
    /// Remembering what is sick.
    SicknessMarks,
    /// Listing inodes, their parents and the owners of sectors.
    Lookup,
}

impl Facility {
    fn advice(self) -> &'static str {
        match self {
            Self::Monitor | Self::VerifyMedia => "it needs Linux 7.0 or later",
            Self::Scrub => {
                "it was built without CONFIG_XFS_ONLINE_SCRUB; run `xfs-health check` on a snapshot of the device, or unmount and run it on the device"
            }
            Self::Repair => {
                "it was built without CONFIG_XFS_ONLINE_REPAIR; unmount it and run `xfs-health repair`"
            }
            Self::SicknessMarks => {
                "it needs Linux 5.2 or later, and before 6.9 only a scrub sets such marks"
            }
            Self::Lookup => "it needs Linux 5.3 or later",
        }
    }

    /// Gives a failed call the error that says what to do.
    pub(crate) fn error(self, errno: Errno) -> Error {
        match errno.0 {
            libc::ENOTTY => Error::Unsupported(self),
            libc::EPERM | libc::EACCES => Error::NeedsPrivilege(self),
            libc::ENOTRECOVERABLE => Error::LogNotReplayed,
            _ => errno.during(format!("use {self}")),
        }
    }
}

impl fmt::Display for Facility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Monitor => "the health monitor",
            Self::VerifyMedia => "media verification",
            Self::Scrub => "online scrub",
            Self::Repair => "online repair",
            Self::SicknessMarks => "sickness marks",
            Self::Lookup => "the lookup of inodes and owners",
        })
    }
}

/// An error number from the kernel. Unlike [`io::Error`], it is `Copy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Errno(pub i32);

impl Errno {
    /// Whether it blames the medium, and not a link, a timeout or a lack of memory.
    pub fn is_bad_medium(self) -> bool {
        matches!(self.0, libc::ENODATA | libc::EILSEQ | libc::EIO)
    }

    /// Whether it is how XFS says that metadata is corrupt or has a bad checksum.
    pub fn is_corruption(self) -> bool {
        matches!(self.0, libc::EUCLEAN | libc::EBADMSG)
    }

    /// Whether it is a lack of space or memory, which says nothing about the disk.
    pub(crate) fn is_shortage(self) -> bool {
        matches!(self.0, libc::ENOSPC | libc::EDQUOT | libc::ENOMEM)
    }

    pub(crate) fn is_damage(self) -> bool {
        self.is_bad_medium() || self.is_corruption()
    }

    /// An error without a number is an answer of the kernel that we could not read.
    pub(crate) fn of(error: &io::Error) -> Self {
        Self(error.raw_os_error().unwrap_or(libc::EPROTO))
    }

    pub(crate) fn during(self, action: impl Into<String>) -> Error {
        Error::System { action: action.into(), source: self.into() }
    }
}

impl From<Errno> for io::Error {
    fn from(errno: Errno) -> Self {
        Self::from_raw_os_error(errno.0)
    }
}

impl fmt::Display for Errno {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        io::Error::from(*self).fmt(f)
    }
}
