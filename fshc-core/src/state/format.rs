//! The contents of the state file.
//!
//! Version 2 adds `folder` and `bookmarks` to a mountpath. Both may be left out, so a file of
//! version 1 reads as it is, and becomes version 2 when it is next written.

use crate::{Error, Mountpath, Result};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    version: u32,
    mountpaths: Vec<Mountpath>,
}

impl Mountpath {
    /// The mountpaths in the contents of a state file, for tools that only look. No disk is touched.
    pub fn from_state_json(bytes: &[u8]) -> Result<Vec<Self>> {
        parse(bytes).map_err(|why| Error::State { path: PathBuf::new(), why })
    }
}

pub(crate) fn encode(mountpaths: &[Mountpath]) -> serde_json::Result<Vec<u8>> {
    let mut bytes =
        serde_json::to_vec_pretty(&Contents { version: VERSION, mountpaths: mountpaths.to_vec() })?;
    bytes.push(b'\n');
    Ok(bytes)
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Vec<Mountpath>, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let bytes = &crate::text::to_utf8(bytes);
    let Versioned { version } = serde_json::from_slice(bytes).map_err(|error| error.to_string())?;
    if !(1..=VERSION).contains(&version) {
        return Err(format!(
            "it has version {version}, and this program knows versions 1 to {VERSION}"
        ));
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
