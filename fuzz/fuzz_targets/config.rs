//! The configuration file.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match fshc_core::Config::from_json(input) {
        Ok(config) => assert!(config.error_limit > 0 && config.test_files > 0),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
});
