//! Text as editors save it.

use std::borrow::Cow;

/// UTF-8 or UTF-16, without its byte order mark. Our files start with an ASCII character, so UTF-16
/// shows even without one. Bytes that are not UTF-8 stay as they are.
pub(crate) fn to_utf8(bytes: &[u8]) -> Cow<'_, [u8]> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units).trim_start_matches('\u{feff}').as_bytes().to_vec().into()
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).into(),
    }
}

/// What is not UTF-8 can only be in text that is not ours, such as a cluster's name.
pub(crate) fn decode(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&to_utf8(bytes)).trim_start_matches('\u{feff}').into()
}
