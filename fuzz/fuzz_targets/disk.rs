//! Partition tables, LVM metadata and qcow2 images that have been changed.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xfs_health_dev::exercise::disk(input));
