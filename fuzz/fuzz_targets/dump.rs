//! Writing a metadump of a damaged image, and checking it.
#![no_main]

use xfs_health_dev::{Size, exercise};

libfuzzer_sys::fuzz_target!(|input: &[u8]| exercise::dump(Size::Least, input));
