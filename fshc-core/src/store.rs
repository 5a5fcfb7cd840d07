//! The state file: versioned, replaced atomically, and locked between processes.

use crate::error::cannot;
use crate::{Error, Mountpath, Result};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

const VERSION: u32 = 1;
const LARGEST_FILE: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    version: u32,
    mountpaths: Vec<Mountpath>,
}

pub(crate) struct Store {
    path: PathBuf,
}

impl Store {
    /// A symlink is followed, so that replacing the file does not replace the link.
    pub(crate) fn new(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path
                .canonicalize()
                .or_else(|_| std::path::absolute(path))
                .map_err(cannot(format!("find {path:?}")))?,
        })
    }

    pub(crate) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        let mut name = self.path.clone().into_os_string();
        name.push(suffix);
        name.into()
    }

    /// Needs no lock, because the file is only ever replaced whole. `None` if there is none yet.
    pub(crate) fn load(&self) -> Result<Option<Vec<Mountpath>>> {
        let mut bytes = Vec::new();
        match File::open(&self.path)
            .and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut bytes))
        {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read.map_err(cannot(format!("read {:?}", self.path)))?,
        };
        parse(&bytes).map(Some).map_err(|why| Error::State { path: self.path.clone(), why })
    }

    /// Keeps other processes from changing the file until the result is dropped.
    pub(crate) fn lock(&self) -> Result<File> {
        let path = self.beside(".lock");
        let locked = fs::create_dir_all(self.folder())
            .and_then(|()| File::options().create(true).append(true).open(&path));
        locked.and_then(|file| file.lock().map(|()| file)).map_err(cannot(format!("lock {path:?}")))
    }

    /// The lock must be held.
    pub(crate) fn save(&self, mountpaths: &[Mountpath]) -> Result<()> {
        let write = || {
            let (draft, contents) = (
                self.beside(".new"),
                Contents { version: VERSION, mountpaths: mountpaths.to_vec() },
            );
            let mut file = File::create(&draft)?;
            file.write_all(&[serde_json::to_vec_pretty(&contents)?, b"\n".into()].concat())?;
            file.sync_all()?;
            fs::rename(&draft, &self.path)?;
            File::open(self.folder())?.sync_all()
        };
        write().map_err(cannot(format!("write {:?}", self.path)))
    }
}

impl Mountpath {
    /// The mountpaths in the contents of a state file, for tools that only look. No disk is touched.
    pub fn from_state_json(bytes: &[u8]) -> Result<Vec<Self>> {
        parse(bytes).map_err(|why| Error::State { path: PathBuf::new(), why })
    }
}

fn parse(bytes: &[u8]) -> Result<Vec<Mountpath>, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let Versioned { version } = serde_json::from_slice(bytes).map_err(|error| error.to_string())?;
    if version != VERSION {
        return Err(format!("it has version {version}, and this program knows version {VERSION}"));
    }
    let Contents { mountpaths, .. } =
        serde_json::from_slice(bytes).map_err(|error| error.to_string())?;
    let mut seen = std::collections::BTreeSet::new();
    match mountpaths
        .iter()
        .find(|mountpath| !mountpath.path.is_absolute() || !seen.insert(&mountpath.path))
    {
        Some(odd) => Err(format!("{:?} is relative, or listed twice", odd.path)),
        None => Ok(mountpaths),
    }
}
