//! The state file: JSON with a version, replaced whole, and locked for as long as the patrol runs.

use super::Volume;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

const VERSION: u32 = 1;
const LARGEST_FILE: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Contents<V> {
    version: u32,
    volumes: V,
}

pub(super) struct Store {
    path: PathBuf,
    _lock: File,
}

impl Store {
    /// Also returns what the file holds: nothing, if there is none yet.
    pub(super) fn open(path: &Path) -> Result<(Self, Vec<Volume>)> {
        let failed =
            |source| Error::System { action: format!("use the state file {path:?}"), source };
        // Replacing the file must not replace a link to it.
        let path = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(failed)?;
        let mut lock_path = path.clone().into_os_string();
        lock_path.push(".lock");
        let volumes = || match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            file => read(file?),
        };
        fs::create_dir_all(folder_of(&path)).map_err(failed)?;
        let lock = File::options().append(true).create(true).open(lock_path).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                failed(io::Error::new(ErrorKind::ResourceBusy, "another patrol is using it"))
            }
            TryLockError::Error(error) => failed(error),
        })?;
        let volumes = volumes().map_err(failed)?;
        Ok((Self { path, _lock: lock }, volumes))
    }

    pub(super) fn save(&self, volumes: &[Volume]) -> Result<()> {
        let write = || {
            let mut new = tempfile::NamedTempFile::new_in(folder_of(&self.path))?;
            new.write_all(&serde_json::to_vec_pretty(&Contents { version: VERSION, volumes })?)?;
            new.as_file().sync_all()?;
            new.persist(&self.path)?;
            File::open(folder_of(&self.path))?.sync_all()
        };
        write().map_err(|source| Error::System {
            action: format!("write the state file {:?}", self.path),
            source,
        })
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn read(file: impl Read) -> io::Result<Vec<Volume>> {
    let malformed = |why: String| {
        io::Error::new(
            ErrorKind::InvalidData,
            format!("{why}. Restore it, or remove it, and every pass starts anew"),
        )
    };
    let mut bytes = Vec::new();
    file.take(LARGEST_FILE).read_to_end(&mut bytes)?;
    // An editor may have added a byte order mark.
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let damaged = |error| malformed(format!("it is damaged, or is not JSON in UTF-8 ({error})"));
    let Contents::<serde_json::Value> { version, volumes } =
        serde_json::from_slice(bytes).map_err(damaged)?;
    if version != VERSION {
        return Err(malformed(format!(
            "it has version {version}, and this program knows only version {VERSION}"
        )));
    }
    serde_json::from_value(volumes).map_err(damaged)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It is as version 1 wrote it: never change it.
    const VERSION_1: &str = include_str!("state-version-1.json");

    #[test]
    fn version_1_opens_whole_and_is_never_taken_for_empty() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        fs::write(&path, VERSION_1).unwrap();
        let (store, volumes) = Store::open(&path).unwrap();
        assert!(Store::open(&path).is_err(), "it is locked");
        store.save(&volumes).unwrap();
        let json = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
        assert_eq!(json(&fs::read_to_string(&path).unwrap()), json(VERSION_1));

        for damaged in
            ["", "{}", &VERSION_1[..200], &VERSION_1.replace("\"version\": 1", "\"version\": 2")]
        {
            assert!(read(damaged.as_bytes()).is_err());
        }
    }
}
