//! A mounted XFS, known by its path and UUID.

use crate::kernel::files::is_on_xfs;
use crate::{Errno, Error, Geometry, Result, Uuid, mount_table};
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// A mounted XFS.
///
/// It holds no descriptor, so it never keeps `umount` from working. Each operation opens the path
/// again and confirms that the same file system is still there.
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
}

/// The root directory, open for the length of one operation.
#[derive(Debug)]
pub(crate) struct Root {
    pub file: File,
    pub path: PathBuf,
    pub geometry: Geometry,
}

impl Mount {
    /// The file system that is mounted at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = resolve(path.as_ref())?;
        match find_root(&path)? {
            Some(root) if root == path => Self::at(root),
            root => Err(Error::NotRoot { path, root }),
        }
    }

    /// The file system that `path` is on, wherever its root is mounted.
    pub fn containing(path: impl AsRef<Path>) -> Result<Self> {
        let path = resolve(path.as_ref())?;
        Self::at(find_root(&path)?.ok_or(Error::NotRoot { path, root: None })?)
    }

    fn at(path: PathBuf) -> Result<Self> {
        Ok(Self { uuid: Root::open(&path)?.geometry.uuid, path })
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
        match Root::open(&self.path) {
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
    fn open(path: &Path) -> Result<Self> {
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
        })
    }

    pub(crate) fn fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }

    /// After a shutdown most calls fail with `EIO`, which must not be blamed on what they were about.
    pub(crate) fn still_running(&self) -> Result<()> {
        self.device_number().map(drop)
    }

    pub(crate) fn device_number(&self) -> Result<u64> {
        self.file
            .metadata()
            .map(|metadata| metadata.dev())
            .map_err(|error| cannot_open(&self.path, &error))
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

/// Where the root of `path`'s file system is mounted: by preference, at or above `path`.
fn find_root(path: &Path) -> Result<Option<PathBuf>> {
    let device = path.metadata().map_err(|error| cannot_open(path, &error))?.dev();
    let on_device = |path: &Path| path.metadata().is_ok_and(|metadata| metadata.dev() == device);
    let Some(table) = mount_table::read() else {
        return Ok(path
            .ancestors()
            .take_while(|ancestor| on_device(ancestor))
            .last()
            .map(PathBuf::from));
    };
    let roots = table
        .into_iter()
        .filter(|entry| entry.device == device && entry.whole)
        .map(|entry| entry.mount_point);
    Ok(roots
        .filter(|root| on_device(root))
        .max_by_key(|root| (path.starts_with(root), root.as_os_str().len())))
}
