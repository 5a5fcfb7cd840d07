//! The block parsers.
#![no_main]

use xfs_health_dev::{Size, exercise};

libfuzzer_sys::fuzz_target!(|input: &[u8]| exercise::blocks(Size::Tiny, input));
