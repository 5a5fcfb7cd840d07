//! Prometheus's text format.

use crate::Verdict;
use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// One page of metrics. It displays in the text format. Adding the same thing again replaces it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Metrics(BTreeMap<&'static str, Family>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Family {
    help: &'static str,
    by_labels: BTreeMap<String, String>,
}

impl Metrics {
    /// An empty page.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the present time, so that an alert can tell when a file of metrics has gone stale.
    pub fn heartbeat(&mut self, command: &str, path: &Path, is_running: bool) -> &mut Self {
        let labels = format!("command=\"{}\",{}", escape(command).0, path_labels(path));
        self.add(
            "watcher_running",
            "Whether the command is watching.",
            &labels,
            u8::from(is_running),
        );
        self.add(
            "watcher_heartbeat_timestamp_seconds",
            "When the command last wrote its metrics.",
            &labels,
            now(),
        );
        self
    }

    /// A metric is a counter if its name says so.
    pub(super) fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: &str,
        value: impl ToString,
    ) {
        let family = self.0.entry(name).or_insert(Family { help, by_labels: BTreeMap::new() });
        family.by_labels.insert(labels.into(), value.to_string());
    }

    /// Adds a sample for each of `choices`: 1 for the one that is `chosen`, and 0 for the others.
    pub(super) fn add_choice<T: PartialEq>(
        &mut self,
        name: &'static str,
        help: &'static str,
        (labels, label): (&str, &str),
        choices: &[(T, &str)],
        chosen: Option<T>,
    ) {
        for (choice, word) in choices {
            self.add(
                name,
                help,
                &format!("{labels},{label}=\"{word}\""),
                u8::from(chosen.as_ref() == Some(choice)),
            );
        }
    }
}

pub(super) const VERDICTS: [(Verdict, &str); 3] =
    [(Verdict::Healthy, "healthy"), (Verdict::Damaged, "damaged"), (Verdict::Unknown, "unknown")];

pub(super) fn now() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// The labels that name a path. One that its label cannot hold exactly has its bytes in a second label.
pub(super) fn path_labels(path: &Path) -> String {
    match escape(&path.to_string_lossy()) {
        (text, true) if path.to_str().is_some() => format!("path=\"{text}\""),
        (text, _) => {
            let hex: String =
                path.as_os_str().as_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
            format!("path=\"{text}\",path_hex=\"{hex}\"")
        }
    }
}

/// The format can escape only a backslash, a quote and a newline. Other characters that control a
/// terminal or the direction of text are spelled out, and the label is then not exact.
fn escape(value: &str) -> (String, bool) {
    let mut text = String::new();
    let mut is_exact = true;
    for letter in value.chars() {
        match letter {
            '\\' | '"' | '\n' => text.extend(letter.escape_default()),
            '\0'..='\x1f'
            | '\x7f'..='\u{9f}'
            | '\u{61c}'
            | '\u{200e}'
            | '\u{200f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}' => {
                is_exact = false;
                _ = write!(text, "\\{}", letter.escape_unicode());
            }
            _ => text.push(letter),
        }
    }
    (text, is_exact)
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, Family { help, by_labels }) in &self.0 {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            writeln!(f, "# HELP xfs_health_{name} {help}\n# TYPE xfs_health_{name} {kind}")?;
            for (labels, value) in by_labels {
                writeln!(f, "xfs_health_{name}{{{labels}}} {value}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_stays_text_and_loses_nothing() {
        let labels = |bytes: &[u8]| path_labels(std::ffi::OsStr::from_bytes(bytes).as_ref());
        assert_eq!(labels(b"/a\"\\\n"), r#"path="/a\"\\\n""#);
        assert_eq!(labels(b"/\x1b"), r#"path="/\\u{1b}",path_hex="2f1b""#);
        assert_eq!(labels(b"/\xe9"), "path=\"/\u{fffd}\",path_hex=\"2fe9\"");
    }
}
