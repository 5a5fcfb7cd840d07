//! Gives a copy the owner, attributes, ACLs, mode, times and flags of its original.

use super::abilities::Abilities;
use super::refusals::{Refusals, is_accepted};
use super::staging_dir::ACL_NAMES;
use crate::format::acl;
use crate::format::attr::Namespace;
use crate::format::inode::{FileType, Flags};
use crate::inventory::file::{Attribute, FileRecord, Marks, Stat};
use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{self, AtFlags, Gid, IFlags, Mode, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Errno;
use std::io;
use std::ops::Range;
use std::path::Path;

const SET_ID_BITS: u16 = 0o6000;
/// From 1980 to 2038, in seconds. Every file system can store these, and some change any other without an error.
const PORTABLE_TIMES: Range<i64> = 315_619_200..2_145_916_800;
/// With these a file can no longer be given a name.
const LOCKING: IFlags = IFlags::IMMUTABLE.union(IFlags::APPEND);

/// Sets the project ID of an open file.
pub type SetProject = fn(BorrowedFd<'_>, u32) -> io::Result<()>;

#[derive(Clone, Copy)]
pub(super) struct Properties {
    pub abilities: Abilities,
    pub set_project: Option<SetProject>,
}

/// A copy, for the calls that change it.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Open(BorrowedFd<'a>),
    /// For what must not be opened: a symlink, a device, a FIFO or a socket. Only we made the path.
    At(&'a Path),
}

fn unless(is_kept: bool, refusal: Refusals) -> Refusals {
    if is_kept { Refusals::empty() } else { refusal }
}

impl Properties {
    /// All but what [`finish`](Self::finish) sets.
    pub(super) fn apply(
        &self,
        target: Target<'_>,
        record: &FileRecord<'_>,
    ) -> io::Result<Refusals> {
        let stat = &record.stat;
        // The owner comes first, since changing it clears capabilities and set-ID bits.
        let has_owner = stat.has(Marks::LOST) || self.set_owner(target, stat)?;
        let refusals = unless(has_owner, Refusals::OWNER) | set_attributes(target, record)?;
        // A set-ID program must not come to run as whoever rescued it.
        let mode = stat.mode
            & 0o7777
            & if has_owner || stat.is(FileType::Directory) { !0 } else { !SET_ID_BITS };
        let has_mode = stat.is(FileType::Symlink)
            || is_accepted(target.set_mode(Mode::from_raw_mode(mode.into())))?;
        Ok(refusals | unless(has_mode, Refusals::MODE_OR_TIMES) | set_times(target, stat)?)
    }

    /// The project ID and the flags. They come last, since either can forbid a new name.
    pub(super) fn finish(
        &self,
        file: BorrowedFd<'_>,
        project: u32,
        flags: IFlags,
    ) -> io::Result<Refusals> {
        let has_project = project == 0
            || is_accepted(
                self.set_project.map_or(Err(Errno::NOTSUP.into()), |set| set(file, project)),
            )?;
        Ok(unless(has_project, Refusals::PROJECT) | set_flags(file, flags)?)
    }

    fn set_owner(&self, target: Target<'_>, stat: &Stat) -> io::Result<bool> {
        let uid = Some(stat.uid).filter(|&id| id != u32::MAX).map(Uid::from_raw);
        let gid = Some(stat.gid).filter(|&id| id != u32::MAX).map(Gid::from_raw);
        if is_accepted(target.set_owner(uid, gid))? {
            return Ok(uid.is_some() && gid.is_some() && self.abilities.keeps_owners);
        }
        is_accepted(target.set_owner(None, gid)).map(|_| false)
    }
}

fn set_attributes(target: Target<'_>, record: &FileRecord<'_>) -> io::Result<Refusals> {
    let mut refusals = Refusals::empty();
    let own = record.attributes().filter(|it| it.namespace != Namespace::Parent);
    // An ACL sets the mode too, which may then forbid further attributes.
    for attribute in own
        .clone()
        .filter(|it| acl_name(it).is_none())
        .chain(own.filter(|it| acl_name(it).is_some()))
    {
        refusals |= match as_linux_has_it(&attribute)
            .and_then(|(name, value)| target.set_attribute(&name, &value))
        {
            Err(Errno::PERM | Errno::ACCESS) if attribute.namespace != Namespace::User => {
                Refusals::PRIVILEGED_ATTRIBUTES
            }
            // It is also what ext4 says when one file's attributes fill their block.
            Err(Errno::NOSPC) if !target.is_full() => Refusals::ATTRIBUTES,
            set => unless(is_accepted(set)?, Refusals::ATTRIBUTES),
        };
    }
    Ok(refusals)
}

pub(super) fn set_times(target: Target<'_>, stat: &Stat) -> io::Result<Refusals> {
    if stat.has(Marks::LOST) {
        return Ok(Refusals::empty());
    }
    let time = |seconds, nanoseconds: u32| Timespec {
        tv_sec: seconds,
        tv_nsec: nanoseconds.min(999_999_999) as _,
    };
    let times = Timestamps {
        last_access: time(stat.accessed, stat.accessed_nanoseconds),
        last_modification: time(stat.modified, stat.modified_nanoseconds),
    };
    if !is_accepted(target.set_times(&times))? {
        return Ok(Refusals::MODE_OR_TIMES);
    }
    // FAT rounds to two seconds.
    let is_kept = PORTABLE_TIMES.contains(&stat.modified)
        || (i128::from(target.stat()?.st_mtime) - i128::from(stat.modified)).abs() <= 2;
    Ok(unless(is_kept, Refusals::TIME_CLAMPED))
}

/// Those of a file's flags that Linux has for every file system.
pub(super) fn flags_of(stat: &Stat) -> IFlags {
    let pairs = [
        (Flags::IMMUTABLE, IFlags::IMMUTABLE),
        (Flags::APPEND, IFlags::APPEND),
        (Flags::SYNC, IFlags::SYNC),
        (Flags::NOATIME, IFlags::NOATIME),
        (Flags::NODUMP, IFlags::NODUMP),
        (Flags::PROJECT_INHERIT, IFlags::PROJECT_INHERIT),
    ];
    pairs
        .into_iter()
        .filter(|(own, _)| stat.flags().contains(*own))
        .fold(IFlags::empty(), |all, (_, flag)| all | flag)
}

/// For a file that has all of its names. Each flag is set by itself, since the destination may know only some.
pub(super) fn set_flags(file: impl AsFd, flags: IFlags) -> io::Result<Refusals> {
    let mut refusals = Refusals::empty();
    for flag in flags.difference(IFlags::IMMUTABLE).iter().chain((flags & IFlags::IMMUTABLE).iter())
    {
        let set = fs::ioctl_getflags(&file).and_then(|old| {
            if old.contains(flag) { Ok(()) } else { fs::ioctl_setflags(&file, old | flag) }
        });
        refusals |= unless(is_accepted(set)?, Refusals::FLAGS);
    }
    Ok(refusals)
}

/// Takes those flags away again that forbid changes, or that tie a directory's files to its project.
pub(super) fn unlock(file: impl AsFd) -> io::Result<()> {
    let hindering = LOCKING | IFlags::PROJECT_INHERIT;
    let cleared = fs::ioctl_getflags(&file).and_then(|old| {
        if old.intersects(hindering) { fs::ioctl_setflags(&file, old - hindering) } else { Ok(()) }
    });
    is_accepted(cleared).map(drop)
}

/// What a file loses if [`Properties::finish`] cannot be called for it.
pub(super) fn unfinished(stat: &Stat) -> Refusals {
    unless(stat.project == 0, Refusals::PROJECT)
        | unless(flags_of(stat).is_empty(), Refusals::FLAGS)
}

fn acl_name(attribute: &Attribute<'_>) -> Option<&'static str> {
    let index = acl::NAMES.iter().position(|name| *name == attribute.name)?;
    (attribute.namespace == Namespace::Trusted).then_some(ACL_NAMES[index])
}

/// XFS stores an ACL in a form of its own, and other names without their prefixes.
fn as_linux_has_it(attribute: &Attribute<'_>) -> Result<(Vec<u8>, Vec<u8>), Errno> {
    const ACL_VERSION: u32 = 2;
    if let Some(name) = acl_name(attribute) {
        let mut value = ACL_VERSION.to_le_bytes().to_vec();
        for entry in acl::parse(attribute.value).map_err(|_| Errno::INVAL)? {
            value.extend((entry.tag.get() as u16).to_le_bytes());
            value.extend(entry.permissions.get().to_le_bytes());
            value.extend(entry.id.get().to_le_bytes());
        }
        return Ok((name.into(), value));
    }
    let prefix = match attribute.namespace {
        Namespace::Trusted => "trusted.",
        Namespace::Security => "security.",
        _ => "user.",
    };
    Ok(([prefix.as_bytes(), attribute.name].concat(), attribute.value.into()))
}

impl Target<'_> {
    fn set_owner(self, uid: Option<Uid>, gid: Option<Gid>) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::fchown(file, uid, gid),
            Self::At(path) => fs::chownat(fs::CWD, path, uid, gid, AtFlags::SYMLINK_NOFOLLOW),
        }
    }

    fn set_attribute(self, name: &[u8], value: &[u8]) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::fsetxattr(file, name, value, XattrFlags::empty()),
            Self::At(path) => fs::lsetxattr(path, name, value, XattrFlags::empty()),
        }
    }

    /// Never for a symlink, which this would follow.
    fn set_mode(self, mode: Mode) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::fchmod(file, mode),
            Self::At(path) => fs::chmod(path, mode),
        }
    }

    fn set_times(self, times: &Timestamps) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::futimens(file, times),
            Self::At(path) => fs::utimensat(fs::CWD, path, times, AtFlags::SYMLINK_NOFOLLOW),
        }
    }

    fn stat(self) -> Result<fs::Stat, Errno> {
        match self {
            Self::Open(file) => fs::fstat(file),
            Self::At(path) => fs::lstat(path),
        }
    }

    fn is_full(self) -> bool {
        let space = match self {
            Self::Open(file) => fs::fstatvfs(file),
            Self::At(path) => fs::statvfs(path.parent().unwrap_or(path)),
        };
        space.is_ok_and(|it| {
            it.f_bavail.saturating_mul(it.f_frsize) < 1 << 20 || it.f_files > 0 && it.f_favail < 128
        })
    }
}
