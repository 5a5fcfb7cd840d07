//! An alert in JSON. Its severity follows from the rest, so it is written, but not read back.

use crate::{Alert, Severity, Status, Verdict};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::path::PathBuf;

/// The compiler checks that this mirrors [`Alert`].
#[derive(Serialize, Deserialize)]
#[serde(remote = "Alert", tag = "alert", rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "no value of it is ever made")]
enum Fields {
    Changed(Status),
    Checked {
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        #[serde(flatten)]
        verdict: Verdict,
        #[serde(default)]
        not_seen: Vec<String>,
    },
    Watching {
        #[serde(with = "crate::path_text")]
        path: PathBuf,
        note: String,
    },
    Setting {
        warning: String,
    },
    Slow {
        #[serde(with = "crate::path_text")]
        path: PathBuf,
    },
    TooFew {
        available: usize,
    },
    StateFile {
        error: String,
    },
    Waiting {
        #[serde(with = "crate::path_text")]
        lock: PathBuf,
    },
    OnSystemDisk {
        #[serde(with = "crate::path_text")]
        path: PathBuf,
    },
}

impl Serialize for Alert {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct WithSeverity<'a> {
            #[serde(flatten, with = "Fields")]
            alert: &'a Alert,
            severity: Severity,
        }
        WithSeverity { alert: self, severity: self.severity() }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Alert {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Fields::deserialize(deserializer)
    }
}
