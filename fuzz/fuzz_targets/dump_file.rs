//! Reading a metadump whose own headers are damaged.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xfs_health_dev::exercise::dump_file(input));
