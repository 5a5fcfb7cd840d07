//! The two encodings of a point in time.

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
            let seconds = (raw / NANOS_PER_SECOND) as i64 + i64::from(i32::MIN);
            Self { seconds, nanoseconds: (raw % NANOS_PER_SECOND) as u32 }
        } else {
            Self { seconds: ((raw >> 32) as i32).into(), nanoseconds: raw as u32 }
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
