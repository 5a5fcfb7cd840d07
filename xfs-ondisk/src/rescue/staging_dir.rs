//! The rescue's own folder in the destination, where each file is written under its inode number.
//!
//! The kernel locks a folder for each file that comes or goes. So the files are spread over several
//! *shelves*, each a subfolder, and threads seldom wait for each other.

use super::folders::open_directory;
use super::properties::ACL_NAMES;
use crate::device::{Device, FileDevice, read_vec};
use crate::format::Ino;
use crate::format::inode::FileType;
use rustix::fd::OwnedFd;
use rustix::fs::{self, AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use std::ffi::CString;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

const JOURNAL: &str = "journal";
/// Space that is given up when the destination is full, for the journal and the last names.
const RESERVE: &str = "reserve";
const RESERVE_SIZE: usize = 256 << 10;
const SHELVES: usize = 32;

pub(super) struct StagingDir {
    pub name: String,
    path: PathBuf,
    folder: OwnedFd,
    /// Each is made when it is first needed.
    shelves: [OnceLock<OwnedFd>; SHELVES],
}

/// Neighbours by number share a shelf, since one thread writes them in a row.
fn shelf_of(inode: Ino) -> usize {
    (inode.0 / 256 % SHELVES as u64) as usize
}

fn make_directory(parent: &OwnedFd, name: &str) -> io::Result<OwnedFd> {
    match fs::mkdirat(parent, name, Mode::RWXU) {
        Ok(()) | Err(Errno::EXIST) => open_directory(parent, name.as_bytes()),
        Err(error) => Err(error.into()),
    }
}

fn open_file(folder: &OwnedFd, name: &str, flags: OFlags) -> io::Result<File> {
    let flags = flags | OFlags::RDWR | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(fs::openat(folder, name, flags, Mode::RUSR | Mode::WUSR)?.into())
}

impl StagingDir {
    pub(super) fn open(top: &OwnedFd, top_path: &Path, name: String) -> io::Result<Self> {
        let folder = make_directory(top, &name)?;
        // The copies must not inherit an ACL that their originals do not have.
        _ = fs::fremovexattr(&folder, ACL_NAMES[1]);
        Ok(Self { path: top_path.join(&name), name, folder, shelves: Default::default() })
    }

    fn shelf(&self, inode: Ino) -> io::Result<&OwnedFd> {
        let number = shelf_of(inode);
        if let Some(shelf) = self.shelves[number].get() {
            return Ok(shelf);
        }
        let shelf = make_directory(&self.folder, &number.to_string())?;
        Ok(self.shelves[number].get_or_init(|| shelf))
    }

    /// Locked, for as long as it is open.
    pub(super) fn journal(&self) -> io::Result<File> {
        let file = open_file(&self.folder, JOURNAL, OFlags::CREATE)?;
        if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            return Err(io::Error::other("another rescue is writing there"));
        }
        _ = open_file(&self.folder, RESERVE, OFlags::CREATE)
            .and_then(|mut it| it.write_all(&vec![1; RESERVE_SIZE]));
        Ok(file)
    }

    pub(super) fn release_reserve(&self) {
        _ = fs::unlinkat(&self.folder, RESERVE, AtFlags::empty());
    }

    pub(super) fn path_of(&self, inode: Ino) -> PathBuf {
        self.path.join(format!("{}/{inode}", shelf_of(inode)))
    }

    pub(super) fn has(&self, inode: Ino) -> bool {
        let Ok(shelf) = self.shelf(inode) else { return false };
        fs::statat(shelf, inode.to_string(), AtFlags::SYMLINK_NOFOLLOW).is_ok()
    }

    pub(super) fn discard(&self, inode: Ino) {
        if let Ok(shelf) = self.shelf(inode) {
            _ = fs::unlinkat(shelf, inode.to_string(), AtFlags::empty());
        }
    }

    /// Runs `make`, in place of whatever an earlier run has left under this number.
    fn replace<T>(
        &self,
        inode: Ino,
        make: impl Fn(&OwnedFd, &str) -> io::Result<T>,
    ) -> io::Result<T> {
        let shelf = self.shelf(inode)?;
        match make(shelf, &inode.to_string()) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                self.discard(inode);
                make(shelf, &inode.to_string())
            }
            made => made,
        }
    }

    pub(super) fn create(&self, inode: Ino) -> io::Result<File> {
        self.replace(inode, |shelf, name| open_file(shelf, name, OFlags::CREATE | OFlags::EXCL))
    }

    pub(super) fn reopen(&self, inode: Ino) -> io::Result<File> {
        open_file(self.shelf(inode)?, &inode.to_string(), OFlags::empty())
    }

    pub(super) fn create_symlink(&self, inode: Ino, target: &[u8]) -> io::Result<()> {
        self.replace(inode, |shelf, name| Ok(fs::symlinkat(target, shelf, name)?))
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
        self.replace(inode, |shelf, name| {
            Ok(fs::mknodat(shelf, name, kind, mode, fs::makedev(major, minor))?)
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
        let shelf = self.shelf(inode)?;
        let own = inode.to_string();
        let link = || fs::linkat(shelf, &own, folder, name, AtFlags::empty());
        let named = match is_last
            .then(|| fs::renameat_with(shelf, &own, folder, name, RenameFlags::NOREPLACE))
        {
            Some(Ok(())) => return Ok(()),
            // Not every file system can rename without replacing, nor does each have hard links.
            Some(Err(Errno::INVAL | Errno::NOSYS)) => match link() {
                Err(Errno::PERM | Errno::NOTSUP)
                    if fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW).is_err() =>
                {
                    fs::renameat(shelf, &own, folder, name)
                }
                linked => linked,
            },
            Some(failed) => failed,
            None => link(),
        };
        match named {
            Err(Errno::EXIST) if are_equal(shelf, &own, folder, name).unwrap_or(false) => {}
            named => named?,
        }
        if is_last {
            self.discard(inode);
        }
        Ok(())
    }

    /// Removes the folder, unless it holds what a rescue of other paths has left unfinished.
    pub(super) fn remove(&self, top: &OwnedFd, with_leftovers: bool) -> io::Result<bool> {
        self.release_reserve();
        for shelf_name in
            names_in(&self.folder)?.iter().filter(|it| it.as_bytes() != JOURNAL.as_bytes())
        {
            let shelf = open_directory(&self.folder, shelf_name.as_bytes())?;
            let leftovers = names_in(&shelf)?;
            if !with_leftovers && !leftovers.is_empty() {
                return Ok(false);
            }
            for name in leftovers {
                fs::unlinkat(&shelf, name, AtFlags::empty())?;
            }
            fs::unlinkat(&self.folder, shelf_name, AtFlags::REMOVEDIR)?;
        }
        fs::unlinkat(&self.folder, JOURNAL, AtFlags::empty())?;
        fs::unlinkat(top, &self.name, AtFlags::REMOVEDIR)?;
        Ok(true)
    }
}

fn names_in(folder: &OwnedFd) -> io::Result<Vec<CString>> {
    let mut names = Vec::new();
    for entry in fs::Dir::read_from(folder)? {
        names.push(entry?.file_name().to_owned());
    }
    names.retain(|name| !matches!(name.as_bytes(), b"." | b".."));
    Ok(names)
}

/// Whether what has that name already is just what we would have put there.
fn are_equal(shelf: &OwnedFd, own: &str, folder: &OwnedFd, name: &[u8]) -> io::Result<bool> {
    let ours = fs::statat(shelf, own, AtFlags::SYMLINK_NOFOLLOW)?;
    let theirs = fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?;
    let outline = |it: &fs::Stat| (fs::FileType::from_raw_mode(it.st_mode), it.st_size, it.st_rdev);
    Ok(match outline(&ours).0 {
        _ if (ours.st_dev, ours.st_ino) == (theirs.st_dev, theirs.st_ino) => true,
        _ if outline(&ours) != outline(&theirs) => false,
        fs::FileType::Symlink => {
            fs::readlinkat(shelf, own, [])? == fs::readlinkat(folder, name, [])?
        }
        fs::FileType::RegularFile => {
            let open = |folder, name: &[u8]| {
                let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
                let file = fs::openat(folder, name, flags | OFlags::NOATIME, Mode::empty())
                    .or_else(|_| fs::openat(folder, name, flags, Mode::empty()))?;
                io::Result::Ok(FileDevice::temporary(file.into(), ours.st_size as u64))
            };
            have_same_contents(&open(shelf, own.as_bytes())?, &open(folder, name)?)?
        }
        _ => true,
    })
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
