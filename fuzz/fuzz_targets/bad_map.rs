//! Any text as a ddrescue map file.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xfs_health_dev::exercise::bad_map(input));
