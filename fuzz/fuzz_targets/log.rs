//! The replay of a log whose records have been changed, and the check of the result.
#![no_main]

use xfs_health_dev::{Size, exercise};

libfuzzer_sys::fuzz_target!(|input: &[u8]| exercise::log(Size::Tiny, input));
