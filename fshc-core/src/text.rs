//! Text as editors save it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::borrow::Cow;

/// UTF-8 or UTF-16, without its byte order mark. Our files start with an ASCII character, so UTF-16
/// shows even without one. Bytes that are not UTF-8 stay as they are.
pub(crate) fn to_utf8(bytes: &[u8]) -> Cow<'_, [u8]> {
    let unmarked = match bytes {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ => UTF_8,
    };
    match Encoding::for_bom(bytes).unwrap_or((unmarked, 0)) {
        (encoding, mark) if encoding == UTF_8 => bytes[mark..].into(),
        (encoding, mark) => {
            encoding.decode_with_bom_removal(&bytes[mark..]).0.into_owned().into_bytes().into()
        }
    }
}

/// What is not UTF-8 can only be in text that is not ours, such as a cluster's name.
pub(crate) fn decode(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&to_utf8(bytes)).trim_start_matches('\u{feff}').into()
}
