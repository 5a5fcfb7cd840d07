//! The two encodings of a point in time.

use crate::format::basics::convert::{halves, low_u32};

pub(crate) const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// A point in time, from the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp {
    /// Whole seconds.
    pub seconds: i64,
    /// Nanoseconds after them.
    pub nanoseconds: u32,
}

impl Timestamp {
    /// Decodes a field. With `bigtime` it counts nanoseconds from the earliest classic time.
    pub fn decode(raw: u64, bigtime: bool) -> Self {
        if bigtime {
            let seconds = i64::from(i32::MIN).saturating_add_unsigned(raw / NANOS_PER_SECOND);
            Self { seconds, nanoseconds: low_u32(raw % NANOS_PER_SECOND) }
        } else {
            let [seconds, nanoseconds] = halves(raw);
            Self { seconds: seconds.cast_signed().into(), nanoseconds }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_encodings_reach_before_the_epoch() {
        let expected = Timestamp { seconds: -1, nanoseconds: 5 };
        assert_eq!(Timestamp::decode(0xffff_ffff_0000_0005, false), expected);
        assert_eq!(Timestamp::decode(((1 << 31) - 1) * NANOS_PER_SECOND + 5, true), expected);
    }
}
