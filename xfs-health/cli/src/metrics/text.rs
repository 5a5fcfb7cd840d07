//! Prometheus's text format.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// The labels that name a path.
///
/// A label must be UTF-8, and the format can escape only a backslash, a quote and a newline. So other
/// control characters are spelled out, and a path that its label cannot hold exactly has its bytes
/// in a second label.
pub(super) fn path_labels(path: &Path) -> String {
    let mut text = String::new();
    let mut is_exact = path.to_str().is_some();
    for letter in path.to_string_lossy().chars() {
        match letter {
            '\\' | '"' | '\n' => text.extend(letter.escape_default()),
            _ if xfs_ondisk::Name::needs_escape(letter) => {
                is_exact = false;
                _ = write!(text, "\\{}", letter.escape_unicode());
            }
            _ => text.push(letter),
        }
    }
    match is_exact {
        true => format!("path=\"{text}\""),
        false => {
            format!("path=\"{text}\",path_hex=\"{}\"", hex::encode(path.as_os_str().as_bytes()))
        }
    }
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

#[cfg(test)]
mod tests {
    #[test]
    fn a_label_holds_no_control_character_and_loses_no_byte() {
        let labels = |path: &str| super::path_labels(path.as_ref());
        assert_eq!(labels("/a\"\\\n"), r#"path="/a\"\\\n""#);
        assert_eq!(labels("/\u{1b}\u{202e}"), r#"path="/\\u{1b}\\u{202e}",path_hex="2f1be280ae""#);
    }
}
