//! The state file and those beside it: replaced atomically, and locked between processes.

use super::format;
use crate::error::cannot;
use crate::{Error, Mountpath, Result};
use rustix::fs::OFlags;
use std::fs::{self, File, Metadata, TryLockError};
use std::hash::Hasher;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const LARGEST_FILE: u64 = 64 << 20;
const MOST_LINKS: usize = 40;
/// A change holds the lock for milliseconds. After the first of these we say that we wait, and
/// after the second we give up.
const LOCK_IS_SLOW: Duration = Duration::from_secs(1);
const LOCK_IS_STUCK: Duration = Duration::from_secs(60);

pub(crate) struct Store {
    /// As it was given. It may be a symlink, whose target may change or not exist yet.
    given: PathBuf,
}

/// Differs whenever the file has been replaced or written to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp([i128; 5]);

/// Tells other processes that a mountpath is suspect, for as long as it lives. Being a lock, it
/// ends with its process, and needs no room on the state file's disk.
pub(crate) struct SuspectMark {
    path: PathBuf,
    _locked: File,
}

impl Store {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        Ok(Self { given: std::path::absolute(path).map_err(cannot(format!("find {path:?}")))? })
    }

    /// Symlinks are followed, so that replacing the file does not replace the link.
    fn path(&self) -> PathBuf {
        let mut path = self.given.clone();
        for _ in 0..MOST_LINKS {
            let Ok(target) = path.read_link() else { break };
            path = folder_of(&path).join(target);
        }
        path
    }

    pub(crate) fn folder(&self) -> PathBuf {
        folder_of(&self.path()).into()
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        let mut name = self.path().into_os_string();
        name.push(suffix);
        name.into()
    }

    /// `None` if there is no file.
    pub(crate) fn stamp(&self) -> Option<Stamp> {
        let file = self.given.metadata().ok()?;
        Some(Stamp([
            file.dev().into(),
            file.ino().into(),
            file.len().into(),
            file.ctime().into(),
            file.ctime_nsec().into(),
        ]))
    }

    /// Needs no lock, because we only ever replace the file whole. `None` if there is none yet.
    pub(crate) fn load(&self) -> Result<Option<Vec<Mountpath>>> {
        let mut bytes = Vec::new();
        match File::open(&self.given)
            .and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut bytes))
        {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read.map_err(cannot(format!("read {:?}", self.given)))?,
        };
        format::parse(&bytes)
            .map(Some)
            .map_err(|why| Error::State { path: self.given.clone(), why })
    }

    /// Keeps other processes from changing the file until the result is dropped.
    pub(crate) fn lock(&self, on_waiting: impl FnOnce(PathBuf)) -> Result<File> {
        let path = self.beside(".lock");
        let opened = fs::create_dir_all(self.folder()).and_then(|()| self.open_for_locking(&path));
        let file = opened.map_err(cannot(format!("lock {path:?}")))?;
        let started = Instant::now();
        let mut on_waiting = Some(on_waiting);
        let failure = loop {
            match file.try_lock() {
                Ok(()) => return Ok(file),
                Err(TryLockError::Error(error)) => break error,
                Err(TryLockError::WouldBlock) if started.elapsed() > LOCK_IS_STUCK => {
                    break io::Error::new(
                        ErrorKind::TimedOut,
                        "another process has held it for a minute",
                    );
                }
                Err(TryLockError::WouldBlock) => {}
            }
            if let Some(tell) = on_waiting.take_if(|_| started.elapsed() > LOCK_IS_SLOW) {
                tell(path.clone());
            }
            std::thread::sleep(
                (started.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(100)),
            );
        };
        Err(cannot(format!("lock {path:?}"))(failure))
    }

    fn open_for_locking(&self, path: &Path) -> io::Result<File> {
        match self.create(path) {
            // A lock needs only the right to read, but on NFS also that to write.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                File::options().append(true).open(path).or_else(|_| File::open(path))
            }
            created => created,
        }
    }

    /// Makes a file that is as open to others as the state file is. If root makes it, it goes to
    /// the server's user, who could otherwise not use it.
    fn create(&self, path: &Path) -> io::Result<File> {
        let file = File::options().write(true).create_new(true).open(path)?;
        let folder = folder_of(path).metadata()?;
        let existing = self.given.metadata().ok();
        let owner: &Metadata =
            existing.as_ref().filter(|existing| existing.uid() != 0).unwrap_or(&folder);
        // Only root may give a file away, and not all file systems keep owners and modes.
        _ = std::os::unix::fs::fchown(&file, Some(owner.uid()), Some(owner.gid()))
            .or_else(|_| std::os::unix::fs::fchown(&file, None, Some(owner.gid())));
        let mode =
            existing.map_or(folder.mode() & 0o064 | 0o600, |existing| existing.mode() & 0o666);
        _ = file.set_permissions(fs::Permissions::from_mode(mode));
        Ok(file)
    }

    /// The lock must be held.
    pub(crate) fn save(&self, mountpaths: &[Mountpath]) -> Result<()> {
        let draft = self.beside(".new");
        let write = || {
            // A crash may have left one, and of another user.
            _ = fs::remove_file(&draft);
            let mut file = self.create(&draft)?;
            file.write_all(&format::encode(mountpaths)?)?;
            file.sync_all()?;
            fs::rename(&draft, self.path())?;
            File::open(self.folder())?.sync_all()
        };
        write().map_err(cannot(format!("write {:?}", self.given)))
    }

    /// A path may be longer than a name, so the name holds its FNV-1a hash.
    fn suspect_path(&self, mountpath: &Path) -> PathBuf {
        let mut hasher = fnv::FnvHasher::default();
        hasher.write(mountpath.as_os_str().as_encoded_bytes());
        let hash = hasher.finish();
        self.beside(&format!(".suspect-{hash:016x}"))
    }

    /// `None` if another process has marked it.
    pub(crate) fn mark_suspect(&self, mountpath: &Path) -> Result<Option<SuspectMark>> {
        let path = self.suspect_path(mountpath);
        let file = self
            .open_for_locking(&path)
            .map_err(cannot(format!("tell other processes that {mountpath:?} is suspect")))?;
        Ok(file.try_lock().is_ok().then(|| SuspectMark { path, _locked: file }))
    }

    pub(crate) fn is_marked_suspect(&self, mountpath: &Path) -> bool {
        let file = File::options()
            .read(true)
            .custom_flags(OFlags::NONBLOCK.bits() as i32)
            .open(self.suspect_path(mountpath));
        file.is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }
}

impl Drop for SuspectMark {
    fn drop(&mut self) {
        // Without its lock, a file that stays means nothing.
        _ = fs::remove_file(&self.path);
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}
