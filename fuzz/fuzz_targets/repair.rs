//! The repair of a damaged image.
#![no_main]
use xfs_health_dev::{Size, exercise};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    exercise::repair(Size::Least, input);
    exercise::repair_after_disaster(Size::Least, input);
});
