//! The replay of a log whose records have been changed, and the check of the result.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xfs_health_dev::exercise::log(input));
