//! The rescue's own folder in the destination, where each file is written under its inode number.
//!
//! The kernel locks a folder for each file that comes or goes. So the files are spread over several
//! *shelves*, each a subfolder, and threads seldom wait for each other.

use super::refusals::{ends_the_rescue, is_accepted};
use crate::device::{Device, FileDevice, read_vec};
use crate::format::Ino;
use rustix::fd::OwnedFd;
use rustix::fs::{self, AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use std::ffi::CString;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

pub(super) const ACL_NAMES: [&str; 2] = ["system.posix_acl_access", "system.posix_acl_default"];
const JOURNAL: &str = "journal";
/// Space that is given up when the destination is full, for the journal and the last names.
const RESERVE: &str = "reserve";
const RESERVE_SIZE: usize = 256 << 10;
/// The files that no later run needs.
const SCRATCH: [&str; 4] = ["probe", "clone", "shared-data", "shared-realtime"];
const SHELVES: usize = 32;

pub(super) struct StagingDir {
    pub name: String,
    path: PathBuf,
    folder: OwnedFd,
    /// Each is made when it is first needed.
    shelves: [OnceLock<OwnedFd>; SHELVES],
}

/// One entry of a shelf.
pub(super) struct Staged<'a> {
    pub shelf: &'a OwnedFd,
    pub name: String,
    staging: &'a StagingDir,
    inode: Ino,
}

/// Neighbours by number share a shelf, since one thread writes them in a row.
fn shelf_of(inode: Ino) -> usize {
    (inode.0 / 256 % SHELVES as u64) as usize
}

pub(super) fn open_directory(parent: &OwnedFd, name: &[u8]) -> io::Result<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(fs::openat(parent, name, flags, Mode::empty())?)
}

fn make_directory(parent: &OwnedFd, name: &str) -> io::Result<OwnedFd> {
    match fs::mkdirat(parent, name, Mode::RWXU) {
        // sshfs calls an existing directory a lack of permission.
        Ok(()) | Err(Errno::EXIST | Errno::PERM) => open_directory(parent, name.as_bytes()),
        Err(error) => Err(error.into()),
    }
}

fn open_file(folder: &OwnedFd, name: &str, flags: OFlags) -> io::Result<File> {
    let flags = flags | OFlags::RDWR | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(fs::openat(folder, name, flags, Mode::RUSR | Mode::WUSR)?.into())
}

pub(super) fn exists(folder: &OwnedFd, name: &[u8]) -> io::Result<bool> {
    is_accepted(fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW))
}

impl StagingDir {
    pub(super) fn open(top: &OwnedFd, top_path: &Path, name: String) -> io::Result<Self> {
        let folder = make_directory(top, &name)?;
        // The copies must not inherit an ACL that their originals do not have.
        is_accepted(fs::fremovexattr(&folder, ACL_NAMES[1]))?;
        Ok(Self { path: top_path.join(&name), name, folder, shelves: Default::default() })
    }

    pub(super) fn folder(&self) -> &OwnedFd {
        &self.folder
    }

    pub(super) fn entry(&self, inode: Ino) -> io::Result<Staged<'_>> {
        let number = shelf_of(inode);
        let shelf = match self.shelves[number].get() {
            Some(shelf) => shelf,
            None => {
                let shelf = make_directory(&self.folder, &number.to_string())?;
                self.shelves[number].get_or_init(|| shelf)
            }
        };
        Ok(Staged { shelf, name: inode.to_string(), staging: self, inode })
    }

    /// Locked, for as long as it is open.
    pub(super) fn journal(&self) -> io::Result<File> {
        let file = open_file(&self.folder, JOURNAL, OFlags::CREATE)?;
        if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            return Err(io::Error::other("another rescue is writing there"));
        }
        // Without it, only the last few finished files go without their names.
        _ = open_file(&self.folder, RESERVE, OFlags::CREATE)
            .and_then(|mut it| it.write_all(&vec![1; RESERVE_SIZE]));
        Ok(file)
    }

    pub(super) fn release_reserve(&self) {
        _ = fs::unlinkat(&self.folder, RESERVE, AtFlags::empty());
    }

    pub(super) fn create_scratch(&self, name: &'static str) -> io::Result<File> {
        open_file(&self.folder, name, OFlags::CREATE | OFlags::TRUNC)
    }

    pub(super) fn remove_scratch_files(&self) -> io::Result<()> {
        SCRATCH.iter().try_for_each(|&name| {
            is_accepted(fs::unlinkat(&self.folder, name, AtFlags::empty())).map(drop)
        })
    }

    /// Removes the folder, unless it holds what a rescue of other paths has left unfinished. The journal must be closed.
    pub(super) fn remove(&self, top: &OwnedFd, with_leftovers: bool) -> io::Result<bool> {
        self.release_reserve();
        self.remove_scratch_files()?;
        let is_shelf = |name: &CString| name.as_bytes().iter().all(u8::is_ascii_digit);
        for shelf_name in names_in(&self.folder)?.into_iter().filter(is_shelf) {
            let shelf = open_directory(&self.folder, shelf_name.as_bytes())?;
            let leftovers = names_in(&shelf)?;
            if !with_leftovers && !leftovers.is_empty() {
                return Ok(false);
            }
            for name in leftovers {
                is_accepted(fs::unlinkat(&shelf, name, AtFlags::empty()))?;
            }
            remove_directory(&self.folder, shelf_name.as_bytes())?;
        }
        fs::unlinkat(&self.folder, JOURNAL, AtFlags::empty())?;
        remove_directory(top, self.name.as_bytes()).map(|()| true)
    }
}

/// NFS and FUSE keep a file that is unlinked while it is open under a hidden name, and FUSE closes it a little later.
fn remove_directory(parent: &OwnedFd, name: &[u8]) -> io::Result<()> {
    for _ in 0..40 {
        match fs::unlinkat(parent, name, AtFlags::REMOVEDIR) {
            Err(Errno::NOTEMPTY | Errno::PERM | Errno::BUSY) => {
                std::thread::sleep(Duration::from_millis(50))
            }
            removed => return Ok(removed?),
        }
    }
    Ok(fs::unlinkat(parent, name, AtFlags::REMOVEDIR)?)
}

impl Staged<'_> {
    /// Where a second copy of it is made.
    pub(super) fn twin(&self) -> Self {
        Self { name: format!("{}.twin", self.name), ..*self }
    }

    pub(super) fn path(&self) -> PathBuf {
        self.staging.path.join(format!("{}/{}", shelf_of(self.inode), self.name))
    }

    pub(super) fn exists(&self) -> io::Result<bool> {
        exists(self.shelf, self.name.as_bytes())
    }

    pub(super) fn discard(&self) -> io::Result<()> {
        is_accepted(fs::unlinkat(self.shelf, &self.name, AtFlags::empty())).map(drop)
    }

    /// Runs `make`, in place of whatever an earlier run has left here.
    pub(super) fn replace<T>(
        &self,
        make: impl Fn(&OwnedFd, &str) -> io::Result<T>,
    ) -> io::Result<T> {
        match make(self.shelf, &self.name) {
            Err(error) if !ends_the_rescue(&error) && self.exists()? => {
                self.discard().and_then(|()| make(self.shelf, &self.name))
            }
            made => made,
        }
    }

    pub(super) fn create(&self) -> io::Result<File> {
        self.replace(|shelf, name| open_file(shelf, name, OFlags::CREATE | OFlags::EXCL))
    }

    pub(super) fn reopen(&self) -> io::Result<File> {
        open_file(self.shelf, &self.name, OFlags::empty())
    }

    /// A second copy of its contents, with the same holes.
    pub(super) fn copy_to(&self, twin: &File, size: u64) -> io::Result<()> {
        use std::os::unix::fs::FileExt;
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let original = FileDevice::temporary(
            fs::openat(self.shelf, &self.name, flags, Mode::empty())?.into(),
            size,
        );
        let mut offset = original.next_data(0);
        while offset < size {
            let piece = read_vec(&original, offset, (size - offset).min(1 << 20) as usize)?;
            twin.write_all_at(&piece, offset)?;
            offset = original.next_data(offset + piece.len() as u64);
        }
        twin.set_len(size)
    }

    /// Gives it a further name.
    pub(super) fn link(&self, folder: &OwnedFd, name: &[u8]) -> io::Result<()> {
        Ok(fs::linkat(self.shelf, &self.name, folder, name, AtFlags::empty())?)
    }

    /// Moves it out of the staging folder, and never replaces anything.
    pub(super) fn move_to(&self, folder: &OwnedFd, name: &[u8]) -> io::Result<()> {
        match fs::renameat_with(self.shelf, &self.name, folder, name, RenameFlags::NOREPLACE) {
            // Not every file system can rename without replacing.
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) if exists(folder, name)? => {
                Err(Errno::EXIST.into())
            }
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {
                Ok(fs::renameat(self.shelf, &self.name, folder, name)?)
            }
            moved => Ok(moved?),
        }
    }

    /// Whether what has that name already is just what this would put there.
    pub(super) fn equals(&self, folder: &OwnedFd, name: &[u8]) -> io::Result<bool> {
        match are_equal(self.shelf, &self.name, folder, name) {
            Err(error) if !ends_the_rescue(&error) => Ok(false),
            compared => compared,
        }
    }
}

pub(super) fn names_in(folder: &OwnedFd) -> io::Result<Vec<CString>> {
    let mut names = Vec::new();
    for entry in fs::Dir::read_from(folder)? {
        names.push(entry?.file_name().to_owned());
    }
    names.retain(|name| !matches!(name.as_bytes(), b"." | b".."));
    Ok(names)
}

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
