//! Writing a metadump of a damaged image, and checking it.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xfs_health_dev::exercise::dump(input));
