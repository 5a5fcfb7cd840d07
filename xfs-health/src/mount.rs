//! A mounted XFS, known by its path and UUID.

use crate::kernel::files::is_on_xfs;
use crate::{Errno, Error, Geometry, Ino, Result, Uuid, mount_table};
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// A mounted XFS.
///
/// It holds no descriptor, so it never keeps `umount` from working. Each operation opens the path
/// again and confirms that the same file system is still there.
///
/// In a container, often only a folder of the file system is mounted. That serves too: see
/// [`is_whole`](Self::is_whole).
///
/// ```no_run
/// let fs = xfs_health::Mount::open("/data")?;
/// println!("{}", fs.status()?);
/// # Ok::<(), xfs_health::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mount {
    path: PathBuf,
    uuid: Uuid,
    is_whole: bool,
}

/// The root directory, open for the length of one operation.
#[derive(Debug)]
pub(crate) struct Root {
    pub file: File,
    pub path: PathBuf,
    pub geometry: Geometry,
    /// If not, this is only the top of the part that is in sight.
    pub is_whole: bool,
    /// When walks over all inodes or directories give up.
    deadline: Option<Instant>,
}

impl Mount {
    /// The file system that is mounted at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = resolve(path.as_ref())?;
        match find_top(&path)? {
            Some(top) if top.path == path => Self::at(top),
            top => Err(Error::NotRoot { path, root: top.map(|top| top.path) }),
        }
    }

    /// The file system that `path` is on, wherever its root is mounted. If that is out of sight, the
    /// part of it that `path` is in.
    pub fn containing(path: impl AsRef<Path>) -> Result<Self> {
        let path = resolve(path.as_ref())?;
        Self::at(find_top(&path)?.ok_or(Error::NotRoot { path, root: None })?)
    }

    fn at(Top { path, is_whole }: Top) -> Result<Self> {
        Ok(Self { uuid: Root::open(&path, is_whole)?.geometry.uuid, path, is_whole })
    }

    /// Whether the root of the file system is in sight, and not only a folder of it.
    ///
    /// Through a folder, the status, scrubs and media scans still cover the whole file system. But
    /// the health monitor cannot be had, and files outside the folder have no known path.
    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// The mount point, with symlinks resolved.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file system's UUID.
    pub fn uuid(&self) -> Uuid {
        self.uuid
    }

    /// Sizes and features.
    pub fn geometry(&self) -> Result<Geometry> {
        Ok(self.root()?.geometry)
    }

    pub(crate) fn root(&self) -> Result<Root> {
        let gone = |source: &std::io::Error| {
            matches!(source.raw_os_error(), Some(libc::ENOENT | libc::ENOTDIR))
        };
        match Root::open(&self.path, self.is_whole) {
            Ok(root) if root.geometry.uuid == self.uuid => Ok(root),
            Ok(_) | Err(Error::NotXfs(_)) => Err(Error::Unmounted(self.path.clone())),
            Err(Error::System { source, .. }) if gone(&source) => {
                Err(Error::Unmounted(self.path.clone()))
            }
            Err(error) => Err(error),
        }
    }
}

impl Root {
    fn open(path: &Path, is_whole: bool) -> Result<Self> {
        require_xfs(path)?;
        let file = File::options()
            .read(true)
            .custom_flags(libc::O_DIRECTORY)
            .open(path)
            .map_err(|error| cannot_open(path, &error))?;
        // An unmount can slip in after the first look, and leave the bare directory.
        let failed = |errno: Errno| {
            require_xfs(path)
                .err()
                .unwrap_or_else(|| errno.during(format!("read the geometry of {path:?}")))
        };
        Ok(Self {
            geometry: Geometry::read(file.as_fd()).map_err(failed)?,
            file,
            path: path.into(),
            is_whole,
            deadline: None,
        })
    }

    /// Has the searches for owners and paths give up after `time`, for callers who have more
    /// pressing work. A walk of a large file system takes hours.
    pub(crate) fn give_up_after(&mut self, time: Duration) {
        self.deadline = Some(Instant::now() + time);
    }

    pub(crate) fn is_out_of_time(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub(crate) fn fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }

    /// After a shutdown most calls fail with `EIO`, which must not be blamed on what they were about.
    pub(crate) fn still_running(&self) -> Result<()> {
        self.device_number().map(drop)
    }

    pub(crate) fn device_number(&self) -> Result<u64> {
        Ok(self.metadata()?.dev())
    }

    pub(crate) fn inode_number(&self) -> Result<Ino> {
        Ok(Ino(self.metadata()?.ino()))
    }

    fn metadata(&self) -> Result<std::fs::Metadata> {
        self.file.metadata().map_err(|error| cannot_open(&self.path, &error))
    }
}

fn require_xfs(path: &Path) -> Result<()> {
    match is_on_xfs(path) {
        Ok(true) => Ok(()),
        Ok(false) => Err(Error::NotXfs(path.into())),
        Err(errno) => Err(errno.during(format!("open {path:?}"))),
    }
}

fn cannot_open(path: &Path, error: &std::io::Error) -> Error {
    match Errno::of(error) {
        Errno(libc::EIO) if is_on_xfs(path) == Ok(true) => Error::ShutDown(path.into()),
        errno => errno.during(format!("open {path:?}")),
    }
}

fn resolve(path: &Path) -> Result<PathBuf> {
    require_xfs(path)?;
    path.canonicalize().map_err(|error| cannot_open(path, &error))
}

/// The highest folder of a file system that is mounted in sight.
struct Top {
    path: PathBuf,
    is_whole: bool,
}

/// Where the root of `path`'s file system is mounted: by preference, at or above `path`. Failing
/// that, the mount that `path` is in.
fn find_top(path: &Path) -> Result<Option<Top>> {
    let device = path.metadata().map_err(|error| cannot_open(path, &error))?.dev();
    let on_device = |path: &Path| path.metadata().is_ok_and(|metadata| metadata.dev() == device);
    let table = mount_table::read();
    let mounts = table.into_iter().filter(|entry| entry.device == device);
    let best = mounts
        .filter(|entry| entry.is_whole() || path.starts_with(&entry.point))
        .filter(|entry| on_device(&entry.point))
        .max_by_key(|entry| {
            let point = &entry.point;
            (entry.is_whole(), path.starts_with(point), point.as_os_str().len())
        });
    if let Some(entry) = best {
        return Ok(Some(Top { is_whole: entry.is_whole(), path: entry.point }));
    }
    // Without /proc, or in a chroot, the table does not say.
    let Some(highest) = path.ancestors().take_while(|ancestor| on_device(ancestor)).last() else {
        return Ok(None);
    };
    let is_whole = Root::open(highest, true)?.may_be_the_root();
    Ok(Some(Top { path: highest.into(), is_whole }))
}
