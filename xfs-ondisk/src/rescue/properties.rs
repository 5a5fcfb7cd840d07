//! Gives a copy the owner, attributes, ACLs, mode and times of its original.

use super::catalog::Found;
use crate::format::attr::Namespace;
use crate::format::inode::FileType;
use crate::format::{Timestamp, acl};
use crate::volume::Attribute;
use rustix::fd::BorrowedFd;
use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Errno;
use std::io;
use std::path::Path;

pub(super) const ACL_NAMES: [&str; 2] = ["system.posix_acl_access", "system.posix_acl_default"];
const SET_ID_BITS: u16 = 0o6000;

/// A copy, for the calls that change it.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Open(BorrowedFd<'a>),
    /// For what must not be opened: a symlink, a device, a FIFO or a socket. Only we made the path.
    At(&'a Path),
}

/// How often the user lacked the right to something.
#[derive(Default)]
pub(super) struct Denied {
    pub owners: u64,
    pub attributes: u64,
    pub devices: u64,
}

/// The first thing that the destination refused, though the user had the right.
pub(super) type Refusal = Option<String>;

pub(super) fn apply(target: Target<'_>, file: &Found, denied: &mut Denied) -> io::Result<Refusal> {
    let metadata = &file.metadata;
    // The owner comes first, since changing it clears capabilities and set-ID bits.
    let uid = Some(metadata.uid).filter(|&id| id != u32::MAX).map(Uid::from_raw);
    let gid = Some(metadata.gid).filter(|&id| id != u32::MAX).map(Gid::from_raw);
    let has_owner = match target.set_owner(uid, gid) {
        Ok(()) => uid.is_some() && gid.is_some(),
        Err(Errno::PERM | Errno::INVAL | Errno::NOTSUP) => {
            _ = target.set_owner(None, gid);
            denied.owners += 1;
            false
        }
        Err(error) => return Err(error.into()),
    };

    let mut refusal = None;
    // An ACL sets the mode too, which may then forbid further attributes.
    let (acls, others): (Vec<_>, Vec<_>) =
        file.attributes.iter().partition(|it| acl_name(it).is_some());
    for attribute in others.into_iter().chain(acls) {
        match as_linux_has_it(attribute)
            .and_then(|(name, value)| target.set_attribute(&name, &value))
        {
            Ok(()) => {}
            Err(Errno::PERM | Errno::ACCESS) if attribute.namespace != Namespace::User => {
                denied.attributes += 1
            }
            Err(error @ (Errno::IO | Errno::DQUOT)) => return Err(error.into()),
            // It is also what ext4 says when one file's attributes fill their block.
            Err(Errno::NOSPC) if target.is_full() => return Err(Errno::NOSPC.into()),
            Err(error) => {
                _ = refusal
                    .get_or_insert(format!("the destination refused {}: {error}", attribute.name))
            }
        }
    }

    // A set-ID program must not come to run as whoever rescued it.
    let keeps_set_id = has_owner || metadata.file_type == FileType::Directory;
    let mode =
        if keeps_set_id { metadata.permissions } else { metadata.permissions & !SET_ID_BITS };
    let times = Timestamps {
        last_access: timespec(metadata.accessed),
        last_modification: timespec(metadata.modified),
    };
    let has_mode = metadata.file_type != FileType::Symlink;
    let set = if has_mode { target.set_mode(Mode::from_raw_mode(mode.into())) } else { Ok(()) };
    match set.and(target.set_times(&times)) {
        Err(error @ (Errno::PERM | Errno::NOTSUP | Errno::INVAL | Errno::OVERFLOW)) => {
            Ok(refusal.or(Some(format!("the destination refused its mode or times: {error}"))))
        }
        set => Ok(set.map(|()| refusal)?),
    }
}

fn timespec(time: Timestamp) -> Timespec {
    Timespec { tv_sec: time.seconds, tv_nsec: time.nanoseconds.min(999_999_999) as _ }
}

fn acl_name(attribute: &Attribute) -> Option<&'static str> {
    let index = acl::NAMES.iter().position(|name| *name == attribute.name.as_bytes())?;
    (attribute.namespace == Namespace::Trusted).then_some(ACL_NAMES[index])
}

/// XFS stores an ACL in a form of its own, and other names without their prefixes.
fn as_linux_has_it(attribute: &Attribute) -> Result<(Vec<u8>, Vec<u8>), Errno> {
    const ACL_VERSION: u32 = 2;
    if let Some(name) = acl_name(attribute) {
        let mut value = ACL_VERSION.to_le_bytes().to_vec();
        for entry in acl::parse(&attribute.value).map_err(|_| Errno::INVAL)? {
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
    Ok(([prefix.as_bytes(), attribute.name.as_bytes()].concat(), attribute.value.clone()))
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
