//! Conversions between widths that say what happens to a number which does not fit.

/// A count or offset as an index. One that does not fit becomes the largest index, which is past
/// the end of every buffer.
#[inline]
pub(crate) fn index(number: impl Into<u64>) -> usize {
    usize::try_from(number.into()).unwrap_or(usize::MAX)
}

/// A number in 32 bits. One that does not fit becomes the largest, which no group or block has.
#[inline]
pub(crate) fn capped_u32(number: impl TryInto<u32>) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

/// The high and the low half of a field that packs two numbers.
#[inline]
pub(crate) const fn halves(number: u64) -> [u32; 2] {
    let [a, b, c, d, e, f, g, h] = number.to_be_bytes();
    [u32::from_be_bytes([a, b, c, d]), u32::from_be_bytes([e, f, g, h])]
}

/// The lowest 64 bits. The others are dropped on purpose.
#[inline]
pub(crate) const fn low_u64(number: u128) -> u64 {
    let [.., a, b, c, d, e, f, g, h] = number.to_be_bytes();
    u64::from_be_bytes([a, b, c, d, e, f, g, h])
}

/// The lowest 32 bits. The others are dropped on purpose.
#[inline]
pub(crate) const fn low_u32(number: u64) -> u32 {
    halves(number)[1]
}

/// The lowest 16 bits. The others are dropped on purpose.
#[inline]
pub(crate) const fn low_u16(number: u128) -> u16 {
    let [.., high, low] = number.to_be_bytes();
    u16::from_be_bytes([high, low])
}

/// A number with only its lowest `bits` bits set.
#[inline]
pub(crate) const fn mask(bits: u32) -> u64 {
    match u64::MAX.checked_shl(bits) {
        Some(high) => !high,
        None => u64::MAX,
    }
}

/// `number / unit`, and 0 for a unit of 0, which no verified superblock has.
#[inline]
pub(crate) fn quotient(number: usize, unit: usize) -> usize {
    number.checked_div(unit).unwrap_or(0)
}

/// The range of `length` bytes from `start`.
#[inline]
pub(crate) const fn span(start: usize, length: usize) -> core::ops::Range<usize> {
    start..start.saturating_add(length)
}
