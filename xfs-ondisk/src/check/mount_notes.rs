//! Says why a sound file system may still not mount. People often run a check because a mount failed.

use crate::format::{Features, Uuid};
use crate::probe::signatures::second_signature;
use crate::{Device, Volume};
use std::fmt;

/// Each feature, by mkfs.xfs's name, with the first version of Linux that mounts it.
const FIRST_KERNELS: [(Features, &str, Version); 11] = [
    (Features::ZONED, "zoned", (6, 15)),
    (Features::METADIR, "metadir", (6, 13)),
    (Features::PARENT, "parent", (6, 10)),
    (Features::EXCHANGE_RANGE, "exchange", (6, 10)),
    (Features::NREXT64, "nrext64", (5, 19)),
    (Features::BIGTIME, "bigtime", (5, 10)),
    (Features::INODE_BTREE_COUNTS, "inobtcount", (5, 10)),
    (Features::REFLINK, "reflink", (4, 9)),
    (Features::REVERSE_MAP, "rmapbt", (4, 8)),
    (Features::SPARSE_INODES, "sparse", (4, 2)),
    (Features::FREE_INODE_BTREE, "finobt", (3, 16)),
];

type Version = (u32, u32);

enum Note {
    HalfOfMirror,
    NullUuid,
    SectorsTooSmall {
        file_system: u32,
        device: u32,
    },
    SecondSignature(&'static str),
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    DuplicateUuid(std::path::PathBuf),
    NewerFeatures {
        names: Vec<&'static str>,
        needed: Version,
        running: Version,
    },
}

/// `is_sound` says that no damage was found, and `is_for_here` that it is to be mounted on this machine.
pub(super) fn all(volume: &Volume, is_sound: bool, is_for_here: bool) -> Vec<String> {
    let devices = &volume.readers.devices;
    let mut notes = Vec::new();
    notes.extend(devices.context.is_in_mirror.then_some(Note::HalfOfMirror));
    if is_sound && !devices.is_dump {
        let (file_system, device) = (volume.geometry().sector_size, devices.data.sector_size());
        notes.extend(
            (file_system < device).then_some(Note::SectorsTooSmall { file_system, device }),
        );
        notes.extend((volume.superblock().uuid == Uuid::default()).then_some(Note::NullUuid));
        notes.extend(second_signature(&*devices.data).map(Note::SecondSignature));
    }
    #[cfg(target_os = "linux")]
    if is_sound && is_for_here && !devices.is_dump {
        notes.extend(mounted_twin(volume).map(Note::DuplicateUuid));
        notes.extend(running_kernel().and_then(|running| newer_features(volume, running)));
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (is_for_here, newer_features);
    notes.iter().map(Note::to_string).collect()
}

fn newer_features(volume: &Volume, running: Version) -> Option<Note> {
    let geometry = volume.geometry();
    let used = FIRST_KERNELS.into_iter().filter(|(feature, ..)| geometry.has(*feature));
    let mut too_new: Vec<_> = used.map(|(_, name, first)| (name, first)).collect();
    // Before that, a block had to fit in a page. Only x86-64 is sure to have pages of 4 KiB.
    if cfg!(target_arch = "x86_64") && geometry.block_size > 4096 {
        too_new.push(("blocks larger than a page", (6, 12)));
    }
    too_new.retain(|(_, first)| *first > running);
    let needed = too_new.iter().map(|(_, first)| *first).max()?;
    Some(Note::NewerFeatures {
        names: too_new.into_iter().map(|(name, _)| name).collect(),
        needed,
        running,
    })
}

#[cfg(target_os = "linux")]
fn running_kernel() -> Option<Version> {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").ok()?;
    let mut numbers = release.split(|letter: char| !letter.is_ascii_digit()).map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

/// Where another XFS with the same UUID is mounted. It takes the right to read that one's device.
#[cfg(target_os = "linux")]
fn mounted_twin(volume: &Volume) -> Option<std::path::PathBuf> {
    use crate::device::mount_table::{self, Entry};
    use crate::format::{Layout, superblock::Superblock};
    use std::os::unix::fs::FileExt;
    let is_ours = |path: &std::path::Path| {
        path.metadata().is_ok_and(|it| volume.readers.devices.includes(&it))
    };
    let is_twin = |entry: &Entry| {
        let (major, minor) = (libc::major(entry.device), libc::minor(entry.device));
        let backing =
            std::fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/loop/backing_file"));
        let is_itself = is_ours(&entry.source)
            || backing.is_ok_and(|name| is_ours(name.trim_end_matches('\n').as_ref()));
        let mut sector = [0; 512];
        !is_itself
            && std::fs::File::open(&entry.source)
                .is_ok_and(|device| device.read_exact_at(&mut sector, 0).is_ok())
            && Superblock::view(&sector).is_ok_and(|other| other.uuid == volume.superblock().uuid)
    };
    let mut mounts = mount_table::read()
        .into_iter()
        .filter(|it| it.kind == "xfs" && it.option("nouuid").is_none());
    mounts.find(is_twin).map(|entry| entry.point)
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::HalfOfMirror => f.write_str("this is one half of an md RAID 1 mirror, and the other half may be newer. Mount or repair only the assembled array, because md does not notice when the halves differ"),
            Self::NullUuid => f.write_str("its UUID is null, so Linux refuses to mount it. Mount it with `-o nouuid`, or give it a UUID with `xfs_admin -U generate`"),
            Self::SectorsTooSmall { file_system, device } => write!(f, "it was made for sectors of {file_system} bytes, but this device has sectors of {device} bytes, so Linux refuses to mount it here. Mount it through a loop device, which has sectors of 512 bytes"),
            Self::SecondSignature(what) => write!(f, "the device also has the signature of {what}, so blkid may not call it XFS, and a mount by UUID or label can fail. `wipefs` lists the signatures, and can erase the old one"),
            Self::DuplicateUuid(point) => write!(f, "a file system with the same UUID is mounted at {point:?}, so Linux refuses to mount this one. Mount it with `-o nouuid`, or give it a new UUID with `xfs_admin -U generate`"),
            Self::NewerFeatures { names, needed, running } => write!(f, "it needs Linux {}.{} or later, for these features: {}. This machine runs Linux {}.{}, which mounts it only if its vendor has added them", needed.0, needed.1, names.join(", "), running.0, running.1),
        }
    }
}
