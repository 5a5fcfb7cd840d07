//! Puts a dump in a file, whole or not at all.

use super::{Dump, Summary};
use crate::{Error, Result};
use std::fs::{self, File};
use std::path::Path;

pub(super) fn save(dump: &Dump<'_>, path: &Path) -> Result<Summary> {
    let failed = |source| Error::Open { path: path.into(), source };
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|existing| dump.volume.readers.devices.includes(existing)) {
        return Err(Error::InvalidRequest(format!(
            "{path:?} is a device of the file system that is being dumped"
        )));
    }
    if existing.is_some_and(|existing| !existing.is_file()) {
        return dump.write_to(open_stream(path).map_err(failed)?);
    }
    // A symlink keeps leading to the dump.
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let partial = tempfile::Builder::new()
        .prefix(".partial-metadump-")
        .tempfile_in(folder)
        .map_err(failed)?;
    let summary = dump.write_to(partial.as_file())?;
    partial.as_file().sync_all().map_err(Error::Write)?;
    partial.persist(path).map_err(|error| Error::Write(error.error))?;
    #[cfg(unix)]
    File::open(folder).and_then(|folder| folder.sync_all()).map_err(Error::Write)?;
    Ok(summary)
}

/// A pipe or a terminal. A block device may hold the source under another name, so it is refused.
fn open_stream(path: &Path) -> std::io::Result<File> {
    #[cfg(unix)]
    if std::os::unix::fs::FileTypeExt::is_block_device(&path.metadata()?.file_type()) {
        return Err(std::io::Error::other("a dump is never written over a block device"));
    }
    File::options().write(true).open(path)
}
