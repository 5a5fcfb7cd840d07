//! Writes a dump: to a stream, or to a file that is whole or not there at all.

use super::{Dump, Summary, Version, collect, encode, log};
use crate::format::metadump::DumpFlags;
use crate::{Error, Mistake, Result};
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

impl<'a> Dump<'a> {
    /// Writes the dump to a stream. After a failure, what was written reads as truncated.
    pub fn write_to(&self, output: impl Write) -> Result<Summary> {
        let volume = self.volume;
        let geometry = volume.geometry();
        let external_log = geometry.log_start.is_none() && volume.readers.devices.log.is_some();
        let realtime =
            geometry.has_realtime_superblock() && volume.readers.devices.realtime.is_some();
        let needed = if external_log || realtime { Version::V2 } else { Version::V1 };
        let version = self.version.unwrap_or(needed);
        let [external_log, realtime] =
            [external_log, realtime].map(|part| part && version == Version::V2);

        let plan = log::plan(self, external_log)?;
        let mut flags = DumpFlags::empty();
        flags.set(DumpFlags::OBFUSCATED, self.obfuscate);
        flags.set(DumpFlags::FULL_BLOCKS, self.keep_stale);
        flags.set(DumpFlags::DIRTY_LOG, matches!(plan, log::Plan::Copy { dirty: true }));
        flags.set(DumpFlags::EXTERNAL_LOG, external_log);
        let encoder = encode::Encoder::start(output, version, flags, realtime)?;
        collect::run(self, encoder, plan, realtime)
    }

    /// Writes the dump to a file, which appears only once it is whole and synced.
    ///
    /// It refuses to replace one of the volume's own devices.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<Summary> {
        save(self, path.as_ref())
    }
}

fn save(dump: &Dump<'_>, path: &Path) -> Result<Summary> {
    let failed = |source| Error::Open { path: path.into(), source };
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|existing| dump.volume.readers.devices.includes(existing)) {
        return Err(Mistake::OutputIsSource.error(&[&format_args!("{path:?}")]));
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
