//! Numbers as the messages of this crate print them.

use crate::format::Sector;
use std::fmt;
use std::ops::Range;
use std::time::{Duration, UNIX_EPOCH};

/// A number with its noun: "1 file", "2 files".
pub(crate) struct Count<N>(pub N, pub &'static str);

impl<N: fmt::Display + PartialEq + From<u8>> fmt::Display for Count<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(number, noun) = self;
        match noun.strip_suffix('y') {
            _ if *number == 1.into() => write!(f, "1 {noun}"),
            Some(stem) => write!(f, "{number} {stem}ies"),
            None => write!(f, "{number} {noun}s"),
        }
    }
}

/// A number of bytes, rounded: "8.0 KiB".
pub(crate) fn size(bytes: u64) -> impl fmt::Display {
    bytesize::ByteSize(bytes).display().iec()
}

/// The sectors that hold `bytes`, in units of 512 bytes, as the kernel's log counts.
pub(crate) fn sectors(bytes: &Range<u64>) -> String {
    run("sector", &(Sector::containing(bytes.start).0..bytes.end.div_ceil(Sector::BYTES)))
}

/// "block 4", or "blocks 4 to 7" with both ends included.
pub(crate) fn run(noun: &str, numbers: &Range<u64>) -> String {
    match (numbers.start, numbers.end.saturating_sub(1)) {
        (first, last) if first >= last => format!("{noun} {first}"),
        (first, last) => format!("{noun}s {first} to {last}"),
    }
}

/// Seconds since 1970 as a date in UTC. `None` before then, and after the year 9999.
pub(crate) fn time(seconds: i64) -> Option<String> {
    let seconds = u64::try_from(seconds).ok().filter(|&it| it < 253_402_300_800)?;
    Some(humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds)).to_string())
}
