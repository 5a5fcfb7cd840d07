//! Prometheus's text format.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// A label must be UTF-8, so any other path has its bytes in a second label.
pub(super) fn path_labels(path: &Path) -> String {
    let text =
        path.to_string_lossy().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    let mut labels = format!("path=\"{text}\"");
    if path.to_str().is_none() {
        labels += ",path_hex=\"";
        for byte in path.as_os_str().as_bytes() {
            _ = write!(labels, "{byte:02x}");
        }
        labels += "\"";
    }
    labels
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct Text(pub String);

impl Text {
    /// Adds a metric with its samples. It is a counter if its name says so.
    pub(super) fn metric<V: Into<u64>>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (impl AsRef<str>, V)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(self.0, "# HELP xfs_health_{name} {help}\n# TYPE xfs_health_{name} {kind}");
        for (labels, value) in samples {
            _ = writeln!(self.0, "xfs_health_{name}{{{}}} {}", labels.as_ref(), value.into());
        }
    }
}
