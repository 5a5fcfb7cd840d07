//! The rescue of a damaged image.
#![no_main]

use xfs_health_dev::{Size, exercise};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    exercise::rescue(Size::Least, input);
    exercise::rescue_after_disaster(Size::Least, input);
});
