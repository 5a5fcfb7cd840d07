//! The rescue's own folder in the destination, where each file is written under its inode number.

use super::folders::open_directory;
use super::properties::ACL_NAMES;
use crate::device::{Device, FileDevice, read_vec};
use crate::format::Ino;
use crate::format::inode::FileType;
use rustix::fd::OwnedFd;
use rustix::fs::{self, AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

const JOURNAL: &str = "journal";
/// Space that is given up when the destination is full, for the journal and the last names.
const RESERVE: &str = "reserve";
const RESERVE_SIZE: usize = 256 << 10;

pub(super) struct Stage {
    pub name: String,
    path: PathBuf,
    folder: OwnedFd,
}

impl Stage {
    pub(super) fn open(top: &OwnedFd, top_path: &Path, name: String) -> io::Result<Self> {
        match fs::mkdirat(top, &name, Mode::RWXU) {
            Ok(()) | Err(Errno::EXIST) => {}
            Err(error) => return Err(error.into()),
        }
        let folder = open_directory(top, name.as_bytes())?;
        // The copies must not inherit an ACL that their originals do not have.
        _ = fs::fremovexattr(&folder, ACL_NAMES[1]);
        Ok(Self { path: top_path.join(&name), name, folder })
    }

    fn open_file(&self, name: &str, flags: OFlags) -> io::Result<File> {
        let flags = flags | OFlags::RDWR | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        Ok(fs::openat(&self.folder, name, flags, Mode::RUSR | Mode::WUSR)?.into())
    }

    /// Locked, for as long as it is open.
    pub(super) fn journal(&self) -> io::Result<File> {
        let file = self.open_file(JOURNAL, OFlags::CREATE)?;
        if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            return Err(io::Error::other("another rescue is writing there"));
        }
        _ = self
            .open_file(RESERVE, OFlags::CREATE)
            .and_then(|mut it| it.write_all(&vec![1; RESERVE_SIZE]));
        Ok(file)
    }

    pub(super) fn release_reserve(&self) {
        _ = fs::unlinkat(&self.folder, RESERVE, AtFlags::empty());
    }

    pub(super) fn path_of(&self, inode: Ino) -> PathBuf {
        self.path.join(inode.to_string())
    }

    pub(super) fn has(&self, inode: Ino) -> bool {
        fs::statat(&self.folder, inode.to_string(), AtFlags::SYMLINK_NOFOLLOW).is_ok()
    }

    pub(super) fn discard(&self, inode: Ino) {
        _ = fs::unlinkat(&self.folder, inode.to_string(), AtFlags::empty());
    }

    /// Runs `make`, in place of whatever an earlier run has left under this number.
    fn replace<T>(&self, inode: Ino, make: impl Fn(&str) -> io::Result<T>) -> io::Result<T> {
        match make(&inode.to_string()) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                self.discard(inode);
                make(&inode.to_string())
            }
            made => made,
        }
    }

    pub(super) fn create(&self, inode: Ino) -> io::Result<File> {
        self.replace(inode, |name| self.open_file(name, OFlags::CREATE | OFlags::EXCL))
    }

    pub(super) fn reopen(&self, inode: Ino) -> io::Result<File> {
        self.open_file(&inode.to_string(), OFlags::empty())
    }

    pub(super) fn create_symlink(&self, inode: Ino, target: &[u8]) -> io::Result<()> {
        self.replace(inode, |name| Ok(fs::symlinkat(target, &self.folder, name)?))
    }

    pub(super) fn create_node(
        &self,
        inode: Ino,
        file_type: FileType,
        (major, minor): (u32, u32),
    ) -> io::Result<()> {
        let kind = match file_type {
            FileType::CharDevice => fs::FileType::CharacterDevice,
            FileType::BlockDevice => fs::FileType::BlockDevice,
            FileType::Socket => fs::FileType::Socket,
            _ => fs::FileType::Fifo,
        };
        let mode = Mode::RUSR | Mode::WUSR;
        self.replace(inode, |name| {
            Ok(fs::mknodat(&self.folder, name, kind, mode, fs::makedev(major, minor))?)
        })
    }

    /// Gives a finished file a name, and never replaces anything. With its last name it leaves the stage.
    pub(super) fn name(
        &self,
        inode: Ino,
        folder: &OwnedFd,
        name: &[u8],
        is_last: bool,
    ) -> io::Result<()> {
        let own = inode.to_string();
        let link = || fs::linkat(&self.folder, &own, folder, name, AtFlags::empty());
        let named = match is_last
            .then(|| fs::renameat_with(&self.folder, &own, folder, name, RenameFlags::NOREPLACE))
        {
            Some(Ok(())) => return Ok(()),
            // Not every file system can rename without replacing, nor does each have hard links.
            Some(Err(Errno::INVAL | Errno::NOSYS)) => match link() {
                Err(Errno::PERM | Errno::NOTSUP)
                    if fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW).is_err() =>
                {
                    fs::renameat(&self.folder, &own, folder, name)
                }
                linked => linked,
            },
            Some(failed) => failed,
            None => link(),
        };
        match named {
            Err(Errno::EXIST) if self.equals(&own, folder, name).unwrap_or(false) => {}
            named => named?,
        }
        if is_last {
            self.discard(inode);
        }
        Ok(())
    }

    /// Whether what has that name already is just what we would have put there.
    fn equals(&self, own: &str, folder: &OwnedFd, name: &[u8]) -> io::Result<bool> {
        let ours = fs::statat(&self.folder, own, AtFlags::SYMLINK_NOFOLLOW)?;
        let theirs = fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?;
        let outline =
            |it: &fs::Stat| (fs::FileType::from_raw_mode(it.st_mode), it.st_size, it.st_rdev);
        Ok(match outline(&ours).0 {
            _ if (ours.st_dev, ours.st_ino) == (theirs.st_dev, theirs.st_ino) => true,
            _ if outline(&ours) != outline(&theirs) => false,
            fs::FileType::Symlink => {
                fs::readlinkat(&self.folder, own, [])? == fs::readlinkat(folder, name, [])?
            }
            fs::FileType::RegularFile => {
                let open = |folder, name: &[u8]| {
                    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
                    let file = fs::openat(folder, name, flags | OFlags::NOATIME, Mode::empty())
                        .or_else(|_| fs::openat(folder, name, flags, Mode::empty()))?;
                    io::Result::Ok(FileDevice::temporary(file.into(), ours.st_size as u64))
                };
                have_same_contents(&open(&self.folder, own.as_bytes())?, &open(folder, name)?)?
            }
            _ => true,
        })
    }

    /// Removes the folder, unless it holds what a rescue of other paths has left unfinished.
    pub(super) fn remove(&self, top: &OwnedFd, with_leftovers: bool) -> io::Result<bool> {
        self.release_reserve();
        let names = std::fs::read_dir(&self.path)?.map(|entry| Ok(entry?.file_name()));
        let names: Vec<_> = names.collect::<io::Result<_>>()?;
        if !with_leftovers && names.iter().any(|name| name != JOURNAL) {
            return Ok(false);
        }
        for name in &names {
            fs::unlinkat(&self.folder, name, AtFlags::empty())?;
        }
        fs::unlinkat(top, &self.name, AtFlags::REMOVEDIR)?;
        Ok(true)
    }
}

fn have_same_contents(one: &FileDevice, other: &FileDevice) -> io::Result<bool> {
    let mut offset = 0;
    loop {
        offset = one.next_data(offset).min(other.next_data(offset));
        let length = one.size().saturating_sub(offset).min(1 << 20) as usize;
        if length == 0 || read_vec(one, offset, length)? != read_vec(other, offset, length)? {
            return Ok(length == 0);
        }
        offset += length as u64;
    }
}
