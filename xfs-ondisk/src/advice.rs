//! The commands that advice refers to, as values.
//!
//! This crate knows which partition a file system is in, but not what the user calls the disk, nor
//! which program is printing the advice. So a [`Command`] says what to run and on which part of the
//! disk, and the caller turns that into a command line.

use std::ops::Range;

/// Something to run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Command {
    /// What it does.
    pub task: Task,
    /// The part of the disk that it works on.
    pub target: Target,
    /// Whether it works on the copy that an earlier [`Task::CopyDisk`] has made, and not on the disk.
    pub on_copy: bool,
}

/// Where on a disk a file system is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Target {
    /// The [name](crate::disk::Part::name) of its partition or logical volume. The disk chose that
    /// name, so quote it for a shell.
    pub volume: Option<String>,
    /// The byte at which it starts in that volume or in the disk, if that is not the first.
    pub offset: Option<i64>,
    /// Its bytes in the file or device that was opened, for programs that need it as a device of its
    /// own. `None` if it lies in several pieces, or inside a compressed or virtual disk.
    pub bytes: Option<Range<u64>>,
}

/// What a [`Command`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Task {
    /// Runs the check, with the log replayed.
    Check,
    /// Runs the check with an external log, which only the user can name.
    CheckWithLog,
    /// Runs the check with a realtime device, which only the user can name.
    CheckWithRealtime,
    /// Runs the check with a ddrescue map, which only the user can name.
    CheckWithMap,
    /// Runs the check with this many bytes of [memory](crate::Check::memory).
    CheckWithMemory(u64),

    /// Copies the files out.
    Rescue,
    /// Copies the whole disk with ddrescue, and keeps the map of what could not be read.
    CopyDisk,
    /// Mounts and unmounts the file system, so that the kernel replays its log.
    Mount,
    /// Shows the plan of a repair, and writes nothing.
    PlanRepair,
    /// Repairs it, with an undo file.
    ApplyRepair,

    /// Makes a device or a raw image of what this container holds.
    Open(Container),
}

/// Something that may hold an XFS, and that another program has to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Container {
    /// A file that this program unpacks.
    Compressed(&'static str),
    /// A virtual machine's disk, which qemu-img converts.
    VirtualDisk,
    /// A tar, zip or 7z archive.
    Archive,
    /// An EnCase image.
    Encase,
    /// A LUKS volume.
    Luks,
    /// An LVM volume group.
    Lvm,
    /// An md RAID array.
    Array,
    /// A Stratis pool.
    Stratis,
    /// A bcache device.
    Bcache,
    /// A backup in the format of another tool.
    Backup,
    /// A kind of partition table that only the kernel reads.
    Partitions,
}

impl Command {
    /// A command for the disk itself, and not for a copy.
    pub fn new(task: Task, target: Target) -> Self {
        Self { task, target, on_copy: false }
    }
}

impl Container {
    /// What to do to reach its contents.
    pub(crate) fn how_to_open(self) -> &'static str {
        match self {
            Self::Compressed(_) | Self::Archive => "unpack it",
            Self::VirtualDisk => "convert it to a raw image with qemu-img",
            Self::Encase => "expose it as a raw image with ewfmount",
            Self::Luks => "unlock it with cryptsetup",
            Self::Lvm => "connect all disks of the volume group, and activate it",
            Self::Array => "connect all members of the array, and assemble it read-only with mdadm",
            Self::Backup => "restore it to a raw image with the tool that made it",
            Self::Partitions => "let the kernel make devices of its partitions",
            Self::Stratis => "start the pool",
            Self::Bcache => "register it with the kernel, and use /dev/bcacheN",
        }
    }
}
