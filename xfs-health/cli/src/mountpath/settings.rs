//! Where the settings come from.

use crate::output::Failure;
use crate::worker;
use fshc_core::Config;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const LARGEST: u64 = 4 << 20;

pub(super) enum Settings {
    Default,
    File(PathBuf),
    /// What a pipe gave. It cannot be read again.
    Piped(Vec<u8>),
}

/// In the parent: the contents of `path`, if the worker could not open it for itself.
pub(super) fn read_pipe(path: &Path) -> Result<Option<Vec<u8>>, Failure> {
    let is_descriptor =
        ["/dev/stdin", "/dev/fd", "/proc"].iter().any(|start| path.starts_with(start));
    let source: io::Result<Box<dyn Read>> = match path.metadata() {
        Err(_) if path == Path::new("-") => Ok(Box::new(io::stdin())),
        // A socket cannot be opened by this name.
        _ if path == Path::new("/dev/stdin") => Ok(Box::new(io::stdin())),
        Ok(found) if is_descriptor || !found.is_file() => {
            File::open(path).map(|file| Box::new(file) as _)
        }
        _ => return Ok(None),
    };
    let mut bytes = Vec::new();
    let read = source.and_then(|source| source.take(LARGEST + 1).read_to_end(&mut bytes));
    match read {
        Ok(length) if length as u64 > LARGEST => {
            Err(Failure::new(format_args!("{path:?} is larger than 4 MiB")))
        }
        Ok(_) => Ok(Some(bytes)),
        Err(error) => Err(Failure::new(format_args!("cannot read {path:?}: {error}"))),
    }
}

impl Settings {
    /// In the worker.
    pub(super) fn receive(path: Option<&Path>) -> io::Result<Self> {
        Ok(match (worker::take_parcel()?, path) {
            (Some(bytes), _) => Self::Piped(bytes),
            (None, Some(path)) => Self::File(path.into()),
            (None, None) => Self::Default,
        })
    }

    pub(super) fn load(&self) -> fshc_core::Result<Config> {
        match self {
            Self::Default => Ok(Config::default()),
            Self::File(path) => Config::load(path),
            Self::Piped(bytes) => Config::from_json(bytes),
        }
    }
}
