//! Numbers in commands and in the names of fields.

/// A number as C reads it: decimal, hexadecimal after `0x`, or octal after `0`.
pub(super) fn parse_number(word: &[u8]) -> Option<u64> {
    let (digits, radix) = match word.strip_prefix(b"+").unwrap_or(word) {
        [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
        digits @ [b'0', ..] => (digits, 8),
        digits => (digits, 10),
    };
    u64::from_str_radix(std::str::from_utf8(digits).ok()?, radix).ok()
}
