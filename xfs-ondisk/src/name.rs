//! File names, which are bytes.

use std::fmt::{self, Write};

/// A name or path as XFS stores it: any bytes.
///
/// It displays in quotes, with control characters and invalid UTF-8 escaped. It serializes as
/// `{"text": …}`, with `"hex"` beside it if the name is not UTF-8.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(Vec<u8>);

impl Name {
    /// The bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Whether a character must not reach a terminal or a log as it is: a control character, a line
    /// separator, or one that changes the direction of the text around it.
    pub fn needs_escape(letter: char) -> bool {
        letter.is_control()
            || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    }
}

impl<T: Into<Vec<u8>>> From<T> for Name {
    fn from(bytes: T) -> Self {
        Self(bytes.into())
    }
}

impl AsRef<[u8]> for Name {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for chunk in self.0.utf8_chunks() {
            let quoted = format!("{:?}", chunk.valid());
            f.write_str(&quoted[1..quoted.len() - 1])?;
            for byte in chunk.invalid() {
                write!(f, "\\x{byte:02X}")?;
            }
        }
        f.write_char('"')
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Name {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let text = String::from_utf8_lossy(&self.0);
        let hex = (text.as_bytes() != self.0).then(|| ("hex", hex::encode(&self.0).into()));
        serializer.collect_map([("text", text)].into_iter().chain(hex))
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Name {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        struct Forms {
            text: String,
            hex: Option<String>,
        }
        let Forms { text, hex } = Forms::deserialize(deserializer)?;
        hex.map_or(Ok(text.into()), hex::decode).map(Self).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_control_character_reaches_the_terminal() {
        let name = super::Name::from(&b"caf\xc3\xa9 \xe9\n\x1b\\\""[..]);
        assert_eq!(name.to_string(), r#""café \xE9\n\u{1b}\\\"""#);
    }
}
