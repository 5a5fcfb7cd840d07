//! Paths in JSON, without loss: `{"text": …}`, with `"hex"` beside it if the path is not UTF-8.
//!
//! `xfs-health` has a symbolic link to this file.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Forms {
    text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    hex: Option<String>,
}

pub(crate) fn serialize<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    Forms {
        text: path.to_string_lossy().into(),
        hex: path.to_str().is_none().then(|| hex::encode(path.as_os_str().as_bytes())),
    }
    .serialize(serializer)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
    let Forms { text, hex } = Forms::deserialize(deserializer)?;
    let Some(hex) = hex else { return Ok(text.into()) };
    let bytes = hex::decode(hex).map_err(|_| D::Error::custom("a path is not hexadecimal"))?;
    Ok(OsString::from_vec(bytes).into())
}
