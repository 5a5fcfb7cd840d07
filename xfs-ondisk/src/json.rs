//! Results as JSON that is safe to show on a terminal.

use crate::Name;
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};
use std::io::{self, Write};

/// Writes `value` on one line. Unlike `serde_json` alone, this escapes every character that
/// [`Name::needs_escape`], so a file name cannot move the cursor or reverse the text around it.
/// A JSON parser reads the same strings back.
///
/// # Errors
///
/// If `value` has a map whose keys are not strings. No result of these crates has one.
pub fn to_line(value: &impl Serialize) -> serde_json::Result<String> {
    let mut bytes = Vec::new();
    value.serialize(&mut Serializer::with_formatter(&mut bytes, Escaping))?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

struct Escaping;

impl Formatter for Escaping {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        writer: &mut W,
        mut text: &str,
    ) -> io::Result<()> {
        while let Some((at, letter)) = text.char_indices().find(|(_, it)| Name::needs_escape(*it)) {
            write!(writer, "{}\\u{:04x}", &text[..at], u32::from(letter))?;
            text = &text[at + letter.len_utf8()..];
        }
        writer.write_all(text.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn controls_and_overrides_are_escaped_and_read_back() {
        let name = "é\u{1b}\u{7f}\u{9b}\u{202e}\u{2066}x";
        let line = super::to_line(&name).unwrap();
        assert_eq!(line, r#""é\u001b\u007f\u009b\u202e\u2066x""#);
        assert_eq!(serde_json::from_str::<String>(&line).unwrap(), name);
    }
}
